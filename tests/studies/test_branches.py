"""Diagrams in one parameter, against closed forms and the values of AUTO and DDE-BifTool."""

import csv
import functools
import json
import math

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import modelc
from modelc import AtanganaBaleanu, Caputo, CaputoFabrizio, Model, Ordinary, UsageError, delayed, t
from tests.helpers import invoke
from tests.studies import branching
from tests.studies.branching import I, N, R, S, a, b, k, model, p, q, rho, tau, u, v, x, y, z


def values(found, kind):
    return [point.value for point in found.points if point.kind == kind]


def exactly(*expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-9)


def stable_at(found, value):
    inside = (s for s in found.segments if s.values.min() < value < s.values.max())
    return sorted(s.stability == "stable" for s in inside)


@functools.cache
def backward():
    return modelc.branches(branching.vaccination(), {"b": (20, 50)})


@pytest.mark.parametrize(
    ("order", "hopf", "frequency", "direction"),
    [(1, 0.130900045, 4.007774663, "supercritical"), (0.9, 0.119570046, 4.030439631, None)],
)
def test_the_reactor(order, hopf, frequency, direction):
    found = modelc.branches(branching.reactor().replace(parameters={q: order}), {p: (0, 0.2)})
    assert values(found, "fold") == exactly(0.088931846, 0.105738978)
    point = found.points[-1]
    assert (point.value, point.frequency) == exactly(hopf, frequency)
    assert (point.kind, point.direction, found.doubts) == ("hopf", direction, ())


def test_lorenz_in_rho_and_in_the_order():
    found = modelc.branches(branching.lorenz(), {rho: (0, 40)})
    assert [point.value for point in found.points] == exactly(1, 470 / 19, 470 / 19)
    assert [point.direction for point in found.points] == [None, "subcritical", "subcritical"]
    assert [stable_at(found, value) for value in (0.5, 9)] == [[True], [False, True, True]]
    found = modelc.branches(branching.lorenz(), {q: (0.8, 1)})
    assert values(found, "hopf") == exactly(0.994132887, 0.994132887)


def test_a_backward_bifurcation():
    found = backward()
    fold, branch = found.points
    assert (fold.value, branch.value) == exactly(30.19979253, 36.3)
    assert branch.direction == "backward"
    assert found.persistence == pytest.approx(0.8319502, abs=1e-7)
    slope = -(3 + 0.2 * 36.3 * 5 / 6) / 3.6  # Of V by I.
    assert (branch.a, branch.b) == exactly(-2 * 36.3 * (1 + 0.8 * slope), 1 / 3)
    assert stable_at(found, 33) == [False, True, True]


def test_a_fold_outside_the_range_leaves_persistence_open():
    found = modelc.branches(branching.vaccination(), {b: (33, 50)})
    assert found.persistence is None
    assert "down to R0 = 0.909" in found.notes[0]


def test_hiv():
    found = modelc.branches(branching.hiv(), {N: (100, 2000)})
    assert values(found, "hopf") == pytest.approx([512.484894, 1229.339737], abs=1e-6)
    assert (found.points[0].direction, found.persistence) == ("forward", 1)


def test_two_delays():
    found = modelc.branches(branching.neurons(), {a: (0, 2)})
    (point,) = found.points
    assert (point.value, point.frequency) == exactly(0.807123225, 0.781965162)
    assert point.direction == "supercritical"


@pytest.mark.parametrize("order", [1, 0.8])
def test_every_crossing_in_a_delay(order):
    logistic = model({x: x * (1 - delayed(x, tau))}, {tau: 1, q: order})
    found = modelc.branches(logistic, {tau: (0, 10)})
    first = math.pi * (1 - order / 2)
    assert values(found, "hopf") == exactly(first, first + 2 * math.pi)
    assert found.points[0].direction == ("supercritical" if order == 1 else None)


@pytest.mark.parametrize(("sign", "direction"), [(-1, "supercritical"), (1, "subcritical")])
def test_quadratic_terms_decide_a_direction(sign, direction):
    """16 a = f_xxx + f_xy f_xx, in Guckenheimer and Holmes's formula: here -1.8 + 2 + sign / 2."""
    sides = {x: p * x - y + x**2 + (1 + sign / 4) * x * y - 0.3 * x**3, y: x + p * y}
    found = modelc.branches(model(sides), {p: (-0.1, 0.1)})
    assert [h.direction for h in found.points if not any(h.state.values())] == [direction]


