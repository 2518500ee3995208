"""Properties of whole random models."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp

import modelc
from modelc import AtanganaBaleanu, Caputo, CaputoFabrizio, Model, Ordinary, t

STATES, PARAMETERS = sp.symbols("u v w", real=True), sp.symbols("b c", real=True)
ORDER = sp.Symbol("order")
VALUES = st.floats(0.2, 2)
AWKWARD_NAMES = [
    *("lambda", "I", "E", "np", "y", "p", "out", "lag", "β", r"\tau_1", "H_{i}", "H_i", "w0", "D0"),
    *(
        "special",
        "Setup",
        "None",
        "__debug__",
        "1st",
        "a b",
        "ﬁ",
        "fi",
        'x"\n#',
        "ℌ",
        "H",
        "'",
        "_",
    ),
]

leaves = st.sampled_from(
    [*STATES, *PARAMETERS, t, sp.Rational(1, 3), sp.Integer(-2), sp.Float(0.7)]
)
smooth = st.recursive(
    leaves,
    lambda inner: st.one_of(
        st.builds(lambda a, b: a + b, inner, inner),
        st.builds(lambda a, b: a * b, inner, inner),
        st.builds(lambda a, b: a / (1 + b**2), inner, inner),
        st.builds(lambda f, a: f(a), st.sampled_from([sp.sin, sp.atan, sp.cos]), inner),
        st.builds(lambda a: (1 + a**2) ** sp.Rational(-2, 3), inner),
    ),
    max_leaves=8,
)
right_sides = st.lists(
    smooth.map(lambda f: sp.atan(f + STATES[0] * STATES[1])), min_size=3, max_size=3
)
few = settings(max_examples=max(6, settings().max_examples // 5))


def make(sides, operator=Caputo, renamed=None):
    def new(value):
        return value.xreplace(renamed or {})

    return Model(
        {
            operator(new(ORDER))(new(x)): new(side - x)
            for x, side in zip(STATES, sides, strict=True)
        },
        {new(PARAMETERS[0]): 0.5, new(PARAMETERS[1]): 1.5, new(ORDER): 0.8},
        {new(x): new(PARAMETERS[0]) + place for place, x in enumerate(STATES)},
        (0, 2),
    )


@few
@given(sides=right_sides, point=st.lists(VALUES, min_size=6, max_size=6))
def test_rhs_and_jacobian_agree_with_sympy(sides, point):
    model = make(sides)
    module, f = modelc.build(model), sp.Matrix(model.rhs)
    values = dict(zip([t, *STATES, *PARAMETERS], point, strict=True))
    arguments = point[0], point[1:4], {"b": point[4], "c": point[5]}
    assert module.rhs(*arguments) == pytest.approx(np.array(f.subs(values), float).ravel())
    expected = np.array(f.jacobian(STATES).subs(values), float)
    assert module.jacobian(*arguments) == pytest.approx(expected, abs=1e-11)


@few
@given(sides=right_sides, operator=st.sampled_from([Caputo, AtanganaBaleanu, CaputoFabrizio]))
def test_order_one_agrees_with_scipy(sides, operator):
    model = make(sides, operator)
    f = sp.lambdify([t, STATES], [side.subs(dict(model.parameters)) for side in model.rhs])
    peer = solve_ivp(f, (0, 2), [0.5, 1.5, 2.5], "DOP853", rtol=1e-12, atol=1e-12)
    solution = modelc.build(model).solve(parameters={"order": 1}, rtol=1e-9)
    assert solution(peer.t) == pytest.approx(peer.y, rel=1e-8, abs=1e-8)


@few
@given(sides=right_sides, names=st.permutations(AWKWARD_NAMES))
def test_renaming_symbols_changes_nothing(sides, names):
    symbols = [*STATES, *PARAMETERS, ORDER]
    renamed = {
        old: sp.Symbol(name, **old.assumptions0) for old, name in zip(symbols, names, strict=False)
    }
    module = modelc.build(make(sides, renamed=renamed))
    assert tuple(names[:3]) == module.STATES
    assert list(module.PARAMETERS) == names[3:6]
    assert module.solve().y == pytest.approx(modelc.build(make(sides)).solve().y, rel=1e-12)


def test_every_awkward_name_at_once():
    symbols = [sp.Symbol(name) for name in AWKWARD_NAMES]
    for states, parameters in ((symbols[::2], symbols[1::2]), (symbols[1::2], symbols[::2])):
        rates = dict(zip(parameters, range(1, 99), strict=False))
        equations = {Ordinary()(x): sum(parameters) * x + sp.gamma(x) for x in states}
        module = modelc.build(Model(equations, rates, dict.fromkeys(states, sum(parameters))))
        total = sum(rates.values())
        assert module.rhs(0, [3] * len(states)) == pytest.approx(3 * total + 2)
