"""Fuzzy control of the Bombay plague models: four stabilisers and two synchronisers.

After Borah, Roy, Kapitaniak, Rajagopal and Volos (2021), section 3 and Tables 2 to 4. Control is
switched on at t = 10. The laws are derived and certified here, and have no division.

The paper's: three rules (positive, negative, zero) on x1 or its error, their breakpoints, and the
gains. Its stabilisers put no gain on x1, which is damped already. For p0 it damps x3 through the
input to x1, dividing by x1; the same gains act on x3 here.

Our choice: the gains marked OURS, which we could not read in the paper; the shapes of the
memberships, which add up to 1 and stay level beyond the last breakpoints; and the slave's order as
the common order of each synchronised pair, where the paper leaves the two orders different.
"""

from math import inf

import sympy as sp
from plague import alpha, p0, p1, p1_as_printed, p2, p3, p4, p5, x1, x2, x3

from modelc import Caputo
from modelc.claims import Lyapunov, Settles
from modelc.control import Rule, RuleBase, error, stabilise, synchronise, trapezoid

START = 10
OURS = 1
BREAKPOINTS = {x1: (-490, -10, 10, 1990), error(x1): (-1480, -20, 20, 1480)}


def three_rules(variable, kind, consequents):
    """Give the gains, or the laws, for a positive, a negative and a small `variable`."""
    a, b, c, d = BREAKPOINTS[variable]
    shapes = trapezoid(c, d, inf, inf), trapezoid(-inf, -inf, a, b), trapezoid(a, b, c, d)
    pairs = zip(shapes, consequents, strict=True)
    return RuleBase([Rule({variable: shape}, **{kind: then}) for shape, then in pairs])


def stabiliser(plant, *gains):
    return stabilise(plant, gains=three_rules(x1, "gains", gains), start=START)


def synchroniser(master, slave, *gains):
    rules = three_rules(error(x1), "gains", gains)
    master = master.replace(parameters={alpha: slave.parameters[alpha]})
    return synchronise(master, slave, gains=rules, start=START)


GAINS = {  # On (x1, x2, x3), for each of the three rules.
    "p0": [(0, 1, 1), (0, 2.93, 3.76), (0, 2.93, OURS)],
    "p1": [(0, 1, 1), (0, 4.77, 2.12), (0, 1.3164, 6.247)],
    "p2": [(0, 1, OURS), (0, 3.92, OURS), (0, 5.98, OURS)],
    "p3": [(0, 1, OURS), (0, 4.57, 1.75), (0, 6.335, OURS)],
    "p0_to_p4": [(1, 1, 1), (6.5, 9.5, 1), (6.5, 9.5, 13)],
    "p2_to_p5": [(1, 1, 1), (7.5, 10.5, 1), (7.5, 10.5, 15)],
}
loops = {
    "p0": stabiliser(p0, *GAINS["p0"]),
    "p1": stabiliser(p1, *GAINS["p1"]),
    "p2": stabiliser(p2, *GAINS["p2"]),
    "p3": stabiliser(p3, *GAINS["p3"]),
    "p0_to_p4": synchroniser(p4, p0, *GAINS["p0_to_p4"]),
    "p2_to_p5": synchroniser(p5, p2, *GAINS["p2_to_p5"]),
}

# The paper's own laws, as functions of a rule's gains, and what it states about them.
y1, y2, y3 = masters = sp.symbols("x1_master x2_master x3_master")
e1, e2, e3 = map(error, (x1, x2, x3))
BOX = {x1: (-500, 2000), x2: (0, 3500), x3: (-200, 600)}


def p0_law(k1, k2, k3):
    return {
        x1: 0.1123 * x3**2 - 0.0491 * x2 * x3 + 5.912 * x3 - k3 * x3**2 / x1,
        x2: -0.0107 * x2**2 + 0.0237 * x1 * x2 - k2 * x2 - 0.0108 * x3**3 / x2 - 1.4512 * x3,
    }


def p1_law(k1, k2, k3):
    return {
        x1: 0.1231 * x3**2 - 0.0528 * x2 * x3 + 6.9174 * x3,
        x2: -0.0107 * x2**2 + 0.0237 * x1 * x2 - k2 * x2 - 0.0213 * x3**3 / x2 - 2.0814 * x3,
        x3: 0.0013 * x2**2 - k3 * x3,
    }


