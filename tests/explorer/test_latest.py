import threading
import time

from modelc.explorer import worker as latest
from modelc.explorer.worker import Latest
from tests.explorer.models import module


def test_only_the_latest_request_follows_quick_work(monkeypatch):
    monkeypatch.setattr(latest, "GRACE_SECONDS", 60)
    begun, free, delivered = threading.Event(), threading.Event(), []

    def work(request, unwanted):
        begun.set()
        free.wait(30)
        return unwanted()

    worker = Latest(work, lambda *outcome: delivered.append(outcome))
    worker.ask(1)
    begun.wait(30)
    for request in range(2, 100):
        worker.ask(request)
    free.set()
    assert worker.rests(30)
    worker.ask(99)
    assert worker.rests(30) and delivered == [(1, False), (99, False)]


def test_slow_work_is_abandoned_and_a_failure_is_delivered():
    begun, delivered = threading.Event(), []

    def work(request, unwanted):
        begun.set()
        while request == "endless" and not unwanted():
            time.sleep(0.01)
        return 1 / len(request)

    worker = Latest(work, lambda request, outcome: delivered.append((request, type(outcome))))
    worker.ask("endless")
    begun.wait(30)
    for request in ("", "a"):
        worker.ask(request)
        assert worker.rests(30)
    assert delivered == [("", ZeroDivisionError), ("a", float)]


def test_a_solve_anywhere_in_the_work_is_abandoned(monkeypatch):
    monkeypatch.setattr(latest, "GRACE_SECONDS", -1)
    solved = []

    def work(request, unwanted):
        worker.ask("later")
        module().solve()
        solved.append(request)

    worker = Latest(work, lambda *_: None)
    worker.ask("earlier")
    assert worker.rests(300) and solved == ["later"]
