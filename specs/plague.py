"""Six chaotic and periodic models of the Bombay plague, under the Caputo derivative.

M. Borah, B. K. Roy, T. Kapitaniak, K. Rajagopal and C. Volos, "A revisit to the past plague
epidemic (India) versus the present COVID-19 pandemic: fractional-order chaotic models and fuzzy
logic control" (2021), equations (3) to (8) and Table 1.

x1 counts plague deaths; x2 and x3 count infected rats of two species. Coefficients, orders and
initial states are the paper's, except that p1 has 6.9174 where equation (4) has 6.917: the paper's
table and controller both need the longer number. The time span is our choice.
"""

import sympy as sp

from modelc import Caputo, Model

x1, x2, x3 = sp.symbols("x1 x2 x3")
alpha, phi = sp.symbols("alpha phi")  # order, tuning
D = Caputo(alpha)

p0 = Model(
    equations={
        D(x1): -0.0976 * x3**2 + 0.045 * x2 * x3 - 12.6237 * phi * x1,
        D(x2): 0.0107 * x2**2 - 0.0237 * x1 * x2,
        D(x3): 0.0108 * x3**2 + 1.4512 * x2 - 5.912 * x1 - 0.0147 * x1 * x3 + 0.0041 * x1 * x2,
    },
    parameters={alpha: 0.98, phi: 0.598},
    initial={x1: 166.8903, x2: 1070.193, x3: 138.7208},
    t_span=(0, 50),
)

p1 = p0.replace(
    equations={
        D(x3): 0.0213 * x3**2
        + 2.0814 * x2
        - 6.9174 * x1
        - 0.0255 * x1 * x3
        + 0.0078 * x1 * x2
        - 0.0013 * x2**2,
    },
    parameters={alpha: 0.979, phi: 1},
    initial={x1: 895.9957, x2: 2391.688, x3: 312.7087},
)

p2 = p0.replace(
    equations={D(x1): -0.1434 * x3**2 + 0.0674 * x2 * x3 - 12.7264 * phi * x1 - 0.0025 * x2**2},
    parameters={alpha: 0.996, phi: 0.9},
    initial={x1: 836.9658, x2: 1721.62, x3: 328.9299},
)

p3 = p0.replace(
    equations={
        D(x1): -0.0936 * x3**2 + 0.0431 * x2 * x3 - 12.0677 * phi * x1,
        D(x2): 0.0103 * x2**2 - 0.0227 * x1 * x2,
        D(x3): 0.0318 * x3**2
        + 1.7263 * x2
        - 6.6007 * x1
        - 0.0355 * x1 * x3
        + 0.005967 * x1 * x2
        - 0.004 * x1**2
        - 0.00007 * x2**2,
    },
    parameters={alpha: 0.996, phi: 0.945},
    initial={x1: 344.0896, x2: 627.7882, x3: 101.5058},
)

p4 = p0.replace(parameters={alpha: 0.938, phi: 1}, initial={x1: 100.8903})
p5 = p2.replace(parameters={alpha: 0.962, phi: 1})

models = {"p0": p0, "p1": p1, "p2": p2, "p3": p3, "p4": p4, "p5": p5}
