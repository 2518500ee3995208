"""Every feature of a model under every command: the answer is right, or the feature is refused.

Each model is D y = (b - k) y + u with one feature added, so that its solution has a formula.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.special import lambertw

import modelc
from modelc import (
    AtanganaBaleanu,
    Caputo,
    CaputoFabrizio,
    Event,
    FractalFractional,
    Minimise,
    Model,
    Ordinary,
    UsageError,
    claims,
    control,
    t,
)
from modelc.cli import GROUPS
from modelc.errors import collecting_warnings
from modelc.explorer.explored_model import ExploredModel, Request, Solver
from modelc.features import EVENTS, SOLVABLE, Feature, Support
from modelc.runtime.system import system_of
from modelc.spec import Operator
from tests.known import E, relaxation

y, b, k, u = sp.symbols("y b k u")
B, K, END = 0.25, 1.0, 2.0
TIMES = np.linspace(0.3, END, 6)


@dataclass(frozen=True)
class Slowed(Operator):
    """Twice the Caputo derivative."""

    tag = "S"
    c1 = sp.Rational(1, 2)


class Case(NamedTuple):
    """A model, its solution at (time, k, start), and the words by which it is refused."""

    model: Model
    exact: Callable[..., float]
    words: str


def case(words, unit=None, D=Ordinary(), *, exact=None, factor=1, source=y, **more):  # noqa: B008
    """`unit` is the solution from 1 at (time, k - b), for a model that is linear."""
    model = Model(
        {D(y): factor * (b * source - k * y) + u},
        {b: B, k: K, u: 0},
        {y: 1},
        (0, END),
        infected=[y],
        new_infections={y: factor * b * source},
        objective=Minimise(y + u**2, controls={u: (0, 1)}),
        **more,
    )
    exact = exact or (lambda time, k, start: start * unit(time, k - B))
    return Case(model, lambda time, k=K, start=1.0: float(exact(time, k, start)), words)


def delayed_by_steps(time, k, start):
    """y' = b y(t - 1) - k y, from a constant history, up to t = 2."""
    r, s = B / k, time - 1
    if s <= 0:
        return start * (r + (1 - r) * math.exp(-k * time))
    rest = r + (1 - r) * math.exp(-k) - r**2 + B * (1 - r) * s
    return start * (r**2 + rest * math.exp(-k * s))


def after_falling_to_half(rest):
    """The solution if y = rest(time since, k - b) once it has fallen to 1/2."""

    def exact(time, k, start):
        rate = k - B
        since = time - math.log(2 * start) / rate
        return start * math.exp(-rate * time) if since <= 0 else rest(since, rate)

    return exact


def doubled_after(condition):
    return sp.Piecewise((1, condition), (2, True))


CASES = {
    Feature.ORDINARY: case("ordinary", lambda x, r: math.exp(-r * x)),
    Feature.CAPUTO: case("Caputo", lambda x, r: relaxation(Caputo, 0.8, r, x), Caputo(0.8)),
    Feature.ATANGANA_BALEANU: case(
        "Atangana", lambda x, r: relaxation(AtanganaBaleanu, 0.8, r, x), AtanganaBaleanu(0.8)
    ),
    Feature.CAPUTO_FABRIZIO: case(
        "Fabrizio", lambda x, r: relaxation(CaputoFabrizio, 0.8, r, x), CaputoFabrizio(0.8)
    ),
    Feature.OWN_OPERATOR: case("Slowed", lambda x, r: E(0.8, -r / 2 * x**0.8), Slowed(0.8)),
    Feature.ABOVE_ORDER_1: case(
        "above 1", lambda x, r: E(1.3, -r * x**1.3), Caputo(1.3), initial_slope={y: 0}
    ),
    Feature.FRACTAL: case(
        "fractal", lambda x, r: math.exp(-r * x**1.5), FractalFractional(Ordinary(), 1.5)
    ),
    Feature.DELAYS: case("delay", exact=delayed_by_steps, source=modelc.delayed(y, 1)),
    Feature.TABLES: case(
        "depends? on t",
        lambda x, r: math.exp(-r * (x + x**2 / 8)),
        factor=modelc.interpolated([0, 4], [1, 2], outside="hold"),
    ),
    Feature.TIME_SWITCHES: case(
        "switch", lambda x, r: math.exp(-r * (x + max(x - 1, 0))), factor=doubled_after(t < 1)
    ),
    Feature.STATE_SWITCHES: case(
        "switch|threshold",
        exact=after_falling_to_half(lambda since, r: math.exp(-2 * r * since) / 2),
        factor=doubled_after(y > 0.5),
    ),
    Feature.TIMED_EVENTS: case(
        "'dose'",
        lambda x, r: math.exp(-r * x) * (3 if x > 1 else 1),
        events=[Event(at=1, set={y: 3 * y}, name="dose")],
    ),
    Feature.CONDITIONAL_EVENTS: case(
        "'cull'",
        exact=after_falling_to_half(lambda since, r: math.exp(-r * since) / 4),
        events=[Event(when=y < 0.5, set={y: y / 2}, name="cull")],
    ),
    Feature.STOPS: case(
        "'over'",
        lambda x, r: math.exp(-r * x),
        events=[Event(when=y < 0.01, stop=True, name="over")],
    ),
}


