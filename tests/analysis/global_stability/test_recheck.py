"""The recheck accepts the textbook's certificate for SEIR, and nothing that differs from it."""

import functools

import pytest
import sympy as sp

from modelc.analysis.equilibria import find_equilibria
from modelc.analysis.global_stability.at_equilibrium import Flow, Prover, Unproved, enclosure
from modelc.analysis.global_stability.recheck import recheck
from modelc.analysis.global_stability.search import Piece
from modelc.analysis.study import Study
from tests.analysis.families import Lam, beta, family, k, mu


@functools.cache
def seir():
    system = Study.of(family("SEIR"))
    state = dict(zip(system.x, find_equilibria(system).points[-1].state.values(), strict=True))
    flow, inward = Flow(system, state, general=True), system.equations.inward
    (S, E, I), star = system.x[:3], flow.star
    weights = {S: sp.S.One, E: sp.S.One, I: inward((mu + k) / k)}
    V = [(weight, Piece("g", x, star[x])) for x, weight in weights.items()]
    flux = inward(beta) * star[S] * star[I]
    losses = {1 / S: inward(Lam), S: inward(mu) * star[S], S * I / E: flux, E / I: flux}
    return Prover(flow), [S, E, I], V, [(amount, Piece("g", u)) for u, amount in losses.items()]


def test_the_textbook_certificate_needs_no_condition():
    prover, core, V, losses = seir()
    prover = prover.fresh()
    assert recheck(prover, core, V, losses, ())
    assert not prover.conditions


@pytest.mark.parametrize("place", range(7))
def test_an_amount_that_is_slightly_wrong_is_refused(place):
    prover, core, V, losses = seir()
    parts = [*V, *losses]
    parts[place] = (parts[place][0] * (1 + sp.Rational(1, 10**40)), parts[place][1])
    with pytest.raises(Unproved, match="recheck"):
        recheck(prover.fresh(), core, parts[:3], parts[3:], ())


def test_a_true_identity_with_the_wrong_signs_is_refused():
    prover, core, *parts = seir()
    V, losses = ([(-amount, piece) for amount, piece in part] for part in parts)
    with pytest.raises(Unproved):
        recheck(prover.fresh(), core, V, losses, ())


def test_v_must_hold_every_state_of_the_core():
    prover, _, V, losses = seir()
    with pytest.raises(Unproved, match="every direction"):
        recheck(prover.fresh(), list(prover.flow.state), V, losses, ())


def test_a_point_that_is_nearly_at_rest_is_not_enclosed():
    flow = seir()[0].flow
    moved = {x: value * (1 + 1e-6) for x, value in flow.state.items()}
    with pytest.raises(Unproved):
        enclosure(Flow(flow.system, moved, general=True))
