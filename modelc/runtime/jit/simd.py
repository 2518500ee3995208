"""Eight floats that compiled code treats as one value.

The steppers' loops are too short for the compiler to vectorise well, so they say it outright.
LLVM maps the type to whatever registers the processor has. Lanes mix with scalars under + - * /
and **, and take `abs` and numpy's commonest functions. Nothing here checks bounds: arrays are
padded to whole lanes by those who make them.
"""

import ctypes
import itertools
import math
import operator
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 8
Lanes = Any  # For annotations: the type exists in compiled code only.

# A product and a sum may become one instruction. In a model, that would spoil exact cancellation.
FUSING: ContextVar[tuple[str, ...]] = ContextVar("FUSING", default=("contract",))

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="modelc.Lanes")


LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def padded(count: int) -> int:
    """Round `count` up to whole lanes."""
    return -(-count // WIDTH) * WIDTH


def aligned(*shape: int) -> NDArray[np.float64]:
    """Return zeros that start on a cache line, so that no whole lane straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + WIDTH)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) // memory.itemsize % WIDTH
    return memory[skip : skip + size].reshape(shape)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    )


def as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Return the LLVM value of lanes, or of a scalar in every lane."""
    if kind == LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, _INDEX(0))
    return _shuffle(builder, first, [0] * WIDTH)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the eight floats that start at `array[index]`, where `index` is a tuple."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        pairs = zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True)
        indices = [context.cast(builder, place, kind, types.intp) for place, kind in pairs]
        first = cgutils.get_item_pointer(context, builder, array, view, indices)
        return builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=8, typ=_VECTOR)

    fits = array.layout == "C" and array.dtype == types.float64 and array.ndim == len(index)
    return (LANES(array, index), generate) if fits else None


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Return a scalar in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return as_vector(context, builder, values[0], signature.args[0])

    return LANES(value), generate


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, half = values[0], WIDTH // 2
        while half:
            low = _shuffle(builder, vector, list(range(half)))
            high = _shuffle(builder, vector, list(range(half, 2 * half)))
            vector, half = combine(builder, low, high), half // 2
        return builder.extract_element(vector, _INDEX(0))

    return intrinsic(lambda _, lanes: (types.float64(LANES), generate))


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smallest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def clamped(_: Any, lanes: Any, low: Any, high: Any) -> Any:
    """Return min(max(lanes, low), high), lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        x, low, high = (as_vector(context, builder, *pair) for pair in pairs)
        x = builder.select(builder.fcmp_ordered("<", x, low), low, x)
        return builder.select(builder.fcmp_ordered(">", x, high), high, x)

    return LANES(LANES, types.float64, types.float64), generate


@type_callable(abs)
def _type_abs(_: Any) -> Any:
    return lambda lanes: LANES if lanes == LANES else None


@lower_builtin(abs, _Lanes)
def _abs(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    shape = ir.FunctionType(_VECTOR, [_VECTOR])
    fabs = cgutils.get_or_insert_function(builder.module, shape, f"llvm.fabs.v{WIDTH}f64")
    return builder.call(fabs, values)


def _define(operation: Any, instruction: str) -> None:
    """Give lanes an arithmetic operator."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [as_vector(context, builder, *pair) for pair in pairs]
        return getattr(builder, instruction)(*operands, flags=FUSING.get())

    type_callable(operation)(lambda _: lambda a, b: LANES if LANES in (a, b) else None)
    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.isub, "fsub")
_define(operator.mul, "fmul")
_define(operator.imul, "fmul")
_define(operator.truediv, "fdiv")


def _lane_by_lane(function: Any, count: int) -> None:
    """Give lanes a function of `count` floats."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if function is operator.pow and isinstance(signature.args[1], types.Integer):
            shape = ir.FunctionType(_VECTOR, [_VECTOR, _INDEX])
            power = cgutils.get_or_insert_function(builder.module, shape, "llvm.powi.v8f64.i32")
            return builder.call(power, [values[0], builder.trunc(values[1], _INDEX)])
        pairs = zip(values, signature.args, strict=True)
        vectors, result = [as_vector(context, builder, *pair) for pair in pairs], _VECTOR(None)
        scalar = context.get_function(function, types.float64(*[types.float64] * count))
        for lane in map(_INDEX, range(WIDTH)):
            value = scalar(builder, [builder.extract_element(vector, lane) for vector in vectors])
            result = builder.insert_element(result, value, lane)
        return result

    def one(a: Any) -> Any:
        return LANES if a == LANES else None

    def two(a: Any, b: Any) -> Any:
        return one(a) or one(b)

    type_callable(function)(lambda _: one if count == 1 else two)
    for kinds in itertools.product((_Lanes, types.Number), repeat=count):
        if _Lanes in kinds:
            lower_builtin(function, *kinds)(generate)


for _function in (operator.neg, np.abs, np.sign, np.sqrt, np.exp, np.log, np.sin, np.cos, np.tanh):
    _lane_by_lane(_function, 1)
for _binary in (operator.pow, np.minimum, np.maximum):
    _lane_by_lane(_binary, 2)