@pytest.mark.parametrize(
    ("operator", "root"),
    [
        (CaputoFabrizio(0.8), lambda v: 0.8 * v / (1 - 0.2 * v)),
        (AtanganaBaleanu(0.8), lambda v: (0.8 * v / (1 - 0.2 * v)) ** 1.25),
        (Caputo(1.3), lambda v: v ** (1 / 1.3)),
    ],
)
def test_each_operator(operator, root):
    slopes = {x: 0, y: 0} if operator.order > 1 else {}
    spiral = model({x: p * x - y, y: x + p * y}, operator=operator, initial_slope=slopes)
    (point,) = modelc.branches(spiral, {p: (-1, 1)}).points
    value = brentq(lambda r: root(r + 1j).real, -1, 1, xtol=1e-14)
    assert (point.value, point.frequency) == exactly(value, root(value + 1j).imag)


def test_mixed_orders():
    """(s^0.6 - p) s + 1 = 0 at s = i w has w^1.6 = 1 / sin(0.3 pi) and p = w^0.6 cos(0.3 pi)."""
    mixed = Model({Caputo(0.6)(x): p * x - y, Ordinary()(y): x}, {p: 0}, {x: 1, y: 0})
    (point,) = modelc.branches(mixed, {p: (0, 1)}).points
    w = math.sin(0.3 * math.pi) ** (-1 / 1.6)
    assert (point.value, point.frequency) == exactly(w**0.6 * math.cos(0.3 * math.pi), w)


def test_a_conserved_total_that_varies():
    sides = {I: b * S * I - 0.2 * I, S: -b * S * I + 0.1 * R, R: 0.2 * I - 0.1 * R}
    sirs = model(sides, {b: 1e-7, N: 5e6}, {S: N - 1, I: 1, R: 0}, infected=[I])
    found = modelc.branches(sirs, {N: (1e5, 1e7)})
    (point,) = found.points
    assert (point.value, point.a * 1e7, point.b * 1e7) == exactly(2e6, -6, 1)
    assert found.segments[-1].state[I].max() == pytest.approx(8e6 / 3)


def test_a_total_whose_weights_vary():
    exchange = model({x: y - x, y: p * (x - y)}, start={x: 1, y: 0})
    (segment,) = modelc.branches(exchange, {p: (0.5, 3)}).segments
    assert segment.state[x] == pytest.approx(segment.values / (1 + segment.values), rel=1e-10)


def test_a_closed_branch_that_touches_no_other():
    found = modelc.branches(model({x: 0.01 - (x - 2) ** 2 - (p - 0.6) ** 2}), {p: (0, 1)})
    assert values(found, "fold") == exactly(0.5, 0.7)
    assert {segment.branch for segment in found.segments} == {1}


@pytest.mark.parametrize(
    ("sides", "kind", "expected"),
    [
        ({x: x * (1e-6 - (p - 0.3) ** 2 - x)}, "branch", (0.299, 0.301)),
        ({x: (1e-6 - (p - 0.3) ** 2) * x - y, y: x}, "hopf", (0.299, 0.301)),
        ({x: p - 0.3 + 3e-4 * (x - 1) - (x - 1) ** 3}, "fold", (0.299998, 0.300002)),
        ({x: (x - 1 - p**2) * (sp.Rational(13, 10) - x)}, "branch", (0.3**0.5,)),
        ({x: 1e-7 + x * (p - 0.3 - x)}, "branch", ()),
        ({x: p - 0.3 - abs(x - 1)}, "fold", (0.3,)),
    ],
    ids=["two branch points", "bubble", "cusp", "curved", "imperfect", "corner"],
)
def test_points_that_are_easy_to_miss(sides, kind, expected):
    found = modelc.branches(model(sides), {p: (0, 1)})
    assert [point.value for point in found.points] == exactly(*expected)
    assert {point.kind for point in found.points} <= {kind}
    assert not found.doubts


