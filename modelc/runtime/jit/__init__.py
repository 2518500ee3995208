"""How models and steppers are compiled, cached and joined.

A stepper calls a model through a function's address, so it is compiled once for all models. numba
does not notice edits in the files that a cached function calls into, so every cached function
carries in its name a digest of all the source that it could depend on.
"""

import ctypes
import functools
import hashlib
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core import event
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from modelc.progress import progress_bar
from modelc.runtime.jit import lowering
from modelc.runtime.jit.caching import Jitted, KeptCode, optimisation, own_settings
from modelc.runtime.jit.structs import FLOATS, ROWS, Pointer
from modelc.runtime.modules import Origin

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so it can do without reference counts, which cost more than a
# small model's right side. Division by zero gives infinity, as in numpy.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_POINTER = types.CPointer(types.float64)
_KERNEL = types.void(types.float64, _POINTER, _POINTER, _POINTER, _POINTER)
_WIDE_KERNEL = types.void(ROWS, ROWS, ROWS, _POINTER, ROWS)
_HERE = Path(__file__).parent
_KERNEL_SOURCES = (
    *sorted(_HERE.glob("*.py")),
    *(_HERE.parent / f"{name}.py" for name in ("special", "curves", "rolled")),
)
_lock = threading.RLock()
_announced: set[str] = set()


def compiled(function: Function) -> Function:
    """Mark a function that only compiled code calls."""
    lowering.register(function, inline=False)
    return function


def inlined(function: Function) -> Function:
    """Mark a function that only compiled code calls, in an inner loop."""
    lowering.register(function, inline=True)
    return function


class entry:
    """A compiled function that Python calls with arrays. It frees the GIL.

    It is compiled at first use, and may use compiled code and constants from its own file and
    from the whole runtime.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._ready: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._ready or self._prepare(arguments))(*arguments)

    def _prepare(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        folder = Path(self.function.__code__.co_filename).parent
        with _lock, _announcing("outputs" if folder.name in ("jit", "runtime") else folder.name):
            if self._ready is None:
                twin = _named(self.function, _sources_of(self.function))
                dispatcher = Jitted(twin, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
                dispatcher._cache = KeptCode(twin)
                dispatcher.compile(tuple(map(numba.typeof, arguments)))
                self._ready = dispatcher
            return self._ready


class Part:
    """A compiled function from one struct to an integer, compiled when it is first needed.

    Python may call it, which frees the GIL, and other compiled code may `invoke` its address. It
    may use the same sources as an `entry`.
    """

    def __init__(self, function: Callable[[Any], int], purpose: str) -> None:
        self.function, self.purpose = function, purpose

    @functools.cached_property
    def address(self) -> int:
        """Where the machine code is."""
        struct, _ = self.function.__annotations__.values()
        with _lock, _announcing(self.purpose):
            twin = _named(self.function, _sources_of(self.function))
            return _address(self, twin, types.int64(struct.layout), lowering.ForPart)

    @functools.cached_property
    def run(self) -> Callable[[int], int]:
        """The function, to be called with the address of a struct."""
        return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(self.address)


def part(purpose: str) -> Callable[[Callable[[Any], int]], Part]:
    """Make a function a `Part`. The user is told its purpose while it compiles."""
    return functools.partial(Part, purpose=purpose)


class kernel:
    """A model's function `(t, y, lag, p, out)`, compiled when its address is first needed.

    It reads the states y, the delayed states lag and the parameters p, and writes to out.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self.function = function
        self._origin = Origin.of(function)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._origin.fetch, ()

    @functools.cached_property
    def address(self) -> int:
        """Where the machine code is."""
        return _address(self, _named(self.function, _KERNEL_SOURCES), _KERNEL, lowering.ForKernel)

    @functools.cached_property
    def wide_address(self) -> int:
        """Where the code is that works on eight points at once: t, y, lag and out are `Rows`."""
        twin = _named(self.function, _KERNEL_SOURCES, "wide")
        return _address(self, twin, _WIDE_KERNEL, lowering.ForWideKernel)


class lane_kernel(kernel):
    """A right side that is written for eight points at once, and so has only a `wide_address`."""

    @functools.cached_property
    def wide_address(self) -> int:
        twin = _named(self.function, _sources_of(self.function))
        return _address(self, twin, _WIDE_KERNEL, lowering.ForKernel)


