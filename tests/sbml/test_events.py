"""SBML's events, whose results here follow by hand from its rules."""

import pytest

from modelc import SolverError
from tests.sbml.files import (
    always,
    compartment,
    event,
    initially,
    load,
    math,
    parameter,
    rate,
    solve,
    species,
    tag,
)

CLOCK = (parameter("x", 0), rate("x", "1"))


def test_the_value_at_an_events_time_is_sbmls(tmp_path):
    model = load(
        tmp_path,
        *(parameter(name, 0) for name in "abcde"),
        parameter("day", 1, constant=True),
        event("after", "time > day", {"a": 1}, extra=tag("delay", math("0"))),
        event("from", "day <= time", {"b": 1}),
        event("on", "time == 1", {"c": 1}),
        event("end", "time >= 2", {"d": 1}),
        event("never", "time >= 0", {"e": 1}),
    )
    assert all(event.at for event in model.events)  # Analyses follow timed events.
    solution = solve(model, [0, 1, 2])
    assert {x: list(solution[x]) for x in "abcde"} == {
        "a": [0, 0, 1],
        "b": [0, 1, 1],
        "c": [0, 1, 1],
        "d": [0, 0, 1],
        "e": [0, 0, 0],
    }
    assert solve(model, [0, 1], parameters={"day": 0})["b"][1] == 0  # True from the start.


def test_a_time_within_a_condition_is_inclusive_too(tmp_path):
    both = event("both", "time >= 1 && x > 0.5", {"x": 10})
    assert solve(load(tmp_path, *CLOCK, both), [0, 1, 2])["x"] == pytest.approx([0, 10, 11])


def test_events_at_the_start_depend_on_the_values_there(tmp_path):
    model = load(
        tmp_path,
        *CLOCK,
        parameter("level", 1, constant=True),
        *(parameter(name, 0) for name in "abc"),
        event("set_off", "a > 1", {"b": "a + 1"}),
        event("armed", "level > 0", {"a": 5}, armed=True),
        event("not_yet", "level < 0", {"c": 7}, armed=True),
    )
    solution = solve(model, [0, 1])
    assert [list(solution[x]) for x in "abc"] == [[5, 5], [6, 6], [0, 0]]
    other = solve(model, [0, 1], parameters={"level": -1})
    assert [other[x][1] for x in "abc"] == [0, 0, 7]


@pytest.mark.parametrize(("early", "expected"), [(True, [2, 1]), (False, [2, 2])])
@pytest.mark.parametrize("condition", ["time > 1", "x > 1"])
def test_simultaneous_events_can_use_the_values_at_their_trigger(
    tmp_path, condition, early, expected
):
    model = load(
        tmp_path,
        *CLOCK,
        parameter("a", 1),
        parameter("b", 2),
        event("first", condition, {"a": "b"}, early=early),
        event("second", f"2 * {condition} * 2", {"b": "a"}, early=early),
    )
    solution = solve(model, [0, 2])
    assert [solution["a"][1], solution["b"][1]] == expected


@pytest.mark.parametrize(("persistent", "expected"), [(True, 2), (False, 0)])
def test_an_event_that_is_not_persistent_lapses(tmp_path, persistent, expected):
    model = load(
        tmp_path,
        *CLOCK,
        parameter("count", 0),
        event("reset", "x > 1", {"x": 0}),
        event("tally", "x > 1", {"count": "count + 1"}, persistent=persistent),
    )
    assert solve(model, [0, 2.5])["count"][1] == expected


def test_a_new_size_keeps_the_amounts(tmp_path):
    model = load(
        tmp_path,
        compartment("cell", None, constant=False),
        species("A", initialConcentration=6),
        species("B", initialConcentration=6),
        species("C", initialConcentration=6),
        parameter("radius", 1),
        always("cell", "radius^2"),
        rate("B", "0"),
        event("grow", "time > 1", {"radius": 2, "C": 2}),
    )
    solution = solve(model, [0, 2])
    assert [solution[x][1] for x in "ABC"] == pytest.approx([1.5, 1.5, 0.5])


def test_the_past_of_a_parameter_that_an_event_sets(tmp_path):
    model = load(
        tmp_path,
        *CLOCK,
        *map(parameter, ["first", "old"]),
        parameter("k", 1),
        initially("first", "2 * k"),
        always("old", "delay(k, 1)"),
        event("change", "x > 1", {"k": 5}),
    )
    solution = solve(model, [0, 1.5, 2.5])
    assert list(solution["first"]) == [2, 2, 2] and solution["old"] == pytest.approx([1, 1, 5])


def test_events_that_never_cease_stop_the_solve(tmp_path):
    """Each gap is half the one before, so they add up to 2."""
    halving = event("halve", "x > gap", {"x": 0, "gap": "gap / 2"})
    with pytest.raises(SolverError, match="pile up") as stopped:
        solve(load(tmp_path, *CLOCK, parameter("gap", 1), halving), [0, 3])
    assert stopped.value.time == pytest.approx(2, abs=1e-3)


def test_an_event_sees_the_time_of_its_trigger(tmp_path):
    model = load(
        tmp_path,
        *(parameter(name, 0) for name in "abcd"),
        parameter("never", 1e12, constant=True),
        event("from", "time >= 2", {"a": "piecewise(10, time >= 2, 0) + floor(time)"}),
        event("after", "time > 3", {"b": "piecewise(10, time > 3, 0)"}),
        event("empty", "time >= 1 && time < 1", {"c": 1}),
        event("off", "time >= never", {"d": 1}),
    )
    solution = solve(model, [0, 1.999, 2, 4])
    assert list(solution["a"]) == [0, 0, 12, 12]
    assert [solution[x][-1] for x in "bcd"] == [10, 0, 0]


def test_a_repeated_dose_and_one_that_falls_on_it(tmp_path):
    model = load(
        tmp_path,
        *CLOCK,
        parameter("next", 1),
        parameter("seen", 0),
        event("bonus", "time >= 2", {"x": "x + 100"}),
        event("dose", "time >= next", {"seen": "x", "next": "next + 1"}),
    )
    solution = solve(model, [0, 1, 2, 3])
    assert solution["seen"] == pytest.approx([0, 1, 2, 103])
    assert list(solution["next"]) == [1, 2, 3, 4]


def test_equalities_that_a_solver_can_find(tmp_path):
    model = load(
        tmp_path,
        *CLOCK,
        *(parameter(name, 0) for name in "abc"),
        parameter("on"),
        always("on", "piecewise(1, time > 2.2, 0)"),
        event("twice", "(time == 1 || 3 == time) && x > 0", {"a": "a + 1"}),
        event("switch", "on == 1", {"b": "time"}),
        event("step", "floor(x + 0.3) == 3", {"c": "time"}),
    )
    solution = solve(model, [0, 4])
    assert [solution[x][1] for x in "abc"] == pytest.approx([2, 2.2, 2.7])
