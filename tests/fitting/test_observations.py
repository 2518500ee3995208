"""Which rows are used, and which interval an increment covers."""

import math

import pytest

from modelc.fitting.observations import gather
from modelc.tables import read_series


def track(t, values, increments=(), weights=1.0):
    notes = []
    series = read_series((t, values), ["y"], (0, 100))
    observations = gather(series, {"y": "x"}, increments, {"y": weights}, False, notes)
    return observations.tracks[0], " ".join(notes)


@pytest.mark.parametrize(
    ("t", "values", "intervals", "note"),
    [
        ([7, 14], [1, 1], [(0, 7), (7, 14)], ""),
        ([14, 7], [1, 1], [(0, 7), (7, 14)], ""),
        ([3, 10], [1, 1], [(0, 3), (3, 10)], ""),
        ([0, 7, 14], [1, 1, 1], [(0, 7), (7, 14)], "Left out of 'y': 1 row"),
        ([-3, 4, 11], [1, 1, 1], [(4, 11)], "Left out of 'y': 2 rows"),
        ([30, 37], [1, 1], [(23, 30), (30, 37)], "begin at t = 23"),
        ([0, 30, 37], [math.nan, 1, 1], [(0, 30), (30, 37)], "unequal"),
        ([7, 14, 21], [1, math.nan, 1], [(0, 7), (14, 21)], "no value in 1 row"),
        ([7, 14, 28], [1, 1, 1], [(0, 7), (7, 14), (14, 28)], "from 7 to 14 long"),
        ([7, 7, 14], [1, 2, 1], [(0, 7), (0, 7), (7, 14)], "not added up"),
    ],
)
def test_the_intervals_of_increments(t, values, intervals, note):
    found, notes = track(t, values, ["y"])
    assert list(zip(found.since, found.t, strict=True)) == intervals
    assert note in notes if note else not notes


def test_levels_keep_the_start_and_lose_what_is_before_it():
    found, notes = track([-1, 0, 2, 3], [5, 6, 7, 8], weights=[1, 1, 0, 2])
    assert (found.t.tolist(), found.values.tolist()) == ([0, 3], [6, 8])
    assert found.weights.tolist() == [1, 2]
    assert "1 row dated before the start" in notes


@pytest.mark.parametrize(
    ("values", "note"), [([0, 0], "Every value"), ([3, -999], "code"), ([-5, -99], "")]
)
def test_values_that_may_not_be_measurements_are_noted(values, note):
    notes = track([1, 2], values)[1]
    assert note in notes if note else not notes
