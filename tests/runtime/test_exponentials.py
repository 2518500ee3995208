import math

import numpy as np
from hypothesis import given, strategies as st

from modelc.runtime.exponentials import SLOWEST, exponential_weights, shortest_sum


@given(power=st.floats(1e-3, 1))
def test_the_sum_matches_the_kernel_over_twelve_decades(power):
    rates = SLOWEST * 2 ** (np.arange(104) / 2)
    lasting, weights = exponential_weights(power, rates)
    t = np.geomspace(1e-12, 1, 200)
    approximation = lasting + np.exp(-np.outer(t, rates)) @ weights
    assert abs(approximation * math.gamma(power) * t ** (1 - power) - 1).max() < 1e-10


@given(power=st.floats(1e-9, 1) | st.just(1 - 1e-15), span=st.floats(0.5, 9).map(lambda p: 10**p))
def test_the_shortest_sum_matches_the_kernel(power, span):
    rates, weights = shortest_sum(power, span)
    t = np.geomspace(1, span, 200)
    approximation = np.exp(-np.outer(t, rates)) @ weights
    assert abs(approximation * math.gamma(power) * t ** (1 - power) - 1).max() < 1e-11
