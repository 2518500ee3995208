"""Records that Python and compiled code share, and that pass between functions as one pointer.

numba passes a tuple of arrays as hundreds of scalars, which is slow to compile and slow to call.
A `Struct` is a C structure of numbers, other structs and bare pointers to arrays. Python reads an
array field as the numpy array that it stored there. Compiled code indexes it, and checks no bounds:

    Floats, Integers    a[i]
    Rows                a[i] is the lanes of row i, and a[i, j] one of them
"""

import ctypes
import operator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global, signature
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from modelc.runtime.jit.simd import LANES, WIDTH, aligned, as_vector

AnyStruct = TypeVar("AnyStruct", bound="Struct")
_WORD = ir.IntType(64)


class Pointer(types.Type):
    """The type, in compiled code, of an array whose items lie `stride` numbers apart."""

    def __init__(self, name: str, number: Any, item: Any, stride: int) -> None:
        super().__init__(name=f"modelc.{name}")
        self.number, self.item, self.stride = number, item, stride


class Layout(types.Type):
    """The type of a struct in compiled code. Every field takes eight bytes."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        super().__init__(name=f"modelc.{name}")
        self.fields = fields


FLOATS = Pointer("Floats", types.float64, types.float64, 1)
ROWS = Pointer("Rows", types.float64, LANES, WIDTH)
COLUMN = Pointer("Column", types.float64, types.float64, WIDTH)  # One node's values among Rows.

Floats = Annotated[Any, FLOATS]
Integers = Annotated[Any, Pointer("Integers", types.int64, types.int64, 1)]
Rows = Annotated[Any, ROWS]

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}


class _Kept:
    """A field that points to an array or a struct, and keeps it alive for Python to read."""

    def __init__(self, name: str, kind: Any) -> None:
        self.name, self.slot = name, f"_{name}"
        self.dtype = np.dtype(str(kind.number)) if isinstance(kind, Pointer) else None

    def __set__(self, struct: "Struct", value: Any) -> None:
        struct.__dict__[self.name] = value
        if self.dtype is None:
            address = ctypes.addressof(value)
        elif value.dtype != self.dtype:
            raise TypeError(f"{self.name} cannot point to an array of {value.dtype}.")
        else:
            try:  # This way takes a third of the time, but only some arrays.
                address = ctypes.addressof(ctypes.c_char.from_buffer(value))
            except (TypeError, ValueError):
                if not value.flags.c_contiguous:
                    raise
                address = value.ctypes.data
        setattr(struct, self.slot, address)


if TYPE_CHECKING:
    from _ctypes import _PyCStructType as _StructType
else:
    _StructType = type(ctypes.Structure)


class _Declared(_StructType):
    def __init__(cls, name: str, *rest: Any) -> None:
        super().__init__(name, *rest)
        if name == "Struct":
            return
        kinds = {field: _kind(hint) for field, hint in cls.__annotations__.items()}
        kept = [field for field, kind in kinds.items() if isinstance(kind, Pointer | Layout)]
        cls.layout = Layout(name, kinds)
        cls._fields_ = [
            (f"_{field}", ctypes.c_uint64)
            if field in kept
            else (field, ctypes.c_double if kind == types.float64 else ctypes.c_int64)
            for field, kind in kinds.items()
        ]
        for field in kept:
            setattr(cls, field, _Kept(field, kinds[field]))


def _kind(hint: Any) -> Any:
    return _SCALARS.get(hint) or getattr(hint, "layout", None) or hint.__metadata__[0]


class Struct(ctypes.Structure, metaclass=_Declared):
    """Subclasses declare their fields by annotations. Numbers start as 0."""

    layout: ClassVar[Layout]


def allocate(kind: type[AnyStruct], size: int, **sizes: int) -> AnyStruct:
    """Make a struct whose arrays are zeros, of `size` items each unless `sizes` says otherwise."""
    struct = kind()
    for field, pointer in kind.layout.fields.items():
        count = sizes.get(field, size)
        if pointer == ROWS:
            setattr(struct, field, aligned(count, WIDTH))
        elif isinstance(pointer, Pointer):
            setattr(struct, field, np.zeros(count, str(pointer.number)))
    return struct


@register_model(Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pointer) -> None:
        super().__init__(manager, kind, manager.lookup(kind.number).get_value_type().as_pointer())


@register_model(Layout)
class _LayoutModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Layout) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


def _tagged(builder: Any, access: Any, group: str) -> Any:
    """Tell LLVM that memory is reached under one name only, so that it can keep it in registers."""
    add = builder.module.add_metadata
    kind = add([group, add(["modelc"]), _WORD(0)])
    access.set_metadata("tbaa", add([kind, kind, _WORD(0)]))
    return access


@infer_getattr
class _Fields(AttributeTemplate):
    key = Layout

    def generic_resolve(self, layout: Layout, field: str) -> Any:
        return layout.fields.get(field)


def _field(context: Any, builder: Any, layout: Layout, struct: Any, field: str) -> tuple[Any, Any]:
    kind = layout.fields[field]
    stored = types.int64 if kind == types.boolean else kind
    word = builder.gep(struct, [_WORD(list(layout.fields).index(field))], inbounds=True)
    return builder.bitcast(word, context.get_value_type(stored).as_pointer()), stored


@lower_getattr_generic(Layout)
def _get_field(context: Any, builder: Any, layout: Layout, struct: Any, field: str) -> Any:
    place, stored = _field(context, builder, layout, struct, field)
    value = _tagged(builder, builder.load(place), f"{layout}.{field}")
    return context.cast(builder, value, stored, layout.fields[field])


@lower_setattr_generic(Layout)
def _set_field(context: Any, builder: Any, kinds: Any, values: Any, field: str) -> None:
    place, stored = _field(context, builder, kinds.args[0], values[0], field)
    value = context.cast(builder, values[1], kinds.args[1], stored)
    _tagged(builder, builder.store(value, place), f"{kinds.args[0]}.{field}")


def _indexing(array: Any, index: Any) -> tuple[Any, Any]:
    """Return the types of an index and of what it finds."""
    if isinstance(index, types.BaseTuple):
        return types.UniTuple(types.int64, 2), array.number
    return types.int64, array.item


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        if not isinstance(arguments[0], Pointer):
            return None
        index, item = _indexing(*arguments)
        return signature(item, arguments[0], index)


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        if not isinstance(arguments[0], Pointer):
            return None
        index, item = _indexing(*arguments[:2])
        return signature(types.none, arguments[0], index, arguments[2] if item == LANES else item)


def _place(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    paired = isinstance(kinds[1], types.BaseTuple)
    row, *column = cgutils.unpack_tuple(builder, values[1]) if paired else [values[1]]
    place = values[0]
    for offset in (builder.mul(row, _WORD(kinds[0].stride), flags=("nsw",)), *column):
        place = builder.gep(place, [offset], inbounds=True)
    return builder.bitcast(place, context.get_value_type(_indexing(*kinds[:2])[1]).as_pointer())


@lower_builtin(operator.getitem, Pointer, types.Any)
def _get_item(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    place = _place(context, builder, kinds.args, values)
    return _tagged(builder, builder.load(place, align=8), str(kinds.args[0].number))


@lower_builtin(operator.setitem, Pointer, types.Any, types.Any)
def _set_item(context: Any, builder: Any, kinds: Any, values: Any) -> None:
    place, value = _place(context, builder, kinds.args, values), values[2]
    if _indexing(*kinds.args[:2])[1] == LANES:
        value = as_vector(context, builder, value, kinds.args[2])
    _tagged(builder, builder.store(value, place, align=8), str(kinds.args[0].number))


def _view(kind: Pointer) -> Any:
    def generate(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
        return builder.gep(values[0], [values[1]], inbounds=True)

    return intrinsic(lambda _, array, first: (kind(array, types.int64), generate))


floats_from = _view(FLOATS)  # (array, first): its numbers from the `first` on,
rows_from = _view(ROWS)  # or the same as rows.