@functools.cache
def built(model):
    return modelc.build(model)


def curve(case, **values):
    return pytest.approx([case.exact(time, **values) for time in TIMES], rel=2e-5)


def run(case, folder):
    assert built(case.model).solve(t_eval=TIMES)["y"] == curve(case)


def pece(case, folder):
    found = case.model.solve(method="pece", step=1e-5, t_eval=TIMES)
    assert found["y"] == curve(case)


def explore(case, folder):
    explored = ExploredModel(built(case.model))
    times, values = (
        Solver(explored).frame(Request({"k": 1.5}, ("y",)), lambda: False).own.levels["y"]
    )
    assert (times[-1], values[-1]) == pytest.approx((END, case.exact(END, k=1.5)), rel=1e-3)


def sweep(case, folder):
    found = modelc.sweep(case.model, {"k": [1, 1.5]}, t_eval=TIMES)
    assert list(found["y"][1]) == curve(case, k=1.5)


def sensitivity(case, folder):
    """Over narrow ranges, each name's share of the variance follows from its slope."""
    found = modelc.sensitivity(case.model, ["k", "y"], of="y", percent=1, samples=64)
    by_k = case.exact(END, k=1.01) - case.exact(END, k=0.99)
    by_start = case.exact(END, start=1.01) - case.exact(END, start=0.99)
    assert found.total["k"] == pytest.approx(by_k**2 / (by_k**2 + by_start**2), abs=0.03)


def endemic_state(case, folder):
    found = modelc.sensitivity(
        case.model, {"u": (0.1, 0.11), "k": (1, 1.01)}, of="y", at="endemic", samples=64
    )
    by_u, by_k = 0.01 / 0.105, 0.01 / (1.005 - B)  # y is proportional to u / (k - b).
    assert found.total["k"] == pytest.approx(by_k**2 / (by_k**2 + by_u**2), abs=0.005)


def fit(case, folder):
    data = {"t": TIMES, "y": [case.exact(time, k=1.2) for time in TIMES]}
    found = modelc.fit(case.model, data, ["k"], "y", start=0, starts=1, profiles=False)
    assert found.estimates["k"] == pytest.approx(1.2, rel=1e-4)


def growth_rate(case, end):
    change = case.exact(end, start=1.0001) - case.exact(end, start=0.9999)
    return math.log(change / 0.0002) / end


def exponents(case, folder):
    """With a delay or a slope, the size of a perturbation holds more than y: so go far."""
    limits = {Feature.ABOVE_ORDER_1: 0, Feature.DELAYS: lambertw(B * math.exp(K)).real - K}
    for feature, limit in limits.items():
        if case is CASES[feature]:
            found = modelc.lyapunov_exponents(case.model, (0, 400), transient=200).exponents
            assert found[0] == pytest.approx(limit, abs=0.01)
            return
    (found,) = modelc.lyapunov_exponents(case.model).exponents
    assert found == pytest.approx(growth_rate(case, END), abs=1e-3)


def exponents_by_restarts(case, folder):
    """A memory that starts afresh after each interval makes the first one repeat."""
    options = {"method": "restart", "step": 1e-4, "interval": 1}
    (found,) = modelc.lyapunov_exponents(case.model, **options).exponents
    has_memory = case.model.operators[0].order != 1
    assert found == pytest.approx(growth_rate(case, 1 if has_memory else END), abs=1e-3)


