import math
import tracemalloc

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, strategies as st
from scipy.integrate import solve_ivp

import modelc
from modelc import UsageError, bifurcation
from modelc.studies import classify
from tests.studies.models import built


def test_the_plague_cascade():
    result = bifurcation(built("plague_p1"), "alpha", [0.95, 0.96, 0.974, 0.979], state="x3")
    assert result.labels == ["period 1", "period 2", "period 4", "aperiodic"]
    assert result.periods.tolist() == [1, 2, 4, 0]


@pytest.mark.parametrize("unit", [1e-14, 1e-9, 1e9])
def test_the_class_does_not_depend_on_the_units(unit):
    x, y = sp.symbols("x y")
    d = modelc.Ordinary()
    spring = modelc.build(modelc.Model({d(x): y, d(y): -x}, {}, {x: 1, y: 0}, (0, 100)))
    for state in "xy":
        found = bifurcation(spring, "x", [unit], state=state)[0]
        assert found.label == "period 1"
        assert found.maxima[-1] == pytest.approx(unit, rel=1e-4, abs=0)


def test_the_covid_cascade():
    orders = [0.9, 0.95, 0.96, 0.961, 0.97, 0.971, 0.973, 0.974, 0.99]
    result = bifurcation(built("covid"), "alpha", orders, "x3")
    periods = [f"period {k}" for k in (1, 1, 2, 2, 4, 8)]
    assert result.labels == ["equilibrium", *periods, "aperiodic", "diverged"]
    assert result[0].final == pytest.approx(62.308, abs=0.02)
    assert "x2 has reached" in result[-1].reason
    assert "0.961 to 0.97  period 2" in str(result)


@pytest.mark.parametrize(
    ("model", "maxima", "cycle"),
    [("p0", [225.57, 372.40], 1.321), ("p4", [393.89], 0.464), ("p5", [550.42], 0.548)],
)
def test_the_periodic_plague_models(model, maxima, cycle):
    found = classify(built(f"plague_{model}"), "x3")
    assert found.period == len(maxima)
    assert sorted(found.maxima[-found.period :]) == pytest.approx(maxima, abs=0.05)
    assert found.cycle_time == pytest.approx(cycle, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "within"), [({}, 1e-6), ({"method": "pece", "step": 0.01}, 3e-5)]
)
def test_maxima_lie_on_the_dense_output(options, within):
    found = classify(built("forced"), t_span=(0, 2000), **options)
    assert found.label == "period 1"
    assert found.maxima == pytest.approx([math.sqrt(0.5)] * 159, abs=within)
    assert found.cycle_time == pytest.approx(2 * math.pi, abs=1e-5)


def test_a_hopf_bifurcation_ignores_a_state_that_only_counts():
    result = bifurcation(built("hopf"), "a", [-0.5, -0.01, 0.01, 0.25])
    assert result.labels == ["equilibrium", "equilibrium", "period 1", "period 1"]
    assert [maxima[-1] for maxima in result.maxima[2:]] == pytest.approx([0.1, 0.5], abs=1e-4)
    assert result.maxima[0].size == 0


def test_a_delay_can_be_the_parameter():
    result = bifurcation(built("mackey_glass"), "tau", [3, 10, 17])
    assert result.labels == ["equilibrium", "period 1", "aperiodic"]
    assert result[0].final == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("order", [0.4, 0.6, 0.9])
def test_an_algebraic_approach_reaches_an_equilibrium_or_a_cycle(order):
    assert classify(built("decay"), parameters={"alpha": order}).label == "equilibrium"
    assert classify(built("forced"), parameters={"alpha": order}).label == "period 1"


@given(st.floats(0.1, 1), st.floats(1, 3000), st.sampled_from([0, 0.05, 1]))
def test_a_stable_linear_model_is_never_aperiodic(order, end, force):
    found = classify(built("forced"), t_span=(0, end), parameters={"alpha": order, "a": force})
    assert found.label in ("undecided", "period 1" if force else "equilibrium")


@pytest.mark.parametrize(
    ("frequency", "label"), [(0.5, "period 2"), (1 / 3, "period 3"), (0.618034, "aperiodic")]
)
def test_two_frequencies(frequency, label):
    assert classify(built("forced"), parameters={"b": 0.1, "w": frequency}).label == label


