import re

import numba
import numpy as np
import pytest

from generated import sir
from modelc.runtime.collocation import memory
from modelc.runtime.collocation.march import Collocation
from modelc.runtime.jit import compiling, lowering, simd as lanes
from modelc.runtime.jit.caching import own_settings
from modelc.runtime.jit.compiling import entry
from modelc.runtime.jit.structs import FLOATS
from modelc.runtime.pece import PredictorCorrector, stepper
from modelc.runtime.system import system_of


@entry
def exercise(table, out):
    a, b = lanes.load(table, (0, 1)), lanes.load(lanes.shaped(table, (9,)), (1, 0))
    lanes.store(out, (0,), abs(a - 2 * b) / (lanes.spread(3.0) + b * b))
    return lanes.total(a), lanes.largest(a), lanes.smallest(b), lanes.item(table, (1, 8))


def test_lanes_compute_what_numpy_does():
    table, out = np.random.default_rng(0).normal(size=(2, 9)), lanes.aligned(8)
    a, b = table[0, 1:], table[1, :8]
    assert exercise(table, out) == pytest.approx((a.sum(), a.max(), b.min(), table[1, 8]))
    assert out == pytest.approx(abs(a - 2 * b) / (3 + b * b))
    assert out.ctypes.data % 64 == 0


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
