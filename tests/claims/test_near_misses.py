"""Claims that are nearly true must fail, and true ones must survive rounding."""

import pytest
import sympy as sp

from modelc import Model, delayed, limits, t
from modelc.claims import (
    R0,
    Balance,
    Characteristic,
    Equilibria,
    Equilibrium,
    Exponents,
    Hopf,
    Identity,
    Inequality,
    Motion,
    Settles,
    Stability,
)
from tests.claims.test_verdicts import (
    ENDEMIC,
    GROWTH,
    LAGGED,
    SIR,
    I,
    S,
    b,
    check,
    d,
    g,
    m,
    s,
    tau,
    x,
    y,
)

THIRD = sp.Rational(1, 3)
UNEVEN = Model({d(x): b - x, d(y): g - y}, {b: 1e9, g: 1e-4}, {x: 1, y: 1})
FOLD = Model({d(x): b - x**2}, {b: 1}, {x: 1})
TINY = Model({d(x): y, d(y): -x}, {}, {x: 1e-14, y: 0}, (0, 50))
LOGISTIC = Model(  # Without infection S settles at 1 - m/b, or at 0 if b < m.
    {d(S): b * S * (1 - S) - m * S - S * I, d(I): S * I - g * I},
    {b: 1, m: 0.1, g: 0.2},
    {S: 0.5, I: 0.1},
    infected=[I],
)
UNIT = {x: (0, 1)}
FEW = {"samples": 4}

FALSE = {
    "a term that is 0 by default": (Characteristic(s + b, s), LAGGED.replace(parameters={tau: 0})),
    "a tiny term": (R0(b / g), SIR.replace(parameters={m: 1e-9})),
    "a coincidence beside a range": (R0(b / (2 * g), over={b: (0.1, 1)}), SIR),
    "a term beside a huge one": (Balance(b + g - x - 2 * y), UNEVEN),
    "below the floats": (Identity(sp.exp(-9000 * x), sp.exp(-9001 * x)), SIR),
    "after a switch": (Balance(0), Model({d(x): -x * sp.Heaviside(t - 10)}, {}, {x: 1}, (0, 50))),
    "at the state's size": (Balance(0), Model({d(x): -sp.Max(x - 100, 0)}, {}, {x: 1000})),
    "near an end": (Identity(abs(x - 0.001), x - 0.001, over=UNIT, **FEW), SIR),
    "a narrow branch": (Identity(sp.Min(1e4 * abs(x - 0.3), 1), 1, over=UNIT, **FEW), SIR),
    "a narrow dip": (Inequality((x - 0.31) ** 2 > 1e-12, over=UNIT, **FEW), SIR),
    "equal sides": (Inequality((x + 1) ** 2 > x**2 + 2 * x + 1), SIR),
    "a long whole number": (Identity(1234567 * x, 1234568.0 * x), SIR),
    "a pole": (Inequality(1 / (x - 0.31) < 1e4, over=UNIT, **FEW), SIR),
    "a corner": (Inequality(x + y < 1.999, over={x: (0, 1), y: (0, 1)}, **FEW), SIR),
    "a threshold 1% off": (Stability(ENDEMIC, over={b: (0.1, 2)}, given=b > 0.198, **FEW), SIR),
    "a rare condition": (
        Stability((1, 0), over={b: (0, 1)}, given=abs(b - 0.5) < 1e-7, **FEW),
        SIR,
    ),
    "just past pi/4": (Stability([0], over={tau: (0, 0.79)}, **FEW), LAGGED),
    "just past a fold": (Equilibria(2, over={b: (-0.01, 1)}, **FEW), FOLD),
    "a state that is not real": (Equilibrium([sp.sqrt(b)], over={b: (-1, 1)}), FOLD),
    "a small entry": (Equilibrium([1e9, 2e-4]), UNEVEN),
    "a small term of a state": (Equilibrium([b + g, g]), UNEVEN),
    "a small eigenvalue": (
        Equilibrium([0, 0], [-1e9, 1e-4]),
        Model({d(x): -1e9 * x, d(y): -1e-4 * y}, {}, {x: 1, y: 1}),
    ),
    "an eigenvalue by coincidence": (Equilibrium([1, 0], [-g, b - g - m]), SIR),
    "stability of no equilibrium": (Stability([1e9, 5000]), UNEVEN),
    "a Hopf formula": (Hopf([0], tau, 1.57 / b), LAGGED),
    "no crossing": (Hopf([0], tau), LAGGED.replace(equations={d(x): b * x - delayed(x, tau)})),
    "tolerances out of order": (Exponents([-2.3, -1], tolerance=[0.05, 0.5]), GROWTH),
    "a tiny oscillation": (Motion("equilibrium"), TINY),
    "a tiny lasting norm": (Settles(30, 0.99), TINY),
}
TRUE = {
    "cancellation": (Identity(1e30 * (sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1), 0, **FEW), SIR),
    "a rounded constant": (Identity(sp.sqrt(2) * x, 1.4142136 * x, **FEW), SIR),
    "a sum of floats": (Identity((x + 0.1) * (x + 0.2) - x**2 - (0.1 + 0.2) * x, 0.02, **FEW), SIR),
    "a float for a third": (
        Characteristic(s + THIRD, s, **FEW),
        Model({d(x): -(1 / 3) * x}, {}, {x: 1}),
    ),
    "a value on the left": (Identity(6, b / g), SIR),
    "equal sides": (Inequality(sp.sin(x) ** 2 + sp.cos(x) ** 2 >= 1, **FEW), SIR),
    "a tiny excess": (Inequality((1 + x**30) ** 2 > 1, over={x: [1e-4]}), SIR),
    "a tower": (Inequality(x ** (x**x) > 0, over={x: [70.1]}), SIR),
    "a float for a seventh": (Inequality(7 * g >= 1, at={g: 1 / 7}), SIR),
    "a tolerance": (Inequality(b < 0.59, tolerance=0.02), SIR),
    "a condition on nearby values": (Identity(abs(g - m), g - m, given=g >= m, **FEW), SIR),
    "complex values nearby": (
        Equilibrium([sp.sqrt(b - 0.9)], **FEW),
        FOLD.replace(equations={d(x): b - 0.9 - x**2}),
    ),
    "eigenvalues as formulas": (Equilibrium([1, 0], [-m, b - g - m], **FEW), SIR),
    "a Hopf formula": (Hopf([0], tau, sp.pi / (2 * b), b, **FEW), LAGGED),
    "right up to pi/4": (Stability([0], over={tau: (0, sp.pi / 4)}, **FEW), LAGGED),
}


