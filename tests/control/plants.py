"""Small plants for the control tests, and checks that share no code with modelc.control."""

import sympy as sp
from hypothesis import strategies as st

from modelc import Caputo, Model
from modelc.spec import Operator, exact, t

x, y, z, a, k, tau = sp.symbols("x y z a k tau")
STATES = (x, y, z)


def plant(*sides, order=0.9, parameters=None, initial=1):
    """A model of x, y, z with these right sides. `order` may be a list, and may hold operators."""
    orders = order if isinstance(order, list) else [order] * len(sides)
    operators = [o if isinstance(o, Operator) else Caputo(o) for o in orders]
    pairs = list(zip(operators, STATES, strict=False))
    return Model(
        {D(state): side for (D, state), side in zip(pairs, sides, strict=True)},
        parameters or {},
        {state: initial for _, state in pairs},
        initial_slope={s: 0 for D, s in pairs if D.order.subs(parameters or {}) > 1},
    )


def lorenz(rho=28, order=0.995):
    return plant(10 * (y - x), rho * x - y - x * z, x * y - sp.Rational(8, 3) * z, order=order)


def W_at(model, point, control=None):
    """x . (f + u) at a point given by name, by plain substitution."""
    pairs = zip(model.states, model.rhs, strict=True)
    W = sum(s * (exact(f) + exact((control or {}).get(s, 0))) for s, f in pairs)
    values = {s: point.get(s.name, 0) for s in (*model.states, t)}
    return W.xreplace({p: exact(v) for p, v in model.parameters.items()}).xreplace(values)


tenths = st.integers(-20, 20).filter(bool).map(lambda n: n / 10)


def monomials(size, degree=3):
    return st.lists(st.sampled_from(STATES[:size]), max_size=degree).map(lambda f: sp.Mul(*f))


@st.composite
def polynomial_plants(draw):
    size = draw(st.integers(1, 3))
    terms = st.dictionaries(monomials(size), tenths, max_size=4)
    sides = [sp.Add(*(c * m for m, c in draw(terms).items())) for _ in range(size)]
    return plant(*sides, order=draw(st.sampled_from([0.7, 0.9, 1])))
