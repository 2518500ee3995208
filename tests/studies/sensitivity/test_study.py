import csv
import functools
import json
import math

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import modelc
from modelc import Caputo, Model, ModelcWarning, Ordinary, UsageError, t
from modelc.studies.sensitivity.indices import partial_rank_correlations
from modelc.studies.sensitivity.quantities import endemic_state
from tests.helpers import SPECS, invoke, shipped

S, I, R, C, y, a, b, c, q = sp.symbols("S I R C y a b c q")
D = Ordinary()


@functools.cache
def formulas():
    """y = a t, and outputs that are plain functions of the parameters."""
    outputs = {
        "ishigami": sp.sin(a) + 7 * sp.sin(b) ** 2 + 0.1 * c**4 * sp.sin(a),
        "sum": y + b,
        "pulse": b * sp.exp(-((t - a) ** 2) * 50),
        "root": sp.sqrt(a) + b,
        "flat": y - a * t + 1,
    }
    return modelc.build(Model({D(y): a}, {a: 1, b: 1, c: 0}, {y: 0}, (0, 2), outputs=outputs))


@functools.cache
def sis():
    """The total N is kept, I* = N - b/a if that is positive, and C only counts."""
    sides = {S: -a * S * I + b * I, I: a * S * I - b * I, C: a * S * I}
    equations = {Caputo(q)(x): side for x, side in sides.items()}
    values, start = {a: 0.01, b: 0.4, q: 0.9}, {S: 99, I: 1, C: 0}
    return modelc.build(Model(equations, values, start, infected=[I]))


def sir():
    return modelc.build(shipped("sir")["sir"])


def test_ishigami():
    with pytest.warns(ModelcWarning, match="not monotone in .*b"):
        found = modelc.sensitivity(formulas(), dict.fromkeys("abc", (-np.pi, np.pi)), "ishigami")
    known = {"first": (0.313905, 0.442411, 0), "total": (0.557589, 0.442411, 0.243684)}
    for index, values in known.items():
        for name, value in zip("abc", values, strict=True):
            assert getattr(found, index)[name] == pytest.approx(value, abs=0.02)
            low, high = found.intervals[index][name]
            assert low < value < high < low + 0.3
    assert (found.runs, found.failed) == (5 * 1024, 0)


def test_prcc_is_the_partial_correlation_of_the_ranks():
    x = np.random.default_rng(1).random((200, 3))
    response = np.exp(x @ [2, -1, 0]) + np.random.default_rng(2).random(200)
    inverse = np.linalg.inv(stats.spearmanr(np.c_[x, response]).statistic)
    expected = -inverse[:3, 3] / np.sqrt(inverse.diagonal()[:3] * inverse[3, 3])
    found = partial_rank_correlations(x, response[:, None])
    assert found.value[:, 0] == pytest.approx(expected)
    assert found.high[:, 0] == pytest.approx(np.tanh(np.arctanh(expected) + 1.959964 / 195**0.5))


def test_r0_of_a_quotient():
    found = modelc.sensitivity(sir(), {"beta": (0.2, 0.6), "gamma": (0.1, 0.3)}, samples=256)
    mean, square = math.log(3) / 0.2, (10 - 10 / 3) / 0.2  # Of 1/gamma.
    variance = (0.4**2 + 0.4**2 / 12) * square - (0.4 * mean) ** 2
    first = 0.4**2 / 12 * mean**2 / variance
    assert found.first["beta"] == pytest.approx(first, abs=0.02)
    assert found.total["gamma"] == pytest.approx(1 - first, abs=0.02)
    assert found.prcc["beta"] > 0.9 > -0.9 > found.prcc["gamma"]