def p2_law(k1, k2, k3, a=0.0688):
    return {
        x1: 0.1581 * x3**2 - a * x2 * x3 + 5.912 * x3,
        x2: -0.0107 * x2**2 + 0.0262 * x1 * x2 - k2 * x2 - 1.4512 * x3 - 0.0108 * x3**3 / x2,
        x3: -k3 * x3,
    }


def p3_law(k1, k2, k3, a=0.027, b=0.04906, c=6.007):
    a = 0.0227 if k2 == 6.335 else a  # The third rule has this number right.
    return {
        x1: 0.1291 * x3**2 - b * x2 * x3 + 0.004 * x1 * x3 + c * x3,
        x2: -0.0103 * x2**2 - 1.7263 * x3 + a * x1 * x2 + 0.00007 * x2 * x3 - k2 * x2,
        x3: -0.0318 * x3**2 - k3 * x3,
    }


def p0_to_p4_law(k1, k2, k3):
    squares, products = x3**2 - y3**2, x1 * x2 - y1 * y2
    return {
        x1: 0.0976 * squares
        - 0.045 * (x2 * x3 - y2 * y3)
        + 7.5489726 * x1
        - 12.6237 * y1
        - k1 * e1
        + 5.912 * e3,
        x2: -0.0107 * (x2**2 - y2**2) + 0.0237 * products - k2 * e2 - 1.4512 * e3,
        x3: -0.0108 * squares + 0.0147 * (x1 * x3 - y1 * y3) - 0.0041 * products - k3 * e3,
    }


def p2_to_p5_law(k1, k2, k3):
    first = 0.1434 * (x3**2 - y3**2) - 0.0674 * (x2 * x3 - y2 * y3) + 0.0025 * (x2**2 - y2**2)
    first += 11.45376 * x1 - 12.7264 * y1 - k1 * e1 + 5.912 * e3
    return p0_to_p4_law(k1, k2, k3) | {x1: first}


def printed(name, law, plant, *corrections, title="The paper's law", **more):
    variable, source = (error(x1), "Table 4") if "master" in more else (x1, "Table 3")
    rules = three_rules(variable, "law", [law(*gains, *corrections) for gains in GAINS[name]])
    return Lyapunov(rules, model=plant, title=title, source=source, **more)


def synchronising(name, law, master, slave):
    loop, errors = loops[name], ["e_x1", "e_x2", "e_x3"]
    own_order = Caputo(master.parameters[alpha])
    apart = loop.replace(equations={own_order(y): loop.equations[y] for y in masters})
    common = master.replace(parameters={alpha: slave.parameters[alpha]})
    settling = {"since": START, "of": errors, "source": "Section 4.3"}
    return [
        printed(name, law, slave, master=common, title="The paper's law, at a common order"),
        Settles(14, 0.01, title="The error dies out, at a common order", **settling),
        Settles(
            40,
            0.01,
            title="The error dies out, at the orders of Table 1",
            model=apart,
            erratum="With different orders an error remains. Give both models one order.",
            **settling,
        ),
    ]


dies = Settles(14, 0.03, since=START, title="Chaos dies out within 4 s", source="Section 4.2")
CORRECTED = "The paper's law, corrected"
CLAIMS = {
    "p0": [printed("p0", p0_law, p0), dies],
    "p1": [printed("p1", p1_law, p1_as_printed), dies],
    "p2": [
        printed("p2", p2_law, p2, erratum="In u1, 0.0688 should be 0.0715."),
        printed(
            "p2", p2_law, p2, domain=BOX, title="The paper's law, on its universe of discourse"
        ),
        printed("p2", p2_law, p2, 0.0715, title=CORRECTED),
        dies,
    ],
    "p3": [
        printed(
            "p3",
            p3_law,
            p3,
            erratum="0.027, 0.04906 and 6.007 should be 0.0227, 0.049067 and 6.6007.",
        ),
        printed("p3", p3_law, p3, 0.0227, 0.049067, 6.6007, title=CORRECTED),
        dies,
    ],
    "p0_to_p4": synchronising("p0_to_p4", p0_to_p4_law, p4, p0),
    "p2_to_p5": synchronising("p2_to_p5", p2_to_p5_law, p5, p2),
}

models = {
    name: loop.replace(claims=CLAIMS[name], certificate=loop.certificate)
    for name, loop in loops.items()
}
