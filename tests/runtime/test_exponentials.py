import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from modelc.runtime.exponentials import SLOWEST, exponential_weights


@given(power=st.floats(1e-3, 1))
def test_the_sum_matches_the_kernel_over_twelve_decades(power):
    rates = SLOWEST * 2 ** (np.arange(104) / 2)
    lasting, weights = exponential_weights(power, rates)
    t = np.geomspace(1e-12, 1, 200)
    approximation = lasting + np.exp(-np.outer(t, rates)) @ weights
    assert abs(approximation * math.gamma(power) * t ** (1 - power) - 1).max() < 1e-10
