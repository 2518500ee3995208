"""Sequences of maxima from the logistic map, whose cascade is known exactly."""

import numpy as np
import pytest

from modelc.studies.behaviour import Window, judge


def verdict(peaks, first=1000):
    peaks, ages = np.asarray(peaks), np.geomspace(first, first + len(peaks), 145)
    samples, one = np.sin(ages)[:, None], np.ones(1)
    peak_ages = first + np.arange(peaks.size)
    return judge(Window(("x",), ages, samples, one, one, 1e-5 * one, peak_ages, peaks, 0 * peaks))


def logistic(r, skip=2000, count=400, x=0.3):
    return [x := r * x * (1 - x) for _ in range(skip + count)][skip:]


@pytest.mark.parametrize(("r", "period"), [(2.9, 1), (3.2, 2), (3.5, 4), (3.56, 8), (3.835, 3)])
def test_periods(r, period):
    assert verdict(logistic(r))[:2] == ("periodic", period)


@pytest.mark.parametrize("r", [3.6, 3.7, 3.9, 4])
def test_chaos(r):
    assert verdict(logistic(r)).kind == "aperiodic"


@pytest.mark.parametrize("r", [2.99, 2.999, 3])
@pytest.mark.parametrize("skip", [0, 200, 2000])
def test_a_slowly_closing_pair_is_not_period_two(r, skip):
    assert verdict(logistic(r, skip), skip + 1)[:2] in [("undecided", 0), ("periodic", 1)]


def test_a_cycle_that_is_splitting_is_undecided():
    assert verdict(logistic(3.01, 0, x=1 - 1 / 3.01 + 5e-6)).kind == "undecided"


def test_fading_beats_and_chaos_that_ends_are_undecided():
    n = np.arange(400)
    assert verdict(1 + 0.2 * np.exp(-n / 1000) * np.sin(n)).kind == "undecided"
    assert verdict(logistic(3.9, count=200) + logistic(3.2, count=200)).kind == "undecided"
