import gc
import importlib
import pickle
import sys
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import mpmath
import pytest

from modelc import limits
from modelc.errors import UsageError, of_kind
from modelc.limits import OutOfTime, sympy_locked, within


def stubborn():
    while True:
        try:
            sum(range(1000))
        except Exception:
            continue


def test_work_that_finishes_gives_its_result_or_its_error():
    assert within(60, lambda: 3) == 3
    with pytest.raises(ZeroDivisionError):
        within(60, lambda: 1 / 0)


def test_endless_work_is_stopped():
    with pytest.raises(OutOfTime):
        within(0.05, stubborn)


def test_an_outer_limit_passes_through_an_inner_one():
    with pytest.raises(OutOfTime, match=r"0\.05 s"):
        within(0.05, lambda: within(60, stubborn))


def test_waiting_costs_nothing():
    assert within(0.05, lambda: time.sleep(0.3) or "done") == "done"


@pytest.mark.skipif(not hasattr(time, "pthread_getcpuclockid"), reason="No clock for a thread.")
def test_another_threads_work_costs_nothing():
    with ThreadPoolExecutor(1) as pool:
        busy = pool.submit(within, 0.3, stubborn)
        assert isinstance(within(0.1, busy.exception), OutOfTime)


def test_an_inner_limit_leaves_the_outer_work_running():
    def work():
        with pytest.raises(OutOfTime, match=r"0\.01 s"):
            within(0.01, stubborn)
        return sum(range(10**6))

    assert within(60, work) == 10**6 * (10**6 - 1) // 2


def test_a_swallowed_interruption_comes_again():
    def work():
        with suppress(BaseException):
            stubborn()
        stubborn()

    with pytest.raises(OutOfTime):
        within(0.01, work)


def test_a_limit_may_end_while_inner_ones_start_and_stop(monkeypatch):
    def work():
        while True:
            with suppress(OutOfTime):
                within(1e-5, lambda: sum(range(50)))

    def attempt(k):
        with pytest.raises(OutOfTime, match=r"0\.002"):
            within(0.002 + k * 1e-6, work)

    monkeypatch.setattr(limits, "_POLL_SECONDS", 1e-4)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(attempt, range(100), timeout=120))


def test_an_import_is_not_cut_in_half(tmp_path, monkeypatch):
    source = "import time\nend = time.thread_time() + 0.15\nwhile time.thread_time() < end: pass\n"
    (tmp_path / "slow_to_import.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(OutOfTime):
        within(0.01, lambda: (importlib.import_module("slow_to_import"), stubborn()))
    assert sys.modules.pop("slow_to_import")


def test_threads_that_take_turns_keep_their_precision():
    @sympy_locked
    def work(digits):
        mpmath.mp.dps = digits
        time.sleep(0.005)
        return mpmath.mp.dps

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(20, 36))) == list(range(20, 36))
    assert mpmath.mp.prec == 53


@pytest.mark.parametrize("kind", ["callback", "finaliser"])
def test_the_collectors_code_is_not_interrupted(kind, monkeypatch):
    """Python would print the interruption there as an ignored exception."""
    ignored = []
    monkeypatch.setattr(sys, "unraisablehook", ignored.append)

    def slow(*_):
        end = time.process_time() + 0.15
        while time.process_time() < end:
            pass

    class Litter:
        def __del__(self):
            slow()

    def work():
        gc.collect(0) if kind == "callback" else Litter()
        stubborn()

    gc.callbacks.append(slow)
    try:
        with pytest.raises(OutOfTime):
            within(0.05, work)
    finally:
        gc.callbacks.remove(slow)
    assert not ignored


def test_a_weak_references_callback_is_not_interrupted():
    finished = []

    def slow():
        end = time.thread_time() + 0.5
        while time.thread_time() < end:
            pass
        finished.append(True)

    def work():
        held.clear()
        stubborn()

    held = [set()]
    weakref.finalize(held[0], slow)
    with pytest.raises(OutOfTime):
        within(0.2, work)
    assert finished


def test_work_ends_once_it_is_unwanted_even_inside_another_limit():
    begun = []

    def forgiving():
        with suppress(OutOfTime):
            within(60, lambda: begun.append(True) or stubborn())

    with pytest.raises(OutOfTime):
        within(60, forgiving, unwanted=lambda: bool(begun))


def test_a_limit_keeps_the_items_that_are_done():
    def square_or_hang(x):
        return x * x if x < 3 else stubborn()

    assert limits.each_within(1, square_or_hang, range(5)) == [0, 1, 4]


def test_a_limit_with_parts_is_their_sum(monkeypatch):
    before = limits.seconds("claim")
    monkeypatch.setitem(limits.SECONDS, "proving a claim", limits.seconds("proving a claim") + 7)
    assert limits.seconds("claim") == before + 7
    assert not limits.PARTS.keys() & limits.SECONDS.keys()


def raising(error):
    def work():
        raise error

    return work


@pytest.mark.parametrize(
    ("work", "seconds", "kind"),
    [
        (stubborn, 0.01, "cut short"),
        (raising(limits.TooLarge()), 60, "cut short"),
        (raising(UsageError("no result within 1 s")), 60, "refused"),
        (raising(KeyError()), 60, "failed"),
    ],
)
def test_a_failure_becomes_a_note_whose_kind_is_not_its_wording(work, seconds, kind):
    result, note = limits.attempt(work, seconds)
    assert result is None
    assert of_kind(["a remark", pickle.loads(pickle.dumps(note))], kind) == [note]