@pytest.mark.parametrize("case", FALSE)
def test_a_near_miss_fails(case):
    assert check(*FALSE[case]).verdict == "fails"


@pytest.mark.parametrize("case", TRUE)
def test_a_true_claim_holds(case):
    assert check(*TRUE[case]).verdict == "holds"


@pytest.mark.parametrize(
    ("claim", "model"),
    [
        (R0((1 - m / b) / g, at={m: 0.1, g: 0.2}, over={b: (0.1 - 1e-9, 1)}, **FEW), LOGISTIC),
        (Equilibrium([sp.sqrt(b)], over={b: (-1e-9, 1)}, **FEW), FOLD),
    ],
)
def test_a_formula_whose_branch_ends_within_the_range_is_not_proved(claim, model):
    assert check(claim, model).method != "proved"


def test_a_verdict_names_the_ranges_and_the_point():
    verdict = check(Inequality(1 / (x - y) ** 2 > 0, over={y: [2], x: [1, 2]}))
    assert verdict.computed.endswith("divides by zero. (at y = 2, x = 2)")
    assert check(Inequality(x < 3, **FEW)).stated == "x < 3; for x in (0.1, 2)"
    assert (
        check(R0(3, tolerance=0.5, model=SIR)).stated == "3; to within 0.5; in a model of its own"
    )
    assert check(R0(b / 2), GROWTH).stated == "b/2"


def test_parameters_and_constants_are_read_as_the_same_fractions():
    model = SIR.replace(parameters={g: 1 / 7, m: 1 / 25550})
    assert check(Inequality(1 / (g + m) >= 1 / (1 / 7 + 1 / 25550)), model).verdict == "holds"
    assert check(Inequality(1 / (g + m) <= 1 / (1 / 7 + 1 / 25550)), model).verdict == "holds"


def test_a_claim_that_takes_too_long_is_undecided(monkeypatch):
    monkeypatch.setitem(limits.SECONDS, "testing a claim", 0.1)
    monkeypatch.setitem(limits.SECONDS, "proving a claim", 0.1)
    verdict = check(Inequality(sp.sin(sp.exp(x)) < 2 + x, samples=10_000))
    assert verdict.verdict == "undecided"
    assert "no result within 0.2 s" in verdict.computed
