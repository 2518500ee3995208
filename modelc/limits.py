"""The one way to bound work: by the CPU time of its thread, or by its size.

Neither depends on how busy the machine is. A limit on time cannot cut short one call into C, so
whatever calls FLINT or raises a big integer to a power checks sizes first, and raises `TooLarge`.
"""

import ctypes
import functools
import gc
import math
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import ParamSpec, TypeVar

import mpmath

from modelc.errors import ModelcError, Note

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Every limit of time, in seconds of CPU. Where one ends some work, the result says so.
SECONDS = {
    "step": 10.0,  # Of an analysis, unless it is listed here.
    "exact equilibria": 10.0,
    "search for equilibria": 5.0,
    "closed forms of equilibria": 3.0,  # For each of two ways to find them.
    "local stability": 10.0,
    "crossings": 10.0,  # Hopf points and critical orders.
    "closed form of R0": 4.0,
    "global proof": 8.0,  # For one equilibrium,
    "global proof in symbols": 1.5,  # within which each try in symbols has this.
    "run for R0": 600.0,
    "headlines": 3.0,  # What `modelc build` prints.
    "seeds of branches": 1.5,  # By algebra, in all,
    "seeds at one value": 0.2,  # and this much more for each value of the parameter.
    "one branch": 60.0,
    "normal form": 20.0,
    "preparing a claim": 30.0,
    "testing a claim": 290.0,
    "proving a claim": 10.0,
    "control design": 60.0,
    "control certificate": 30.0,
    "study in a report": 30.0,
    "summary of a report": 60.0,
    "checking SBML": 2.0,  # These two are for a small file, and grow with its size.
    "reading SBML": 3.0,
}
# Work that holds limited parts gets their sum, so it is never ended while one of them has time.
PARTS = {
    "equilibria": (
        *("step", "exact equilibria", "search for equilibria", "local stability", "crossings"),
        *("closed forms of equilibria", "closed forms of equilibria"),
    ),
    "R0": ("step", "closed form of R0"),
    "global stability": ("global proof", "global proof"),
    "claim": ("testing a claim", "proving a claim"),
}

Item = TypeVar("Item")
_POLL_SECONDS = 0.02
_REPEAT_SECONDS = 0.2  # A bare `except` or a finaliser may swallow an interruption.
# Interrupted, these could keep a lock for ever, or free machine code twice.
_FRAGILE = ("importlib._bootstrap", "threading", "logging", "llvmlite.binding.executionengine")
_WEAK = ("weakref", "_weakrefset")  # Their callbacks are finalisers too.

_here = threading.local()
_turn = threading.RLock()


class OutOfTime(Exception):
    """The work did not finish within its limit."""


class TooLarge(Exception):
    """An exact computation outgrew its limit of size."""


class _Expired(BaseException):
    """Passes through `except Exception` in the work."""


def within(
    seconds: float, work: Callable[[], Result], unwanted: Callable[[], bool] = lambda: False
) -> Result:
    """Return `work()`, or raise OutOfTime once it has used `seconds` of this thread's CPU time.

    Limits can nest, and work in any thread. The caller must say in its result what was cut short.
    The outermost one also ends once `unwanted()` is true, which it must then stay.
    """
    if watchdog := getattr(_here, "watchdog", None):
        return watchdog.limit(seconds, work)
    watchdog = _Watchdog(unwanted)
    try:
        _here.watchdog = watchdog
        watchdog.start()
        return watchdog.limit(seconds, work)
    finally:
        _here.watchdog = None
        watchdog.dismissed.set()


def seconds(limit: str) -> float:
    """Return an entry of SECONDS, or the sum of those that PARTS lists."""
    return sum(SECONDS[part] for part in PARTS.get(limit, (limit,)))


def each_within(
    limit: float, work: Callable[[Item], Result], items: Iterable[Item]
) -> list[Result]:
    """Return the results for as many of the items as can be done within one limit."""
    done: list[Result] = []
    with suppress(OutOfTime):
        within(limit, lambda: done.extend(map(work, items)))
    return done


