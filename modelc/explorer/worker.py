"""Work in the background of which only the latest request matters."""

import threading
import time
from collections.abc import Callable
from typing import Any

from modelc.runtime.marching import stopping_if

Unwanted = Callable[[], bool]

# Work that is overtaken sooner may finish, or nothing would be shown until a drag ended.
GRACE_SECONDS = 0.3


class Latest:
    """Runs `work(request, unwanted)` in a thread, and hands `deliver` the request and the outcome.

    The outcome is a result or an exception. Nothing queues: when work ends, the next is that of
    the latest request. Work should ask `unwanted()` often, and end in any way once it is true.
    Any solve inside it does so by itself.
    """

    def __init__(
        self, work: Callable[[Any, Unwanted], Any], deliver: Callable[[Any, Any], None]
    ) -> None:
        self._work, self._deliver = work, deliver
        self._lock = threading.Lock()
        self._wanted: Any = None
        self._done: Any = None
        self._thread: threading.Thread | None = None

    def ask(self, request: Any) -> None:
        """Replace the request. Repeating it costs nothing, and None withdraws it."""
        with self._lock:
            self._wanted = request
            if self._thread is None and request not in (None, self._done):
                self._thread = threading.Thread(target=self._run, name="modelc page", daemon=True)
                self._thread.start()

    def rests(self, seconds: float) -> bool:
        """Wait for so long at most, and return whether all work has ended."""
        if thread := self._thread:
            thread.join(seconds)
        return self._thread is None

    def _run(self) -> None:
        while True:
            with self._lock:
                if (request := self._wanted) in (None, self._done):
                    self._thread = None
                    return
            self._attempt(request)

    def _attempt(self, request: Any) -> None:
        deadline, abandoned = time.monotonic() + GRACE_SECONDS, threading.Event()

        def unwanted() -> bool:
            wanted = self._wanted
            if wanted is None or (time.monotonic() > deadline and wanted != request):
                abandoned.set()
            return abandoned.is_set()

        try:
            with stopping_if(unwanted):
                outcome = self._work(request, unwanted)
        except Exception as error:
            outcome = error
        if not abandoned.is_set() and self._wanted is not None:
            self._done = request
            self._deliver(request, outcome)