@pytest.mark.parametrize(
    ("model", "end", "parameters", "initial"),
    [
        ("forced", 20, {}, {}),  # Two cycles.
        ("lorenz", 30, {}, {}),
        ("decay", 0.01, {}, {}),
        ("forced", 1e4, {"k": 0, "a": 0, "c": 1, "alpha": 0.1}, {}),  # Grows as t^0.1.
        ("hopf", 2000, {"a": -1e-4, "c": 0}, {}),  # Rings down very slowly,
        ("hopf", 2000, {"a": -1e-5, "c": 0}, {}),
        ("hopf", 2000, {"a": 0}, {}),  # or as a power of t,
        ("hopf", 2000, {"a": 1e-3}, {"x": 1e-4}),  # or has yet to reach its cycle.
        ("decay", 5, {"alpha": 1, "k": -1}, {"x": 1e-11}),  # Leaves, unseen by the tolerance.
    ],
)
def test_too_short_a_run_is_undecided(model, end, parameters, initial):
    found = classify(built(model), t_span=(0, end), parameters=parameters, initial=initial)
    assert found.label == "undecided"
    assert "longer run" in found.reason


def test_divergence_is_told_from_a_solver_that_gives_up():
    assert classify(built("blow_up")).t_end == pytest.approx(1)
    assert classify(built("blow_up")).kind == "diverged"
    assert classify(built("decay"), t_span=(0, 60), parameters={"k": -1}).kind == "diverged"
    assert classify(built("lorenz"), max_steps=50).kind == "undecided"


def test_the_transient_says_which_maxima_count():
    counts = [
        classify(built("forced"), t_span=(0, 200), transient=length).maxima.size
        for length in (10, None, 150)
    ]
    assert counts == [30, 16, 8]  # They lie at pi/4 + 2 pi n.


def test_outbreaks_do_not_grow_from_the_solvers_noise():
    def logarithmic(_, state):
        x, y = state[0], math.exp(state[1])
        return 1e-4 * (1 - x) - 0.5 * x * y, 0.5 * x - 0.1001

    def peak(_, state):
        return logarithmic(_, state)[1]

    peak.direction, start = -1, (0.999, math.log(0.001))
    fine = {"rtol": 1e-11, "atol": 1e-12, "max_step": 5}
    exact = solve_ivp(logarithmic, (0, 8000), start, "DOP853", events=peak, **fine)
    assert exact.y[1].min() < math.log(1e-30)
    found = classify(built("endemic"), "y", t_span=(0, 8000), transient=0)
    assert found.maxima == pytest.approx(np.exp(exact.y_events[0][:, 1]), rel=1e-4)


def test_a_state_that_sinks_beyond_floating_point_is_undecided():
    found = classify(built("endemic"), "y", t_span=(0, 50_000), parameters={"k": 1e-5})
    assert found.kind == "undecided" and "y falls below 1e-280" in found.reason


def test_a_state_that_dies_out_despite_good_seasons_is_at_equilibrium():
    assert classify(built("seasonal"), t_span=(0, 400 * math.pi)).kind == "equilibrium"


def test_growth_from_a_seed_below_the_tolerance_is_no_equilibrium():
    seeded = {"parameters": {"k": -1e-3, "alpha": 1}, "initial": {"x": 1e-10}}
    assert classify(built("decay"), **seeded).kind == "undecided"


def test_trajectories_are_not_stored():
    classify(module := built("lorenz"), t_span=(0, 1))
    tracemalloc.start()
    found = classify(module, "z", t_span=(0, 10_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.label == "aperiodic"
    assert peak < 6e6  # The steps take 30 MB.


def test_chaotic_results_do_not_depend_on_the_workers_and_can_be_resumed(tmp_path):
    def diagram(**options):
        return bifurcation(built("lorenz"), "x", [1, 2, 3], "z", t_span=(0, 300), **options)

    alone = diagram(workers=1, output=tmp_path / "runs")
    assert alone.parameter == "x(0)"
    for other in (diagram(workers=3), diagram(output=tmp_path / "runs")):
        assert other.to_dataframe().equals(alone.to_dataframe())


def test_the_plot_and_the_table_show_every_kind(tmp_path):
    result = bifurcation(built("covid"), "alpha", [0.9, 0.965, 0.975, 0.99], "x3")
    figure = result.plot(path=tmp_path / "diagram.png")
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["equilibrium", "periodic", "aperiodic", "diverged"]
    drawn = np.concatenate([line.get_xdata() for line in figure.axes[0].lines])
    assert np.unique(drawn, return_counts=True)[1].tolist() == [1, 2, 256, 1]
    assert result.to_dataframe().groupby("value").kind.first().tolist() == legend


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("kk", [1]), {}, "Did you mean 'k'"),
        (("k", [1], "q"), {}, "Unknown state"),
        (("k", []), {}, "one or more"),
        (("k", [1]), {"t_span": (0, 5), "transient": 5}, "shorter than the run"),
        (("k", [1]), {"transient": -1}, "at least 0"),
        (("k", [1]), {"method": "pece"}, "needs a step"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(UsageError, match=message):
        bifurcation(built("decay"), *arguments, **options)
