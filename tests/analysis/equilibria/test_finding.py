import numpy as np
import pytest
import sympy as sp
from hypothesis import given, strategies as st

import modelc
from modelc import Caputo, Model, UsageError, limits, t
from modelc.analysis import equilibria
from modelc.analysis.equilibria import conserved_totals, find_equilibria, with_closed_forms
from modelc.analysis.study import Study
from tests.analysis.published import EQUILIBRIA
from tests.analysis.textbook import NAMES, C, D, I, Lam, R, S, a, beta, gamma, make, mu, textbook, w
from tests.helpers import shipped

x, y, z = sp.symbols("x y z")


def states(found):
    return sorted(tuple(point.state.values()) for point in found.points)


def chaotic(name):
    base = name.removesuffix("_as_printed")
    model = shipped("covid")["covid"] if base == "covid" else shipped("plague")[f"plague_{base}"]
    (x1, x2, x3), (f1, _, f3), op = model.states, model.rhs, model.operators[0]
    if name == "p1_as_printed":
        return model.replace(equations={op(x3): f3 + 6.9174 * x1 - 6.917 * x1})
    if name == "covid_as_printed":
        f1 = -0.10530723 * x3**2 + 2.343e-5 * x1**2 - 0.15204 * x2 * (x3 - 0.01451520 * x1)
        return model.replace(equations={op(x1): f1, op(x3): f3 + 2.38e-6 * x1 * (x2 - x1)})
    return model


@pytest.mark.parametrize("name", EQUILIBRIA)
def test_every_equilibrium_of_the_chaotic_models(name):
    found = find_equilibria(chaotic(name))
    assert found.complete and not found.continua
    points = sorted(found.points, key=lambda point: point.state["x1"])
    for point, (state, eigenvalues, order) in zip(points, EQUILIBRIA[name], strict=True):
        assert list(point.state.values()) == pytest.approx(state, rel=1e-8)
        assert [v for v in point.eigenvalues if v.imag >= 0] == pytest.approx(eigenvalues, rel=1e-8)
        assert point.critical_order == (order and pytest.approx(order, rel=1e-8))
        assert point.negative == (min(state) < 0)


def test_a_zero_eigenvalue_is_marginal():
    assert find_equilibria(chaotic("p0")).points[0].stability == "marginal"


@pytest.mark.parametrize("name", ["reduced", "full"])
def test_schistosomiasis_has_closed_forms_that_solve_the_equations(name):
    model = shipped("schistosomiasis")[f"schistosomiasis_{name}"]
    free, endemic = modelc.analyse(model).equilibria
    expected = {"H_i": 369.9778486300017, "S_i": 1469.4358662102068, "C": 293.85778746329504}
    assert {key: endemic.state[key] for key in expected} == pytest.approx(expected, rel=1e-12)
    elsewhere = {p: sp.Rational(k + 2, 7) for k, p in enumerate(model.parameters)}
    for point in (free, endemic):
        for side in model.rhs:
            side = side.replace(modelc.delayed, lambda state, _: state)
            assert side.xreplace(dict(point.closed_form)).xreplace(elsewhere) == 0


def test_the_zombie_model_has_none_but_its_misprint_has_one():
    model = shipped("zombie")["zombie"]
    found = find_equilibria(model)
    assert found.complete and not found.points and not found.continua
    alpha, Z = sp.symbols("alpha Z")
    printed = model.replace(equations={model.operators[0](R): model.equations[R] - alpha * S * Z})
    (point,) = modelc.analyse(printed).equilibria
    assert point.negative
    assert sp.simplify(point.closed_form[Z] - sp.Symbol("rho") / (alpha - beta)) == 0


def test_without_births_the_zombie_model_has_two_lines_cut_by_its_total():
    found = find_equilibria(shipped("zombie")["zombie"].replace(parameters={"N": 0, "rho": 0}))
    assert np.allclose(states(found), [(0, 0, 84, 84, 42), (210, 0, 0, 0, 0)])


def test_closed_sir_is_a_continuum():
    found = find_equilibria(shipped("sir")["sir"])
    ((total,), (line,)) = found.conserved, found.continua
    assert found.complete and not found.points
    assert (total.expression, total.value) == (S + I + R, 1000)
    assert line.state[I] == 0 and line.state[S] + line.state[R] == 1000 and len(line.free) == 1