def attempt(
    work: Callable[[], Result],
    limit: float = math.inf,
    unwanted: Callable[[], bool] = lambda: False,
) -> tuple[Result | None, Note | None]:
    """Return what `work` gives, or else why it gave nothing, as the end of a sentence."""
    try:
        return within(limit, work, unwanted) if limit < math.inf else work(), None
    except OutOfTime as error:
        return None, Note(f"{error}.", "cut short")
    except TooLarge:
        return None, Note("the algebra outgrew its limits of size.", "cut short")
    except ModelcError as error:
        return None, Note(str(error), "refused")
    except Exception as error:  # sympy, LAPACK and matplotlib fail in more ways than can be listed.
        return None, Note(f"it failed with {error!r}.", "failed")


def charge(seconds: float) -> None:
    """Count work that other threads did for this one against its limits, and enforce those.

    A thread that only waits is never interrupted, so it calls this between its waits.
    """
    if watchdog := getattr(_here, "watchdog", None):
        watchdog.charge(seconds)


class _Watchdog(threading.Thread):
    """Interrupts the thread that made it, between two bytecodes, when a deadline has passed.

    It serves all of that thread's nested limits, so none is running while it starts or stops.
    """

    def __init__(self, unwanted: Callable[[], bool]) -> None:
        super().__init__(name="modelc budget", daemon=True)
        self._unwanted = unwanted
        self.dismissed = threading.Event()
        self._worker, self._own_clock, self._charged = threading.get_ident(), _cpu_clock(), 0.0
        self._deadlines: list[float] = []
        self._firing = threading.Lock()

    def limit(self, seconds: float, work: Callable[[], Result]) -> Result:
        depth = len(self._deadlines)
        try:
            try:
                self._deadlines.append(self._clock() + seconds)
                return work()
            finally:
                # Interruptions land only at calls and loops, so these two lines always run.
                del self._deadlines[depth:]
                with self._firing:
                    self._is_late()  # One that was under way lands in this call at the latest.
        except _Expired:
            if self._is_late():  # An outer limit has ended.
                raise
            raise OutOfTime(f"no result within {seconds:g} s") from None

    def charge(self, seconds: float) -> None:
        self._charged += seconds
        if self._is_late():
            raise _Expired

    def _clock(self) -> float:
        return self._own_clock() + self._charged

    def run(self) -> None:
        fired, again = 0.0, 0.0
        while not self.dismissed.wait(_POLL_SECONDS):
            with self._firing:
                if not self._is_late() or self._is_fragile():
                    continue
                due = min(self._deadlines, default=fired)
                if due != fired or self._clock() > again:
                    fired, again = due, self._clock() + _REPEAT_SECONDS
                    worker, error = ctypes.c_ulong(self._worker), ctypes.py_object(_Expired)
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, error)

    def _is_late(self) -> bool:
        deadlines = self._deadlines[:]
        return bool(deadlines) and (self._clock() >= min(deadlines) or self._unwanted())

    def _is_fragile(self) -> bool:
        """Tell whether the innermost work is in an import, or in code that handles locks.

        So it is in a finaliser or a callback of the collector, where Python would only print the
        interruption. A long collection makes the callback after it a likely place to be found.
        """
        callbacks = [getattr(callback, "__code__", None) for callback in gc.callbacks]
        frame = sys._current_frames().get(self._worker)
        while frame and frame.f_code is not _Watchdog.limit.__code__:
            collecting = frame.f_code.co_name == "__del__" or frame.f_code in callbacks
            if collecting or frame.f_globals.get("__name__") in _FRAGILE + _WEAK:
                return True
            frame = frame.f_back
        return False


def _cpu_clock() -> Callable[[], float]:
    """Return a clock of this thread that another can read. macOS and Windows have the process's."""
    if not hasattr(time, "pthread_getcpuclockid"):
        return time.process_time
    return functools.partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))


def sympy_locked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make threads take turns at a function that works with sympy.

    sympy evaluates by setting mpmath's global precision and putting it back, which goes wrong if
    two threads overlap or a limit interrupts it. It holds the GIL, so taking turns costs no time.
    The function must not wait for another thread.
    """

    @functools.wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with _turn:
            precision = mpmath.mp.prec
            try:
                return function(*args, **kwargs)
            finally:
                if mpmath.mp.prec != precision:
                    mpmath.mp.prec = precision

    return wrapped
