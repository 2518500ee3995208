"""Limits hold in the public functions, which threads may call at once."""

import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath
import pytest
import sympy as sp

import modelc
from modelc import limits
from modelc.analysis.equilibria import find_equilibria
from modelc.claims import Identity, Inequality
from modelc.control import certify
from tests.analysis.textbook import make

x, y, a, b = sp.symbols("x y a b")
ADDITION = Identity(sp.sin(a + b), sp.sin(a) * sp.cos(b) + sp.cos(a) * sp.sin(b), samples=10)


def test_threads_agree_and_leave_no_trace():
    model = make({x: 2 * sp.tanh(a) - x**2}, {a: 0.7}, claims=[ADDITION])

    def work(k):
        if k % 3 == 0:
            return [(v.verdict, v.method) for v in modelc.verify(model)] == [("holds", "proved")]
        if k % 3 == 1:
            return [e.stability for e in modelc.analyse(model).equilibria] == ["stable", "unstable"]
        return certify(make({x: 2 * sp.tanh(x) - x})).holds is False

    def state():
        return mpmath.mp.prec, flint.ctx.prec, warnings.filters[:]

    before, interval = state(), sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert all(pool.map(work, range(12)))
    finally:
        sys.setswitchinterval(interval)
    assert state() == before


def test_a_verdict_says_when_a_limit_ended_its_proof(monkeypatch):
    def endless(*_):
        while True:
            pass

    monkeypatch.setattr("modelc.claims.checks.formulas.are_equal", endless)
    monkeypatch.setitem(limits.SECONDS, "proving a claim", 0.01)
    (verdict,) = modelc.verify(make({x: -x}, claims=[ADDITION]))
    assert verdict.method.startswith("sampled") and "cut short after 0.01 s" in verdict.computed


def test_a_pause_changes_no_verdict(monkeypatch):
    monkeypatch.setattr("modelc.claims.checks.formulas.are_equal", lambda *_: not time.sleep(0.3))
    monkeypatch.setitem(limits.SECONDS, "proving a claim", 0.1)
    assert modelc.verify(make({x: -x}, claims=[ADDITION]))[0].method == "proved"


def test_a_tower_of_exponentials_is_undecided():
    claim = Inequality(sp.sin(sp.exp(sp.exp(a))) < 0.5, over={a: [25]})
    assert modelc.verify(make({x: -x}, claims=[claim]))[0].verdict == "undecided"


def test_algebra_too_large_for_one_call_gives_way_to_a_search(monkeypatch):
    def side(own, other):
        return 1.0234567891234567 * hill(own) + 0.9876543219876543 * (1 - hill(other)) - own

    def hill(u):
        return u**6 / (0.5123456789123457**6 + u**6)

    monkeypatch.setattr("modelc.runtime.rest.STARTS", 10)
    found = find_equilibria(make({x: side(x, y), y: side(y, x)}))
    assert not found.complete and "limits of size" in found.notes[0] and found.points
    for point in found.points:
        assert float(side(x, y).subs(point.state)) == pytest.approx(0, abs=1e-12)
