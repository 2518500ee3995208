"""Counts as agencies publish them become the right count for the right interval."""

import datetime as dt
import math
import re

import numpy as np
import pytest

from modelc import UsageError
from modelc.fitting.estimation import observations_in
from modelc.fitting.likelihoods import Poisson
from modelc.fitting.observations import Counting
from modelc.runtime.system import system_of
from modelc.tables import Reading
from tests.fitting.models import built

MONDAY = dt.date(2021, 1, 4)


def days(*numbers):
    return [MONDAY + dt.timedelta(int(number)) for number in numbers]


def read(data, increments="n", **options):
    own = {key: options.pop(key) for key in vars(Counting()) if key in options}
    reading = Reading(count_rows=own.get("count_rows"), **options)
    system, observe = system_of(built("line")), {next(k for k in (*data, "n") if "n" in k): "x"}
    return observations_in(
        data, system, observe, increments, None, Poisson, reading, Counting(**own)
    )


def counts(data, **options):
    (track,) = read(data, **options).observations.tracks
    return list(zip(track.since, track.t, track.values, strict=True))


TOTALS = {"cumulative": ["n"]}
CASES = {
    "totals": ({"t": [0, 2, 3, 5], "n": [4, 6, math.nan, 9]}, TOTALS, [(0, 2, 2), (2, 5, 3)]),
    "totals from a later date": (
        {"t": [1, 2, 3, 4], "n": ["<5", 6, 9, 99]},
        {**TOTALS, "first": 3, "last": 3},
        [(2, 3, 3)],
    ),
    "totals by week": ({"t": ["2021-W01", "2021-W02"], "n": [4, 9]}, TOTALS, [(7, 14, 5)]),
    "weeks": ({"t": ["2021-W01", "2021-W03"], "n": [4, 9]}, {}, [(0, 7, 4), (14, 21, 9)]),
    "months": ({"t": ["2021-02", "2021-03"], "n": [4, 9]}, {}, [(0, 28, 4), (28, 59, 9)]),
    "by their start": ({"t": days(0, 7), "n": [4, 2]}, {"dated": "start"}, [(0, 7, 4), (7, 14, 2)]),
    "in weeks": ({"t": days(0, 7, 21), "n": [1, 4, 2]}, {"unit": "week"}, [(0, 1, 4), (1, 3, 2)]),
    "provinces": (
        {"t": [0, 1, 0, 1], "part": list("aabb"), "n": [1, 3, 10, 30]},
        {**TOTALS, "add_rows": True},
        [(0, 1, 22)],
    ),
    "days into weeks": (
        {"t": days(*range(-1, 24)), "n": [9, *[1] * 7, 1, "X", *[1] * 5, *[2] * 10]},
        {"period": "week"},
        [(0, 7, 7), (14, 21, 14)],
    ),
    "days into weeks from Sunday": (
        {"t": days(*range(-2, 9)), "n": [1] * 11},
        {"period": "week", "from_sunday": True},
        [(0, 7, 7)],
    ),
    "days into months": (
        {"t": days(*range(60)), "n": [1] * 60},
        {"period": "month"},
        [(27, 55, 28)],
    ),
    "cases": (
        {"id": [1, 2, 3, 4], "date": [*days(10, 20, 10), None]},
        {"count_rows": "n", "start": MONDAY},
        [(0, 10, 2), (10, 20, 1)],
    ),
    "cases with days between": (
        {"date": [*days(2, 3), "2021-01-07 18:00"]},
        {"count_rows": "n", "start": MONDAY},
        [(0, 1, 0), (1, 2, 1), (2, 3, 2)],
    ),
    "cases by week": (
        {"week": ["2021-W01", "2021-W04", "2021-W01"]},
        {"count_rows": "n"},
        [(0, 7, 2), (7, 21, 0), (21, 28, 1)],
    ),
    "a correction left out": (
        {"t": [1, 2, 3], "n": [10, -8, 5]},
        {"corrections": "drop"},
        [(0, 1, 10), (2, 3, 5)],
    ),
    "a correction spread": (
        {"t": [1, 2, 3, 4], "n": [10, 30, -8, 5]},
        {"corrections": "spread"},
        [(0, 1, 8), (1, 2, 24), (3, 4, 5)],
    ),
    "withheld": ({"t": [1, 2, 3], "n": ["*", "<5", 7]}, {"missing": "<5"}, [(2, 3, 7)]),
}


@pytest.mark.parametrize("case", CASES)
def test_each_count_has_its_interval(case):
    data, options, expected = CASES[case]
    assert counts(data, **options) == expected


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ({"t": [1, 2], "n": [3, -1]}, {}, "--corrections drop.*--corrections spread"),
        ({"t": [1, 2], "n": [3, -9]}, {"corrections": "spread"}, "more than all the earlier"),
        ({"t": [1, 2], "n": [3, "<5"]}, {}, "--missing"),
        ({"t": [1, 1, 2, 2], "r": list("abab"), "n": [1, 2, 3, 4]}, TOTALS, "--where 'r=a'"),
        ({"date": days(1, 2)}, {}, "--count-rows n"),
        ({"t": [1, 2], "n": [3, 1]}, {"count_rows": "n"}, "--add-rows"),
        ({"t": [1, 2], "n": [3, 1]}, {"period": "week"}, "one whole week"),
        ({"t": [1, 2], "n": [3, 1]}, {"period": "week", "increments": ()}, "needs counts"),
    ],
)
def test_a_refusal_gives_the_option(data, options, cause):
    with pytest.raises(UsageError, match=cause):
        read(data, **options)


T, WAVE = np.arange(1, 13), np.array([1, 3, 9, 20, 35, 40, 33, 21, 11, 6, 2, 1])
REGIONS = {"t": [*T, *T], "area": ["a b"] * 12 + ["c"] * 12, "n": [*WAVE, *WAVE]}


@pytest.mark.parametrize(
    ("data", "options", "mend"),
    [
        ({"t": T, "n": WAVE.cumsum()}, {}, "--cumulative n"),
        ({"t": T, "n": WAVE}, {**TOTALS, "corrections": "drop"}, "--increments n"),
        ({"t": T, "new": WAVE}, {"increments": ()}, "--increments new"),
        (REGIONS, {}, "--where 'area=a b'.*--by area.*--add-rows"),
        ({"t": [f"2021-{m:02}-01" for m in T], "n": WAVE}, {}, "--dated start"),
        ({"t": T, "n": WAVE}, {}, None),
        (REGIONS, {"by": "area"}, None),
        ({"t": [*T, *T], "replicate": [1] * 12 + [2] * 12, "n": [*WAVE, *WAVE]}, {}, None),
    ],
)
def test_a_table_that_is_not_what_the_call_says_gets_a_warning(data, options, mend):
    warnings = read(data, **options).warnings
    assert [bool(re.search(mend, warning)) for warning in warnings] == [True] * bool(mend)


def test_a_group_without_values_is_left_out():
    found = read(REGIONS | {"n": [*WAVE, *"X" * 12]}, by="area")
    assert found.observations.groups == ["a b"] and "'n[c]' has no value" in found.notes[-1]