def test_over_time_and_for_any_number_of_workers(tmp_path):
    times, ranges = np.array([0.5, 1, 2]), {a: (0, 1), b: (0, 1)}
    one, two = (
        modelc.sensitivity(formulas(), ranges, "sum", at=times, samples=128, workers=workers)
        for workers in (1, 2)
    )
    assert one.first["a"] == pytest.approx(times**2 / (1 + times**2), abs=0.03)
    assert one.to_dict() == two.to_dict()
    assert len(one.plot().axes) == 3
    one.to_csv(tmp_path / "x.csv")
    rows = list(csv.DictReader((tmp_path / "x.csv").read_text().splitlines()))
    assert (rows[2]["name"], rows[2]["t"], float(rows[2]["total"])) == (
        "a",
        "2.0",
        one.total["a"][2],
    )


def test_a_peak_is_found_wherever_it_lies():
    found = modelc.sensitivity(formulas(), ["a", "b"], "pulse", at="peak", samples=64)
    assert found.ranges == {"a": (0.8, 1.2), "b": (0.8, 1.2)}
    assert found.total["a"] < 1e-6
    assert found.prcc["b"] == pytest.approx(1)


@pytest.mark.parametrize("rate", [0.02, 0.0041, 0.0039, 0.001])
@pytest.mark.parametrize("centre", [0.01, 0.002])
def test_the_endemic_state_keeps_the_total_and_may_die_out(centre, rate):
    near = endemic_state(sis()._system.pose(None, {a: centre})[0])
    found = endemic_state(sis()._system.pose(None, {a: rate}, {S: 90, I: 10})[0], near)
    infected = max(100 - 0.4 / rate, 0)
    assert found[:2] == pytest.approx([100 - infected, infected], abs=1e-9)


def test_the_endemic_state_depends_on_the_total_and_not_on_the_order():
    ranges = {S: (80, 120), b: (0.3, 0.5), q: (0.5, 1)}
    found = modelc.sensitivity(sis(), ranges, I, at="endemic", samples=64)
    assert found.total == pytest.approx({"S(0)": 0.8, "b": 0.2, "q": 0}, abs=0.05)


def test_failed_runs_are_counted():
    with pytest.warns(ModelcWarning) as caught:
        found = modelc.sensitivity(formulas(), {a: (-1, 3), b: (0, 1)}, "root", samples=64)
    assert found.failed == 64  # A quarter of 256.
    assert "64 of 256 runs failed" in str(caught[0].message)
    assert found.to_dict()["total"] == {"a": None, "b": None}
    assert found.prcc["a"] > 0.9


def test_noise_gets_no_indices():
    with pytest.warns(ModelcWarning, match="does not change"):
        found = modelc.sensitivity(formulas(), of="flat", samples=32)
    assert found.to_dict()["prcc"] == {"a": None, "b": None}
    assert "undecided" in str(found)


@pytest.mark.parametrize(
    ("module", "arguments", "message"),
    [
        (sir, {"of": "I", "at": "endemic"}, "continuum"),
        (sis, {"of": "C", "at": "endemic"}, "no endemic value"),
        (sis, {"of": "J"}, "Unknown quantity"),
        (sis, {"at": "peak"}, "R0 takes none"),
        (sis, {"vary": {"a": (2, 1)}}, "low end first"),
        (sis, {"vary": {"q": (0.5, 1.5)}}, "order"),
        (sis, {"vary": ["C"]}, "percentage"),
        (sis, {"samples": 100}, "power of 2"),
        (formulas, {}, "name it with `of`"),
    ],
)
def test_refusals(module, arguments, message):
    with pytest.raises(UsageError, match=message):
        modelc.sensitivity(module(), **arguments)


def test_the_command(tmp_path):
    words = "--vary beta=0.2:0.6 --vary gamma --percent 10 --samples 32 --json --plot".split()  # noqa: SIM905
    found = json.loads(invoke("sensitivity", SPECS / "sir.py", *words, tmp_path / "x.png").out)
    assert found["ranges"] == {"beta": [0.2, 0.6], "gamma": pytest.approx([0.225, 0.275])}
    assert found["first"]["beta"] > 0.8 > 0.2 > found["total"]["gamma"] > 0 > found["prcc"]["gamma"]
    assert (tmp_path / "x.png").stat().st_size > 1000