def require(result, analysis):
    """Raise the refusal that an analysis only notes."""
    if not result:
        raise UsageError(" ".join([*analysis.notes, *analysis.r0.notes]))
    return result


@functools.cache
def analysed(model):
    return modelc.analyse(model, bounds={y: (0, 3)})


def r0(case, folder):
    analysis = analysed(case.model)
    assert require(analysis.r0.value, analysis) == pytest.approx(B / K)
    assert built(case.model).r0() == pytest.approx(B / K)


def equilibria(case, folder):
    analysis = analysed(case.model)
    (point,) = require(analysis.equilibria, analysis)
    assert (point.state[y], point.stability) == (0, "stable")


def positivity(case, folder):
    """Above order 1 the solution oscillates about 0."""
    analysis = analysed(case.model)
    is_proved = require(analysis.positivity, analysis).invariant is True
    assert is_proved == (case is not CASES[Feature.ABOVE_ORDER_1])


def ulam_hyers(case, folder):
    """u is a defect in the equation, and the constant bounds what it does."""
    analysis = analysed(case.model)
    constant = require(analysis.lipschitz, analysis).ulam_hyers
    pushed = built(case.model).solve(parameters={"u": 1e-3})(END, "y")
    if case in (CASES[Feature.STATE_SWITCHES], CASES[Feature.TABLES]):
        assert constant is None  # No Lipschitz constant is known.
    else:
        assert 0 < (pushed - case.exact(END)) / 1e-3 <= constant


def branches(case, folder):
    (point,) = modelc.branches(case.model, {"b": (0.5, 1.5)}).points
    assert point.value == pytest.approx(K)


def verify(case, folder):
    end = case.exact(END)
    stated = [claims.Settles(END, 1.001 * end), claims.Settles(END, 0.999 * end)]
    verdicts = modelc.verify(case.model.replace(claims=stated))
    assert [x.verdict for x in verdicts] == ["holds", "fails"]


def stabilise(case, folder):
    """The law leaves W = -gain y^2 or less, so y^2 falls faster than it does without it."""
    loop = control.stabilise(case.model, gains=5)
    assert loop.certificate.holds
    assert abs(loop.solve()(0.5, "y")) < 0.7 * case.exact(0.5)


def optimise(case, folder):
    """The control only adds to y and to the cost, so the best is none."""
    breaks = [1, math.log(2) / (K - B)]
    cost, _ = quad(case.exact, 0, END, points=breaks)
    assert modelc.optimise(case.model).cost == pytest.approx(cost, rel=1e-4)


def export(case, folder):
    modelc.export(case.model, folder / "m.xml")
    (model,) = modelc.load(folder / "m.xml").values()
    assert model.solve(t_eval=TIMES)["y"] == curve(case)


def report(case, folder):
    with collecting_warnings():  # At b = k every state is an equilibrium, which is remarked on.
        modelc.report(case.model.replace(objective=None), folder / "m.html")
    page = (folder / "m.html").read_text(encoding="utf-8")
    assert "it failed with" not in page
    assert f"{case.exact(END):.4g}" in page


# The checks of each command. `new` and `build` have no result of their own to check.
COMMANDS = {
    "run": [run, pece],
    "explore": [explore],
    "analyse": [r0, equilibria, positivity, ulam_hyers],
    "branches": [branches],
    "sweep": [sweep, exponents, exponents_by_restarts],
    "sensitivity": [sensitivity, endemic_state],
    "fit": [fit],
    "optimise": [optimise, stabilise],
    "verify": [verify],
    "report": [report],
    "export": [export],
}
INTERVENTIONS = Feature.TIMED_EVENTS | Feature.CONDITIONAL_EVENTS
JUMPS = Feature.ATANGANA_BALEANU | Feature.CAPUTO_FABRIZIO
REFUSED = {
    r0: Feature.FRACTAL | Feature.TABLES,
    equilibria: Feature.FRACTAL,
    branches: Feature.FRACTAL,
    positivity: INTERVENTIONS,
    ulam_hyers: INTERVENTIONS,
    stabilise: INTERVENTIONS | Feature.FRACTAL,
    optimise: EVENTS | Feature.STATE_SWITCHES,
    endemic_state: EVENTS | Feature.FRACTAL | Feature.TABLES | Feature.TIME_SWITCHES,
    exponents: Feature.CONDITIONAL_EVENTS | Feature.STOPS | Feature.STATE_SWITCHES,
    exponents_by_restarts: (
        EVENTS | JUMPS | Feature.ABOVE_ORDER_1 | Feature.DELAYS | Feature.STATE_SWITCHES
    ),
    export: Feature.OWN_OPERATOR,
}


