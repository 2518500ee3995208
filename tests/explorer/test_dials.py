import pytest
import sympy as sp

import modelc
from modelc import Caputo, Model, UsageError, delayed
from modelc.explorer.explored_model import END, ExploredModel, Input
from tests.explorer.models import subject


@pytest.mark.parametrize("value", [0, 0.5, 1, 0.07, -3, 3e-12, -4e9, 7.7e30, 1e-290, 2e300])
@pytest.mark.parametrize("kind", ["parameter", "initial"])
def test_a_slider_has_room_on_both_sides_and_fine_steps(kind, value):
    low, high, step = scale = Input("a", kind, reach=1000).scale(value)
    assert scale.suits(value)
    assert low <= min(0, 2 * value) and high > 2 * abs(value)
    assert 100 <= high / step <= 300


def test_positions_are_short_decimals():
    scale = Input("a", "parameter").scale(0.25)
    assert [scale.at(x) for x in (0.1 + 0.2, 0.0349999)] == [0.3, 0.035]


def test_the_end_stays_after_the_start():
    low, high, _ = Input(END, "end", 1900.3, above=True).scale(1920)
    assert 1900.3 < low < 1901 and high > 1940


def test_orders_and_delays_stay_within_their_limits_also_inside_expressions():
    x, y, z, a, b, e, tau, lead = sp.symbols("x y z a b e tau lead")
    equations = {Caputo(a)(x): -delayed(x, tau), Caputo(b)(y): -delayed(y, 3 - lead)}
    model = Model(
        equations | {Caputo(1 - e)(z): -z},
        {a: 0.9, b: 0.9, e: 0.5, tau: 0, lead: 2},
        {x: 1, y: -1, z: 0},
        (0, 50),
        initial_slope={y: 0},
    )
    found = ExploredModel(modelc.build(model))
    numbers = found.numbers({})
    assert {
        name: (dial.kind, *found.scale(dial, numbers[name], {})[:2])
        for name, dial in found.inputs.items()
        if name not in ("x", "y", END)
    } == {
        "a": ("order", 0.05, 1),
        "b": ("order", 0.05, 2),
        "e": ("order", 0, 0.99),
        "tau": ("delay", 0, 5),
        "lead": ("delay", 0, 3),
        "z": ("initial", -1, 1),
    }


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [("alpha", 0, "above 0"), ("alpha", 1.1, "at most 1"), ("n", 1.5, "whole"), ("n", -1, "least")],
)
def test_what_the_spec_forbids_is_refused(name, value, words):
    with pytest.raises(UsageError, match=words):
        subject().inputs[name].checked(value)