def _address(owner: Any, function: Any, signature: Any, pipeline: Any) -> int:
    """Compile a C function once, however many threads ask. It lives as long as `owner`."""
    with _lock, own_settings():
        kept = vars(owner).setdefault("_machine_code", {})
        if signature not in kept:
            shape = signature.args, signature.return_type
            code: Any = CFunc(function, shape, {}, dict(_OPTIONS), pipeline)
            code._cache = KeptCode(function)
            code.compile()
            kept[signature] = code
        return int(kept[signature].address)


@functools.cache
def _runtime_sources() -> tuple[Path, ...]:
    return tuple(sorted(_HERE.parent.rglob("*.py")))


def _sources_of(function: Any) -> tuple[Path, ...]:
    return (*_runtime_sources(), Path(function.__code__.co_filename))


def _named(function: Any, sources: tuple[Path, ...], form: str = "") -> Any:
    """Return a copy of `function`, named by all that its machine code depends on."""
    code = function.__code__
    curves = [getattr(function.__globals__.get(name), "symbol", "") for name in code.co_names]
    own = code.co_code, code.co_consts, code.co_names, curves
    content = repr((*own, _digest(sources), optimisation()))
    twin = FunctionType(code, function.__globals__)
    twin.__qualname__ = f"{code.co_name}{form}_{hashlib.sha256(content.encode()).hexdigest()[:16]}"
    twin.__module__ = __name__  # numba imports this on loading, and a model's own name can vary.
    return twin


@functools.cache
def _digest(sources: tuple[Path, ...]) -> str:
    texts = (source.read_bytes() for source in sources)
    return hashlib.sha256(b"".join(texts)).hexdigest()


class _Notice(event.Listener):
    """Says what the wait is for, once a function has to be compiled, and counts the functions."""

    def __init__(self, purpose: str, stack: ExitStack) -> None:
        self.purpose, self.stack = purpose, stack
        self.count: Callable[[int], None] | None = None

    def on_start(self, _: Any) -> None:
        if self.purpose not in _announced:
            kept = "" if _announced else " Each part is compiled when first needed, and kept."
            _announced.add(self.purpose)
            print(f"modelc: compiling the solver ({self.purpose}).{kept}", file=sys.stderr)
        if self.count is None:
            self.count = self.stack.enter_context(progress_bar(None, "stages compiled"))

    def on_end(self, _: Any) -> None:
        if self.count:
            self.count(1)


@contextmanager
def _announcing(purpose: str) -> Iterator[None]:
    with ExitStack() as stack, own_settings():
        stack.enter_context(event.install_listener("numba:run_pass", _Notice(purpose, stack)))
        yield


def _call_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Call the C function at the first value with the others. An array stands for its data."""
    arguments = [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args[1:], values[1:], strict=True)
    ]
    void = signature.return_type == types.void
    shape = ir.FunctionType(ir.VoidType() if void else ir.IntType(64), [x.type for x in arguments])
    result = builder.call(builder.inttoptr(values[0], shape.as_pointer()), arguments)
    return None if void else result


def _holds_floats(array: Any) -> bool:
    if isinstance(array, types.Array):
        return bool(array.layout == "C" and array.dtype == types.float64)
    return array in (FLOATS, ROWS, _POINTER)


@intrinsic
def call(_: Any, address: Any, t: Any, y: Any, lag: Any, p: Any, out: Any) -> Any:
    """Call the kernel at `address`. Each array must be contiguous. A wide one takes times for t."""
    if all(map(_holds_floats, (y, lag, p, out))):
        time = t if isinstance(t, Pointer) else types.float64
        return types.void(types.int64, time, y, lag, p, out), _call_at
    return None


@intrinsic
def invoke(_: Any, address: Any, argument: Any) -> Any:
    """Call the `Part`, or other C function of one argument, at `address`."""
    return types.int64(types.int64, types.unliteral(argument)), _call_at


@entry
def tabulate(address: int, t: Any, y: Any, lag: Any, p: Any, out: Any) -> None:
    """Evaluate a kernel at each time in `t`; y, lag and out have one row for each."""
    for row in range(t.size):
        call(address, t[row], y[row], lag[row], p, out[row])