@pytest.mark.parametrize("feature", CASES, ids=lambda feature: feature.name)
@pytest.mark.parametrize("check", [x for checks in COMMANDS.values() for x in checks])
def test_the_answer_is_right_or_the_feature_is_refused_by_name(check, feature, tmp_path):
    if feature in REFUSED.get(check, ()):
        # A warning counts where the papers' algorithm is kept, and its result is put in doubt.
        with pytest.raises((modelc.ModelcError, modelc.ModelcWarning), match=CASES[feature].words):
            check(CASES[feature], tmp_path)
    else:
        check(CASES[feature], tmp_path)


def test_the_table_has_every_command_and_every_feature():
    listed = {command.__name__ for commands in GROUPS.values() for command in commands}
    assert listed == {*COMMANDS, "new", "build"}
    declared = {feature for case in CASES.values() for feature in case.model._features}
    assert declared == set(Feature)


@pytest.mark.parametrize("feature", CASES, ids=lambda feature: feature.name)
def test_a_model_and_its_module_declare_the_same_features(feature):
    model = CASES[feature].model
    problem, _ = system_of(built(model)).pose(None, None, None)
    assert feature in model._features
    # A module knows a table only by its knots, as switches in time. This one has none in the span.
    assert {*problem.features} == {*model._features} - {Feature.TABLES}


def test_a_consumer_refuses_what_it_has_not_listed():
    older = Support("A new command", SOLVABLE & ~Feature.DELAYS)
    with pytest.raises(UsageError, match="A new command cannot handle delays"):
        older.require(CASES[Feature.DELAYS].model._features)


def test_a_fractal_bystander_leaves_r0_defined():
    z = sp.Symbol("z")
    beside = {FractalFractional(Caputo(0.8), 0.9)(z): -z}
    model = CASES[Feature.ORDINARY].model.replace(equations=beside, initial={z: 1})
    assert modelc.analyse(model).r0.value == pytest.approx(B / K)


def test_a_fractal_model_is_certified_only_without_a_law():
    model = CASES[Feature.FRACTAL].model.replace(t_span=(1, 2))
    assert control.certify(model).holds
    with pytest.raises(UsageError, match="fractal factor"):
        control.certify(model, control={y: -y})


def test_a_feature_is_judged_at_the_values_in_use():
    d = sp.Symbol("d")
    for default in (1, 0.6):
        model = Model({FractalFractional(Ordinary(), d)(y): y}, {d: default}, {y: 1}, (1, 2))
        assert control.certify(model, {y: -2 * y}, parameters={d: 1}).holds
        with pytest.raises(UsageError, match="fractal factor"):
            control.stabilise(model, parameters={d: 0.6})


@pytest.mark.parametrize(("d", "span"), [(1.5, (0, 10)), (0.5, (0.001, 0.01))])
def test_the_ulam_hyers_constant_counts_the_fractal_factor(d, span):
    """y' = d t^(d - 1) e moves y by e times the rise of t^d."""
    model = Model({FractalFractional(Ordinary(), d)(y): 0}, initial={y: 0}, t_span=span)
    constant = modelc.analyse(model, bounds={y: (0, 1)}).lipschitz.ulam_hyers
    assert constant >= span[1] ** d - span[0] ** d


def test_r0_does_not_assume_a_total_that_mixed_operators_do_not_keep():
    """By the Laplace transform S tends to 9, and not to a third of the total."""
    S, V, D = *sp.symbols("S V"), Caputo(0.5)
    sides = {D(S): V - 2 * S - b * S * y + y, Ordinary()(V): 2 * S - V, D(y): b * S * y - y}
    model = Model(sides, {b: 0.2}, {S: 8.99, V: 0, y: 0.01}, infected=[y])
    assert modelc.analyse(model).r0.value is None
    with pytest.raises(UsageError, match="total is not kept"):
        modelc.build(model).r0()
    assert modelc.analyse(model.replace(disease_free={S: 9, V: 18})).r0.value == pytest.approx(1.8)
