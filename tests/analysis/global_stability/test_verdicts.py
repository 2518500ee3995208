"""Global verdicts: textbook theorems are proved, and what is false never is."""

import dataclasses
import functools
import json

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings, strategies as st
from scipy.integrate import solve_ivp

import modelc
from modelc import AtanganaBaleanu, Caputo, Model, delayed, t
from modelc.analysis.bounds import positivity
from modelc.analysis.equilibria import find_equilibria
from modelc.analysis.global_stability import judge_globally
from modelc.analysis.r0 import reproduction_number
from modelc.analysis.study import Study
from modelc.document import as_json
from tests.analysis.families import (
    BACKWARD,
    FAMILIES,
    E,
    I,
    K,
    R,
    S,
    U,
    W,
    beta,
    family,
    model_of,
    nu,
    p,
    q,
    r,
    rates_of,
    tau,
    x,
    y,
    z,
)
from tests.plain_pece import plain_pece

R0 = sp.Symbol("R0")
EPIDEMICS = ["SIRS", "SEIR", "stages", "virus", "host and vector", "saturated SIR"]
EPIDEMICS += ["closed SIRS", "standard SEIR", "delayed virus"]
few = settings(max_examples=settings().max_examples // 6)


def judged(model, with_r0=False):
    system = Study.of(model)
    points, stays_positive = find_equilibria(system).points, positivity(system).invariant
    r0 = reproduction_number(system, sensitivities=False).expression if with_r0 else None
    return [judge_globally(system, point, points, stays_positive, r0) for point in points]


def proved(model, with_r0=False):
    (point,) = (point for point in judged(model, with_r0) if point.globally_stable)
    return point


@functools.cache
def textbook(name, rate):
    model = family(name, beta=rate, q=1 if "delayed" in name and rate > 0.01 else 0.8)
    return model, proved(model, bool(model.infected))


def rate_along(model, function):
    return sum(function.diff(s) * f for s, f in zip(model.states, model.rhs, strict=True))


@pytest.mark.parametrize("name", EPIDEMICS)
def test_below_the_threshold_infection_dies_out_for_all_parameters(name):
    model, point = textbook(name, 0.003)
    assert not any(point.state[state] for state in model.infected)
    assert set(point.lyapunov.symbolic.conditions) == {R0 < 1}
    assert point.lyapunov.symbolic.exists


@pytest.mark.parametrize("name", EPIDEMICS)
def test_above_the_threshold_the_endemic_state_attracts_for_all_parameters(name):
    _, point = textbook(name, 0.08)
    assert min(point.state.values()) > 0
    assert set(point.lyapunov.symbolic.conditions) == {R0 > 1}


@pytest.mark.parametrize(
    "name",
    ["SIRS", "SEIR", "stages", "host and vector", "saturated SIR", "vaccination"],
)
def test_w_is_the_rate_of_v_and_is_never_positive(name):
    model, point = textbook(name, 0.08)
    V, W = point.lyapunov.V, point.lyapunov.W
    rate = rate_along(model, V).xreplace(dict(model.parameters))
    states = np.random.default_rng(0).lognormal(1, 2, (len(model.states), 200))
    value, stated, true = sp.lambdify(model.states, [V, W, rate])(*states)
    assert (value > 0).all()
    assert (stated < 0).all()
    np.testing.assert_allclose(stated, true, rtol=1e-8)


def test_the_symbolic_proof_holds_at_other_values():
    model, point = textbook("SEIR", 0.08)
    proof, other = point.lyapunov.symbolic, family("SEIR", beta=0.7, k=0.03, mu=0.02)
    rest = find_equilibria(other).points[-1].state
    values = {sp.Symbol(f"{s}_star"): value for s, value in rest.items()} | dict(other.parameters)
    values |= {S: 3.1, E: 0.2, I: 7, R: 1}
    assert float(rate_along(model, proof.V).xreplace(values)) == pytest.approx(
        float(proof.W.xreplace(values))
    )
    weights = [float(sp.limit(proof.V.diff(s), s, sp.oo).xreplace(values)) for s in (S, E, I)]
    assert weights == pytest.approx([1, 1, 0.05 / 0.03])


def test_a_predator_persists_just_when_it_can_invade():
    assert textbook("predator", 0.08)[1].lyapunov.symbolic.conditions == (beta * p * K > nu,)
    assert dict(textbook("predator", 0.003)[1].state) == {x: 30, y: 0}


def test_a_delay_is_covered_by_a_functional_at_order_one_only():
    proof = textbook("delayed virus", 0.08)[1].lyapunov
    assert proof.V.has(sp.Integral)
    assert "at order 1 and for every delay" in proof.theorem
    point = judged(family("delayed SIR", q=0.9))[-1]
    assert point.globally_stable is None
    assert "functional" in point.global_reason


def test_hosts_and_vectors_of_different_orders_have_only_the_comparison():
    def mixed(rate):
        same = family("host and vector", beta=rate)
        orders = [Caputo(0.7 if state in (U, W) else q)(state) for state in same.states]
        return Model(dict(zip(orders, same.rhs, strict=True)), same.parameters, same.initial)

    assert proved(mixed(0.003)).state[I] == 0
    assert "different orders" in judged(mixed(0.08))[-1].global_reason


def test_an_operator_that_jumps_is_proved_for_solutions_that_stay_non_negative():
    point = proved(family("SIR", operator=AtanganaBaleanu(q), q=0.9))
    assert "as long as the solution stays non-negative" in point.lyapunov.theorem


def test_the_equations_after_a_switch_are_proved():
    point = proved(model_of({x: sp.Piecewise((1, t < 2), (3, True)) - x}, q=0.8))
    assert point.state[x] == 3
    assert "after the last switch" in point.lyapunov.theorem


def test_the_threshold_itself_is_decided():
    assert proved(family("SIR", beta=0.0225)).state[I] == 0
    assert proved(family("SIR", beta=0.0225 * (1 + 1e-6))).state[I] > 0


def test_rates_of_very_different_sizes():
    point = proved(family("SEIR", Lambda=3900, mu=3.9e-5, beta=7e-9, k=0.2, gamma=0.14))
    assert point.state[I] > 0


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda: Model({Caputo(1.2)(x): 1 - x}, {}, {x: 1}, initial_slope={x: 0}), "Above order 1"),
        (lambda: model_of({x: x - x * y, y: x * y - y}), "keep it constant"),
        (lambda: model_of({x: 1 - x * sp.exp(x)}), "quotient of polynomials"),
        (lambda: model_of({x: r * x * (1 - delayed(x, tau) / K)}, tau=1.28), "No Lyapunov"),
    ],
)
def test_what_is_beyond_the_arguments_is_undecided(model, reason):
    point = judged(model())[-1]
    assert (point.globally_stable, point.lyapunov) == (None, None)
    assert reason in point.global_reason