def test_two_roots_that_cross_together():
    found = modelc.branches(model({x: x * (p - 0.4 - x), y: y * (p - 0.4 - y)}), {p: (0, 1)})
    assert values(found, "branch") == pytest.approx([0.4], abs=1e-8)
    assert stable_at(found, 0.8) == [False, False, False, True]


@pytest.mark.parametrize(
    ("sides", "words"),
    [
        ({x: 1 - (p - 0.3) * x}, "grows without bound"),
        ({x: sp.sqrt(x) - p + 0.3}, "not followed beyond p = 0.3"),
        ({x: -p * x * y, y: p * x * y - y, z: y}, "continuum"),
        ({x: (p - 0.3) * x}, "continuum of equilibria passes through"),
        ({x: 1 + p + x**2}, "No equilibrium"),
    ],
)
def test_what_is_not_followed_is_named(sides, words):
    found = modelc.branches(model(sides), {p: (0, 1)})
    assert words in " ".join(found.notes + found.doubts)


def test_a_switch_in_time_leaves_the_last_equations():
    rate = sp.Piecewise((p, t < 5), (p / 2, True))
    (point,) = modelc.branches(model({I: rate * (1 - I) * I - I}, infected=[I]), {p: (0, 4)}).points
    assert (point.value, point.direction) == (pytest.approx(2), "forward")


@pytest.mark.parametrize(
    ("sides", "ranges", "message"),
    [
        ({u: p - u}, {"pp": (0, 1)}, "Did you mean 'p'"),
        ({u: p - u}, {u: (0, 1)}, "u is a state"),
        ({u: p - u}, {k: (0, 1)}, "k is derived"),
        ({u: p - u}, {q: (0, 1)}, "goes too far"),
        ({u: p - u}, {p: (1, 1 + 1e-9)}, "too narrow"),
        ({u: p - u}, {}, "one parameter"),
        ({v: p * sp.sin(t) - v}, {p: (0, 1)}, "depend on t"),
    ],
)
def test_refusals(sides, ranges, message):
    with pytest.raises(UsageError, match=message):
        modelc.branches(model(sides, {k: 2 * p}), ranges)


def test_the_picture():
    axes = backward().plot(against="R0").axes[0]
    drawn = [line for line in axes.lines if line.get_label() in ("stable", "unstable")]
    assert [line.get_linestyle() for line in drawn if max(line.get_ydata()) == 0] in (
        ["-", "--"],
        ["--", "-"],
    )
    assert {note.get_text() for note in axes.texts} == {"fold\n0.832", "branch point, backward\n1"}
    assert np.multiply(axes.get_xlim(), 36.3) == pytest.approx([20, 50])


def test_the_command(tmp_path):
    spec, table = tmp_path / "sis.py", tmp_path / "sis.csv"
    spec.write_text(
        "from tests.studies.branching import I, k, model as make, p\n"
        "model = make({I: p * (1 - I) * I - k * I}, {k: 1}, infected=[I])\n"
    )
    done = invoke("branches", spec, "--vary", "p=0:2", "--set", "k=1/2", "--json", "--csv", table)
    (point,) = json.loads(done.out)["points"]
    assert (point["kind"], point["direction"], point["state"]) == ("branch", "forward", {"I": 0})
    assert (point["value"], point["frequency"]) == (pytest.approx(0.5), None)
    rows = [row for row in csv.DictReader(table.read_text().splitlines()) if float(row["I"])]
    assert [1 - 1 / float(row["R0"]) for row in rows] == exactly(*(float(x["I"]) for x in rows))
    assert "belong to the --plot" in invoke("branches", spec, "--vary", "p=0:2", "--state", "I").err


@pytest.mark.parametrize("shape", [lambda u: u, sp.sinh], ids=["rational", "not rational"])
def test_a_closed_branch_between_the_first_values_is_found(shape):
    ring = (x - 2) ** 2 + ((p - 0.32) / 0.004) ** 2 - 1
    found = modelc.branches(model({x: x * ring, y: shape(x - y)}), {p: (0, 1)})
    assert values(found, "fold") == pytest.approx([0.316, 0.324], abs=1e-8)
    assert "9 values of p, at most 0.14 apart" in found.notes[-1]