@pytest.mark.parametrize(("start", "limit"), [(1, (2, 1)), (10, (8, 4))])
def test_a_conserved_total_follows_the_initial_values(start, limit):
    model = make({x: -0.1 * x + 0.2 * y, y: 0.1 * x - 0.2 * y}, initial={x: start, y: 2})
    (point,) = find_equilibria(model).points
    assert tuple(point.state.values()) == limit
    assert point.stability == "stable" and "conserved total" in point.notes[0]
    assert point.eigenvalues == pytest.approx((-0.3, 0))


def test_a_total_needs_one_operator_of_order_at_most_one():
    def totals(first, second):
        sides = {first(x): y - x, second(y): x - y}
        return conserved_totals(Model(sides, {a: 0.5}, {x: 1, y: 0}, initial_slope={x: 1, y: 0}))

    assert totals(Caputo(0.5), Caputo(a)) and totals(Caputo(1), D)
    assert not totals(Caputo(0.5), Caputo(0.6)) and not totals(Caputo(1.5), Caputo(1.5))


def test_rounding_in_the_spec_does_not_hide_a_total():
    for first, second in ((0.1, 0.2), (1 / 7, 1 / 3)):
        model = make({x: -(first + second) * x + y + z, y: first * x - y, z: second * x - z})
        assert [total.expression for total in conserved_totals(model)] == [x + y + z]


@pytest.mark.parametrize("rewrite", [sp.expand, sp.together, sp.factor, lambda side: side])
def test_a_vanishing_denominator_gives_no_root(rewrite):
    incidence = beta * S * I / (S + I + R)
    sides = {S: w * R - incidence, I: incidence - gamma * I, R: gamma * I - w * R}
    model = make({k: rewrite(v) for k, v in sides.items()}, {beta: 2, gamma: 1, w: 1}, {S: 6})
    assert states(find_equilibria(model)) == [(4, 2, 2), (8, 0, 0)]
    dying = make({S: rewrite(-S * I / (S + I) - S), I: rewrite(S * I / (S + I) - 2 * I)})
    found = find_equilibria(dying)
    assert found.complete and not found.points


@pytest.mark.parametrize(
    ("sides", "expected"),
    [
        ([x**2 + 1, y], []),
        ([x**2 + y**2 - 5, x**2 - y**2 + 3], [(-1, -2), (-1, 2), (1, -2), (1, 2)]),
        ([x**2 + y**2, x**2 - y**3], [(0, 0)]),
        ([x**2 + y**2 - 1, (x - 2) ** 2 + y**2 - 1], [(1, 0)]),
        ([(x - 1) * (x - 1 - sp.Rational(1, 10**12)), y], [(1, 0), (1 + 1e-12, 0)]),
        ([x**5 - x - 1, y - sp.pi], [(1.1673039782614187, np.pi)]),
        ([x**3 - y**2, x**2 - y**3], [(0, 0), (1, 1)]),
    ],
)
def test_polynomial_systems(sides, expected):
    found = find_equilibria(make(dict(zip((x, y), sides, strict=True))))
    assert found.complete and states(found) == expected


def test_curved_and_crossing_continua(monkeypatch):
    monkeypatch.setattr("modelc.runtime.rest.STARTS", 5)
    circle = x**2 + y**2 - 1
    found = find_equilibria(make({x: x * circle, y: y * circle}))
    assert states(found) == [(0, 0)] and found.continua[0].conditions == (circle,)
    axes = find_equilibria(make({x: x * y, y: x**2 * y}))
    assert not axes.points and {c.free for c in axes.continua} == {(x,), (y,)}
    lone = find_equilibria(make({x: x**2 + y**2, y: x * (x**2 + y**2)}))
    assert not lone.continua and not lone.complete


def test_a_whole_hill_exponent_is_solved_exactly():
    model = make({x: 2 * x / (1 + x**a) - x}, {a: 10})
    assert find_equilibria(model).complete and states(find_equilibria(model)) == [(-1,), (0,), (1,)]
    assert not find_equilibria(model.replace(parameters={a: 9.65})).complete


def test_a_transcendental_model_is_searched():
    found = find_equilibria(make({x: 2 * sp.tanh(x) - x, y: sp.exp(-y) - y}))
    root, omega = 1.9150080481545375, float(sp.LambertW(1))
    assert not found.complete and "numerical search" in found.notes[0]
    assert np.allclose(states(found), [(-root, omega), (0, omega), (root, omega)], rtol=1e-12)


