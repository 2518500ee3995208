"""Keeping machine code on disk, and linking it to the arrays that it reads.

numba's own cache raises on a full disk or a damaged file, and ignores a folder that it cannot
write to. Here a cache that fails costs only the time to compile again.
"""

import hashlib
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from llvmlite import binding, ir
from numba.core import caching, config, event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

# Users set these to debug their own code. The solver cannot run as Python, and what is compiled
# under them would be kept for later sessions.
_SETTINGS = {
    "DISABLE_JIT": 0,
    "BOUNDSCHECK": None,
    "DEBUGINFO_DEFAULT": 0,
    "EXTEND_VARIABLE_LIFETIMES": 0,
}
_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError, ValueError, IndexError, RuntimeError)


@contextmanager
def own_settings() -> Iterator[None]:
    """Set aside numba's settings for debugging, while no other thread can compile."""
    with global_compiler_lock, _ctrl_c_between_passes():
        theirs = {name: getattr(config, name) for name in _SETTINGS}
        try:
            vars(config).update(_SETTINGS)
            yield
        finally:
            vars(config).update(theirs)


class _HeldCtrlC(event.Listener):
    """Holds Ctrl-C back, and hands it to `handler` when one of numba's passes starts."""

    def __init__(self, handler: Callable[..., Any]) -> None:
        self.handler = handler
        self.held: list[tuple[Any, ...]] = []

    def hold(self, *signalled: Any) -> None:
        self.held.append(signalled)

    def on_start(self, _: Any = None) -> None:
        if self.held:
            self.handler(*self.held.pop())

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def _ctrl_c_between_passes() -> Iterator[None]:
    """Keep KeyboardInterrupt out of llvmlite, which may swallow it or free a module twice."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    ctrl_c = _HeldCtrlC(handler)
    signal.signal(signal.SIGINT, ctrl_c.hold)
    try:
        with event.install_listener("numba:run_pass", ctrl_c):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        ctrl_c.on_start()


def optimisation() -> str:
    """Describe the settings that stay in force and change the machine code."""
    return repr((config.OPT, config.LOOP_VECTORIZE, config.SLP_VECTORIZE))


class Jitted(CPUDispatcher):
    """What `numba.njit` makes of a function, whatever numba's settings are."""

    def __init__(self, function: Any, **options: Any) -> None:
        super().__init__(function, locals={}, targetoptions={"nopython": True, **options})

    def compile(self, signature: Any) -> Any:
        with own_settings():
            return super().compile(signature)


_InTree: Any = getattr(caching, "InTreeCacheLocator", None) or caching._InTreeCacheLocator  # 0.61


class _BesideSource(_InTree):
    def ensure_cache_path(self) -> None:
        """Accept a folder that can only be read."""


class _InstalledFiles(caching.CompileResultCacheImpl):
    _locator_classes = (_BesideSource,)


class _Installed(caching.FunctionCache):
    _impl_class = _InstalledFiles


class KeptCode(caching.NullCache):
    """A function's machine code: where numba would write it, or else beside its source."""

    def __init__(self, function: Any) -> None:
        self._writable = self._installed = None
        with suppress(*_UNUSABLE):
            self._writable = caching.FunctionCache(function)
        with suppress(*_UNUSABLE):
            self._installed = _Installed(function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for place in filter(None, (self._writable, self._installed)):
            try:
                if code := place.load_overload(signature, context):
                    return code
            except _UNUSABLE:
                _forget(place)
        return None

    def save_overload(self, signature: Any, code: Any) -> None:
        if self._writable:
            try:
                self._writable.save_overload(signature, code)
            except _UNUSABLE:
                _forget(self._writable)  # Its index may now name a file of older code.


def _forget(place: Any) -> None:
    with suppress(OSError):
        Path(place._cache_file._index_path).unlink()


# Arrays that compiled code reaches by a symbol named after their content.
#
# Such code can be cached, and compiles in a time that does not depend on the array's size. An
# object that a kernel names shows the symbol as its attribute `symbol`, which goes into the
# kernel's digest.

_linked: dict[str, NDArray[Any]] = {}  # Machine code may read these while the process lives.


def link(array: NDArray[Any]) -> str:
    """Keep a contiguous array that will not change, and return its symbol."""
    content = repr(array.dtype).encode() + array.tobytes()
    symbol = f"modelc_data_{hashlib.sha256(content).hexdigest()[:24]}"
    binding.add_symbol(symbol, _linked.setdefault(symbol, array).ctypes.data)
    return symbol


def first_item(builder: Any, symbol: str, kind: Any) -> Any:
    """Return a pointer to a linked array, whose items have the LLVM type `kind`."""
    return builder.module.globals.get(symbol) or ir.GlobalVariable(builder.module, kind, symbol)
