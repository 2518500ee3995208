"""Each kind of claim can hold and can fail, on models whose answers are known."""

import math

import pytest
import sympy as sp

import modelc
from modelc import Caputo, Model, Ordinary, SpecError, delayed, t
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
    Lyapunov,
    Motion,
    Settles,
    Stability,
)

S, I, x, y, b, g, m, a, tau, s = sp.symbols("S I x y b g m a tau s")
D, d = Caputo(a), Ordinary()
SIR = Model(
    {D(S): m - b * S * I - m * S, D(I): b * S * I - (g + m) * I},
    {b: 0.6, g: 0.1, m: 0.1, a: 0.9},
    {S: 0.9, I: 0.1},
    infected=[I],
)
ENDEMIC = ((g + m) / b, m / (g + m) - m / b)
LAGGED = Model({d(x): -b * delayed(x, tau)}, {b: 2, tau: 0.1}, {x: 1}, (0, 10))
CYCLE = Model(
    {d(x): x - y - x * (x**2 + y**2), d(y): x + y - y * (x**2 + y**2)}, {}, {x: 0.5, y: 0}, (0, 200)
)
GROWTH = Model({d(x): b * x, d(y): -2 * y}, {b: -1}, {x: 1, y: 1}, (0, 50))


def check(claim, model=SIR):
    (verdict,) = modelc.verify(model.replace(claims=[claim]))
    return verdict