def test_a_search_is_not_fooled_by_decay_or_by_a_continuum(monkeypatch):
    monkeypatch.setattr("modelc.runtime.rest.STARTS", 30)
    assert not find_equilibria(make({x: sp.exp(-x)})).points
    assert states(find_equilibria(make({x: x * sp.exp(-x)}))) == [(0,)]
    found = find_equilibria(make({S: -S * sp.tanh(I), I: S * sp.tanh(I) - I}))
    assert not found.points and "continuum" in found.notes[-1]


def test_algebra_that_runs_out_of_time_falls_back_and_says_so(monkeypatch):
    def endless(*_):
        while True:
            pass

    monkeypatch.setattr(equilibria, "solve_exactly", endless)
    monkeypatch.setitem(limits.SECONDS, "exact equilibria", 0.01)
    found = find_equilibria(make({x: 4 - x**2}))
    assert not found.complete and "skipped" in found.notes[0]
    assert np.allclose(states(found), [(-2,), (2,)])


@pytest.mark.parametrize("on", [sp.Heaviside(t - a), sp.Piecewise((1, t >= a), (0, True))])
def test_a_switch_in_time_leaves_the_final_equations(on):
    found = find_equilibria(make({x: x - 3 * x * on}, {a: 7}))
    assert found.points[0].stability == "stable" and "t = 7" in found.notes[0]


def test_a_division_by_a_zero_parameter_is_named():
    with pytest.raises(UsageError, match="division by 0"):
        find_equilibria(make({x: x / a}, {a: 0}))


def test_other_dependence_on_time_is_refused():
    with pytest.raises(UsageError, match="do not apply"):
        find_equilibria(make({x: sp.sin(t) - x}))


def test_a_cumulative_state_leaves_a_steady_state():
    sides = {S: Lam - beta * S * I - mu * S, I: beta * S * I - gamma * I, C: beta * S * I}
    result = modelc.analyse(make(sides, {Lam: 1, beta: 1, mu: 0.25, gamma: 2}, infected=[I]))
    (steady,) = result.steady_states
    assert not result.equilibria and result.continua[0].free == (C,)
    assert dict(steady.state) == {S: 2, I: 0.25} and steady.stability == "stable"
    assert result.r0.value == 2 and result.r0.threshold


@pytest.mark.parametrize("name", ["vector_host", "two_groups", "latent_period"])
@given(seed=st.integers(0, 10**6))
def test_the_generated_right_side_vanishes_at_every_equilibrium(name, seed):
    model, draw = textbook(name)[0], np.random.default_rng(seed)
    values = {p.name: v * draw.uniform(0.3, 3) for p, v in model.parameters.items()}
    module, found = modelc.build(model), find_equilibria(model.replace(parameters=values))
    assert found.complete and len(found.points) >= 2
    for state in map(np.array, states(found)):
        scale = abs(module.jacobian(0, state, values)) @ abs(state)
        assert (abs(module.rhs(0, state, values)) <= 1e-12 * scale).all()


@pytest.mark.parametrize("name", NAMES)
def test_textbook_models_have_one_stable_endemic_state(name):
    found = find_equilibria(textbook(name)[0])
    (stable,) = (p for p in found.points if p.stability == "stable" and not p.negative)
    assert found.complete and min(stable.state.values()) > 0


@pytest.mark.parametrize("incidence", [S * I**0.8, sp.sqrt(S * I), S * I / (1 + sp.sqrt(I))])
def test_the_search_reaches_the_end_of_a_roots_domain(incidence):
    found = find_equilibria(make({S: 7 - S - incidence, I: incidence - I}))
    assert states(found)[-1] == pytest.approx((7, 0))


def test_the_search_finds_equilibria_far_from_the_start():
    sides = {x: x * (1 - sp.sqrt(x / 4e9)) - 1e-10 * x * y, y: 1e-9 * x * y - y}
    found = [state for state in states(find_equilibria(make(sides))) if min(state) >= 0]
    assert np.array(found) == pytest.approx(np.array([(0, 0), (1e9, 5e9), (4e9, 0)]))


def test_an_equilibrium_beyond_floating_point_is_left_out_and_said_to_be():
    model = Model({Caputo(0.9)(x): x - sp.exp(-a) * x**2}, {a: 1000}, {x: 1})
    found = with_closed_forms(study := Study.of(model), find_equilibria(study))
    assert states(found) == [(0,)]
    assert not found.complete
    assert "too large for floating point" in found.notes[0]
