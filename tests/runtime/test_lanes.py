import re

import numba
import numpy as np
import pytest

from generated import sir
from modelc.runtime import jit as compiling
from modelc.runtime.collocation import Collocation, memory
from modelc.runtime.jit import entry, lowering, simd as lanes
from modelc.runtime.jit.caching import own_settings
from modelc.runtime.jit.structs import FLOATS
from modelc.runtime.pece import PredictorCorrector, stepper
from modelc.runtime.system import system_of


@entry
def exercise(table):
    a, b = lanes.load(table, (0, 1)), lanes.load(table, (1, 0))
    mixed = lanes.total(abs(a - 2 * b) / (lanes.spread(3.0) + b * b))
    return lanes.total(a), lanes.largest(a), lanes.smallest(b), mixed


def test_lanes_compute_what_numpy_does():
    table = np.random.default_rng(0).normal(size=(2, 9))
    a, b = table[0, 1:], table[1, :8]
    mixed = (abs(a - 2 * b) / (3 + b * b)).sum()
    assert exercise(table) == pytest.approx((a.sum(), a.max(), b.min(), mixed))
    assert lanes.aligned(8).ctypes.data % 64 == 0


def test_the_memory_loops_of_both_methods_multiply_whole_vectors():
    problem, _ = system_of(sir).pose()
    adaptive, fixed = Collocation(problem, 1e-6, np.ones(3)), PredictorCorrector(problem, 1.0)
    for loop, kinds, least in (
        (memory.remember, (adaptive.work.layout,), 2),
        (stepper._predict, (fixed.scheme.layout, FLOATS), 1),
    ):
        with own_settings():
            code = lowering.lower(loop, kinds, inline=True, own=True).library.get_llvm_str()
        assert len(re.findall(r"fmul[a-z ]* <8 x double>", code)) >= least


def test_a_right_side_works_on_all_the_nodes_in_one_vector():
    with own_settings():
        twin = compiling._named(system_of(sir).equations.rhs.function, (), "afresh")
        shape = compiling._WIDE_KERNEL
        code = numba.cfunc(shape, pipeline_class=lowering.ForWideKernel, error_model="numpy")(twin)
    assert re.search(r"fmul <8 x double>", code.inspect_llvm())
