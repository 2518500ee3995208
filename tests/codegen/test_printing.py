"""Generated code computes what sympy does."""

import numpy as np
import pytest
import sympy as sp

import modelc
from modelc import Model, Ordinary
from modelc.spec.expressions import FUNCTIONS

x, k, x0 = sp.symbols("x k x0")
R = sp.Rational
WITH_ARGUMENTS = {
    sp.atan2: sp.atan2(x, k),
    sp.acosh: sp.acosh(x + 1),
    sp.Piecewise: sp.Piecewise(
        (x**2, (x < 0.5) & (k > 0)), (-x, (x > 3) | ~sp.Eq(k, 1)), (7, True)
    ),
    sp.Heaviside: x * sp.Heaviside(x - 0.5) + 3 * sp.Heaviside(0.5 - x, 0),
    sp.Min: sp.Min(x, k, 0.5),
    sp.Max: sp.Max(x**2, 0.25),
    sp.Abs: sp.Abs(x - 0.5) ** 3,
    sp.Mod: sp.Mod(-7 * x, k),
    sp.polygamma: sp.polygamma(0, x) + sp.polygamma(2, x - 3),
    sp.LambertW: sp.LambertW(x - 0.66) + sp.LambertW(100 * x),
    **{f: f(k, x) for f in (sp.beta, sp.lowergamma, sp.uppergamma)},
    **{f: f(k, x) for f in (sp.besselj, sp.bessely, sp.besseli, sp.besselk)},
}
ARITHMETIC = [
    *(R(1, 3) * x, x / 7, 1 / (2 * x), -x / (k * (x + 1)), x ** R(1, 3), x ** R(-1, 2), x**-3),
    *(10**30 * x, x / 10**30, R(10**400 + 1, 10**399) * x, 2**64 + x, (10**10 * x) ** 2),
    *(2**-x, 2 ** (x**k), (x**k) ** x, (-x) ** 2, -(x**2), R(1, 2) ** x, sp.sqrt(2) * x, x**200),
    *(sp.pi * sp.E * sp.EulerGamma * x, 1 / sp.Mod(x, 0.25), -sp.Mod(x, 0.25), k / sp.sec(x)),
    *(sp.floor(10 * x) ** -2, sp.Piecewise((2, x > 0), (3, True)) ** -k, sp.Float("0.1", 30) * x),
]
EXPRESSIONS = [WITH_ARGUMENTS[f] if f in WITH_ARGUMENTS else f(x) for f in FUNCTIONS] + ARITHMETIC


@pytest.fixture(scope="module")
def module():
    others = sp.symbols(f"u0:{len(EXPRESSIONS)}")
    equations = {
        Ordinary()(u): value for u, value in zip([x, *others], [0, *EXPRESSIONS], strict=True)
    }
    start = {u: value.subs(x, x0) for u, value in zip(others, EXPRESSIONS, strict=True)}
    return modelc.build(Model(equations, {k: 1.6, x0: 0.32}, {x: 0.3, **start}))


@pytest.mark.parametrize("row", range(len(EXPRESSIONS)), ids=lambda row: str(EXPRESSIONS[row])[:30])
def test_values_and_derivatives(module, row):
    def exact(at):
        return EXPRESSIONS[row].subs({x: at, k: R(8, 5)}).evalf(40)

    for at in (R(31, 100), R(73, 100)):
        point, step = np.full(len(EXPRESSIONS) + 1, float(at)), R(1, 10**7)
        slope = (exact(at + step) - exact(at - step)) / (2 * step)
        assert module.rhs(0, point)[row + 1] == pytest.approx(float(exact(at)), rel=1e-12, abs=0)
        assert module.jacobian(0, point)[row + 1, 0] == pytest.approx(float(slope), rel=1e-7, abs=0)
    initial = module.solve((0, 1e-40)).y[row + 1, 0]
    assert initial == pytest.approx(float(exact(R(8, 25))), rel=1e-12, abs=0)


def test_a_description_stays_text():
    text = 'Quotes """ and \\N{x} \x00 \r \u2028 {{ 1 }}\nimport os; "'
    module = modelc.build(Model({Ordinary()(x): 1}, {}, {x: 1}, description=text))
    assert module.__doc__.rstrip("\n") == text