@pytest.mark.parametrize(
    ("model", "right", "wrong", "method"),
    [
        (SIR, R0(b / (g + m)), R0(b / (2 * g)), "proved"),  # The two agree at the spec's values.
        (SIR, R0(3.001, tolerance=0.01), R0(3.001), "computed"),
        (SIR, Balance(m - m * S - (g + m) * I), Balance(m - m * S - g * I), "proved"),
        (
            SIR,
            Identity(sp.sin(x) ** 2, 1 - sp.cos(x) ** 2),
            Identity((x + b) ** 2, x**2 + b**2),
            "proved",
        ),
        (SIR, Equilibrium(ENDEMIC), Equilibrium(((g + m) / b, m / g - m / b)), "proved"),
        (SIR, Equilibrium({S: 1, I: 0}, [0.4, -0.1]), Equilibrium([1, 0], [0.4, -0.2]), "computed"),
        (SIR, Equilibria(2), Equilibria(1), "proved"),
        (SIR, Stability((1, 0), "unstable"), Stability((1, 0)), "computed"),
        (
            SIR,
            Stability(ENDEMIC, over={b: (0.05, 2)}, given=b > g + m),
            Stability((1, 0), over={b: (0.05, 2)}, given=b < 3 * g),
            "sampled at 40 points",
        ),
        (
            SIR,
            Inequality(ENDEMIC[1] > 0, over={b: (0.05, 2)}, given=b > g + m),
            Inequality(ENDEMIC[1] > 0, over={b: (0.05, 2)}, given=b > g),
            "proved",
        ),
        (LAGGED, Characteristic(s + b * sp.exp(-s * tau), s), Characteristic(s + b, s), "proved"),
        (LAGGED, Hopf([0], tau, math.pi / 4, 2), Hopf([0], tau, math.pi / 4, 2.01), "computed"),
        (CYCLE, Motion("period 1", x), Motion("chaos", x), "computed"),
        (GROWTH, Motion("bounded"), Motion("bounded", at={b: 1}), "computed"),
        (
            GROWTH,
            Exponents([-2, -1], tolerance=0.05),
            Exponents([-1, -3], tolerance=0.05),
            "computed",
        ),
        (GROWTH, Settles(5, 0.007, of=[x]), Settles(5, 0.006, of=[x]), "computed"),
        (GROWTH, Lyapunov({x: -2 * x}, at={b: 1}), Lyapunov({x: -x / 2}, at={b: 1}), "proved"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_right_claim_holds_and_a_wrong_one_fails(model, right, wrong, method):
    verdict = check(right, model)
    assert (verdict.verdict, verdict.method, verdict.as_expected) == ("holds", method, True)
    verdict = check(wrong, model)
    assert (verdict.verdict, verdict.as_expected) == ("fails", False)


def test_a_counterexample_meets_the_condition_and_breaks_the_claim():
    verdict = check(Stability((1, 0), over={b: (0.05, 2)}, given=b < 3 * g))
    assert 0.2 < verdict.counterexample["b"] < 0.3


@pytest.mark.parametrize(
    "claim",
    [
        Inequality((x**2 - 2) ** 2 > 0, over={x: (0, 2)}),
        Inequality(x**3 > 0),
        Identity(sp.sqrt(x**2), x),
        Inequality(sp.log(x) > 0, given=sp.log(x) ** 2 > 0, over={x: (1 - 1e-12, 2)}),
    ],
)
def test_what_samples_miss_is_never_called_proved(claim):
    assert check(claim).method.startswith("sampled")


def test_a_condition_that_is_never_met_makes_even_a_true_claim_vacuous():
    assert check(Identity(b, b, over={b: (0, 1)}, given=b > 2)).verdict == "vacuous"
    assert check(Stability((1, 0), given=b < g)).verdict == "vacuous"


@pytest.mark.parametrize(
    ("claim", "model"),
    [
        (R0(1), GROWTH),
        (Stability((0, 0)), GROWTH.replace(equations={d(x): -(x**3)})),
        (Stability((0, 0)), GROWTH.replace(equations={d(x): -t * x})),
        (Identity(1 / (b - 0.6), 2), SIR),
        (Inequality(b / (g - m) > 0), SIR),
        (R0(3, given=1 / (g - m) > 0), SIR),
        (Identity(x * sp.gamma(x), sp.gamma(x + 1), over={x: [0, 1]}), SIR),
        (Inequality(sp.tanh(x) < 1, over={x: [1000]}), SIR),
        (Inequality(x > 1, over={x: (0, 2)}, given=sp.Eq(x**2, 2)), SIR),
        (Settles(40, 5e-18, of=[x]), GROWTH),
        (Settles(1, 0.5), Model({d(x): x**2}, {}, {x: 1})),
    ],
)
def test_what_cannot_be_evaluated_is_undecided(claim, model):
    assert check(claim, model).verdict == "undecided"


def test_an_erratum_is_expected_to_fail():
    wrong, right = (check(R0(value, erratum="It is 3.")) for value in (2, 3))
    assert (wrong.as_expected, wrong.correction, right.as_expected) == (True, "It is 3.", False)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: R0("b / g"), "sympy expression"),
        (lambda: R0(3, over={b: (2, 1)}), "pairs"),
        (lambda: R0(3, at={"bb": 1}), "Did you mean 'b'"),
        (lambda: R0(3, expect="fail"), "one of holds"),
        (lambda: Motion("period two"), "period k"),
        (lambda: Motion("periodic", "E"), "Unknown state 'E'"),
        (lambda: Equilibrium([1]), "Give S, I"),
        (lambda: Exponents([0]), "tolerance"),
        (lambda: R0(3, tolerance=[1, 2]), "tolerance"),
        (lambda: Settles(1, 0.5, of=I), "a list"),
        (lambda: Inequality(b / g != 6), "sp.Ne"),
        (lambda: R0(3, given=b == g), "sp.Eq"),
        (lambda: R0(3, over={sp.Symbol("b", positive=True): (-1, 1)}), "declared positive"),
        (lambda: Hopf((1, 0), b), "Unknown delay"),
        (lambda: Characteristic(b, b), "already uses b"),
        (lambda: Stability((1, 0), "unstable", over={a: (0.5, 3)}), "order"),
    ],
)
def test_a_malformed_claim_is_reported_at_its_line(make, message):
    with pytest.raises(SpecError, match=message) as caught:
        check(make())
    assert (caught.value.file, caught.value.line) == (__file__, make.__code__.co_firstlineno)