def test_two_attractors_are_each_others_witness():
    free, saddle, endemic = sorted(
        judged(model_of(BACKWARD, [I], beta=35)), key=lambda e: e.state[I]
    )
    assert [point.globally_stable for point in (free, saddle, endemic)] == [False] * 3
    assert "0.469289073" in free.global_reason
    assert [point.globally_stable for point in judged(model_of({x: x - x**3}))] == [False] * 3


def test_the_analysis_prints_the_theorem_and_stores_the_function():
    result = modelc.analyse(family("SIR", q=0.9))
    assert "For all positive parameters with R0 > 1" in " ".join(str(result).split())
    stored = json.loads(as_json(result))
    assert [point["globally_stable"] for point in stored["equilibria"]] == [False, True]
    assert {"V", "W", "theorem"} <= stored["equilibria"][1]["lyapunov"].keys()
    assert stored["region"][0]["bound"] == 20


@few
@given(st.floats(30.21, 36.29))
def test_a_backward_bifurcation_is_never_proved(rate):
    """The prover is given no other equilibrium, so no witness can stop it."""
    assert not any(map(alone(model_of(BACKWARD, [I], beta=rate)), range(3)))


@few
@given(st.floats(4.05, 12), st.sampled_from([1, 0.7]))
def test_a_predator_with_a_cycle_is_never_proved(capacity, order):
    """There is a cycle at order 1 for K > 4. At a lower order the point may be stable."""
    sides = {x: x * (1 - x / K) - x * y / (1 + x), y: x * y / (1 + x) - 0.6 * y}
    assert not any(map(alone(model_of(sides, K=capacity, q=order)), range(3)))


def alone(model):
    """Return the verdict on each equilibrium as if it were stable, and the only one."""
    system = Study.of(model)
    points = [dataclasses.replace(e, stability="stable") for e in find_equilibria(system).points]
    return lambda n: judge_globally(system, points[n], [], True).globally_stable


PLAIN = [name for name in FAMILIES if not name.startswith(("delayed", "closed", "constant"))]


@settings(max_examples=settings().max_examples // 3)
@given(st.sampled_from(PLAIN), st.integers(0, 10**6), st.sampled_from([1, 0.9, 0.75]))
def test_random_runs_reach_what_is_proved(name, seed, order):
    draw = np.random.default_rng(seed)
    usual = family(name).parameters
    values = {s.name: round(float(v) * draw.uniform(0.5, 1.5), 3) for s, v in usual.items()}
    values["beta"] *= draw.choice([1, 0.05])
    model = family(name, **values | {"q": order})
    points = [point for point in judged(model) if point.globally_stable]
    assume(points)
    point, f = points[0], rates_of(model)
    rest = np.array(list(point.state.values()))
    start = draw.lognormal(0, 0.7, len(rest)) * (rest + 1)
    if order == 1:
        end = solve_ivp(f, (0, 1e5), start, "LSODA", rtol=1e-9, atol=1e-12).y[:, -1]
        np.testing.assert_allclose(end, rest, rtol=1e-4, atol=1e-4)
    elif "Lyapunov's method" in point.lyapunov.theorem and "standard" not in name:
        V = sp.lambdify(model.states, point.lyapunov.V)(*plain_pece(f, start, order, 0.02, 1500))
        assert V.max() <= V[0] * (1 + 1e-6)
        assert V[-1] < V[0] / 2
    else:
        run = plain_pece(f, start, order, 0.02, 1500)
        distances = abs(run - rest[:, None]).sum(axis=0)
        assert distances[-1] < distances[len(distances) // 2] < distances.max()


@few
@given(st.integers(0, 10**6))
def test_random_food_webs_reach_what_is_proved(seed):
    """Any signs of interaction, so that some webs cycle, blow up or have several attractors."""
    draw, states = np.random.default_rng(seed), (x, y, z)
    matrix = draw.integers(-9, 6, (3, 3)) * (draw.random((3, 3)) < 0.6)
    np.fill_diagonal(matrix, -draw.integers(0, 12, 3))
    rest = draw.integers(1, 5, 3)
    growth = sp.Matrix(matrix) * (sp.Matrix(states) - sp.Matrix(rest))
    model = model_of({s: s * rate for s, rate in zip(states, growth, strict=True)})
    assume(not Study.of(model).conserved)
    for point in judged(model):
        for start in draw.lognormal(0, 1.5, (3 * bool(point.globally_stable), 3)):
            run = solve_ivp(rates_of(model), (0, 1e4), start, "LSODA", rtol=1e-9, atol=1e-30)
            np.testing.assert_allclose(run.y[:, -1], list(point.state.values()), atol=1e-2)
