import functools

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, strategies as st

import modelc
from modelc import ModelcWarning, UsageError, delayed, t
from modelc.analysis.r0 import r0_value, reproduction_number
from modelc.analysis.stability import stability_at
from tests.analysis.textbook import (
    NAMES,
    A,
    C,
    E,
    I,
    Lam,
    R,
    S,
    a,
    beta,
    d,
    gamma,
    k,
    make,
    mu,
    p,
    textbook,
)
from tests.helpers import run_python, shipped

N = sp.Symbol("N")


def agree(first, second):
    symbols = sorted(first.free_symbols | second.free_symbols, key=str)
    point = {s: sp.Rational(i + 1, i + 3) for i, s in enumerate(symbols)}
    return float(first.xreplace(point)) == pytest.approx(float(second.xreplace(point)), rel=1e-12)


def rewritten(model, rewrite):
    return model.replace(equations={left: rewrite(f) for left, f in model.equations.items()})


@pytest.mark.parametrize("name", NAMES)
def test_textbook_formulas(name):
    model, expected = textbook(name)
    r0 = reproduction_number(model)
    assert agree(r0.expression, expected) and r0.threshold and not r0.notes
    assert r0.value == pytest.approx(float(expected.subs(model.parameters)), rel=1e-12)
    for symbol in model.parameters:
        index = float((expected.diff(symbol) * symbol / expected).subs(model.parameters))
        assert r0.sensitivities.get(symbol, 0) == pytest.approx(index, abs=1e-7)


@pytest.mark.parametrize("name", NAMES[:-1])
@pytest.mark.parametrize("form", ["expand", "together", "numbers"])
def test_the_way_of_writing_does_not_matter(name, form):
    model, expected = textbook(name)
    rewrite = getattr(sp, form, lambda side: sp.expand(side.subs(model.parameters)))
    value = float(expected.subs(model.parameters))
    assert r0_value(rewritten(model, rewrite)) == pytest.approx(value, rel=1e-12)


def test_closed_sir_is_judged_at_the_whole_population():
    r0 = reproduction_number(shipped("sir")["sir"])
    assert (r0.expression, r0.value, r0.threshold) == (beta / gamma, 2, True)
    assert dict(r0.disease_free) == {S: N, I: 0, R: 0}


def test_counters_and_missing_compartments_do_not_move_the_state():
    sides = {S: -beta * S * I, E: beta * S * I - k * E, I: k * E - gamma * I, C: k * E}
    model = make(sides, {beta: 1, k: 1, gamma: 50}, {S: 90, E: 6, I: 4}, infected=[E, I])
    assert r0_value(model) == 2


def test_the_zombie_number_is_no_threshold():
    r0 = reproduction_number(shipped("zombie")["zombie"])
    assert r0.value == pytest.approx(1.6447226045480907, rel=1e-13)
    assert not r0.threshold and "no true disease-free equilibrium" in r0.notes[0]
    quiet = shipped("zombie")["zombie"].replace(
        parameters={"N": 0, "rho": 0, "chi": 2}, disease_free={S: 200}
    )
    r0 = reproduction_number(quiet)
    assert r0.value == pytest.approx(0.95 / 2.625) and not r0.threshold
    assert "fed by R" in r0.notes[0]


@pytest.mark.parametrize("name", ["schistosomiasis_reduced", "schistosomiasis_full"])
def test_schistosomiasis_has_a_fourth_root(name):
    model = shipped("schistosomiasis")[name]
    r0 = reproduction_number(model)
    assert r0.expression.exp == sp.Rational(1, 4) and r0.threshold
    assert r0.value == pytest.approx(1.224454128840741, rel=1e-13)
    assert modelc.build(model).r0({"sigma": 50}) == pytest.approx(0.8658198177551544, rel=1e-13)


def test_the_spec_overrides_the_split_and_the_state():
    model, expected = textbook("ross")
    x, y = model.states
    r0 = reproduction_number(model.replace(new_infections={x: beta * y * (1 - x)}))
    assert agree(r0.expression, expected**2) and r0.V[1, 0] == -sp.Symbol("b")
    half = shipped("sir")["sir"].replace(disease_free={S: N / 4})
    assert reproduction_number(half).expression == beta / (4 * gamma)


@pytest.mark.parametrize(
    ("side", "expected"),
    [
        ((1 - p) * beta * I * (1 - I) - gamma * I, (1 - p) * beta / gamma),
        (beta * I * (1 - I) - (1 - p) * gamma * I, beta / ((1 - p) * gamma)),
        (a * gamma * I * (1 - I) - gamma * I, a),
        (0.2 * I * (1 - I) - 0.5 * I, sp.Rational(2, 5)),
        (beta * (1 - sp.exp(-I)) - gamma * I, beta / gamma),
        (beta * I * sp.Max(0, 1 - I) - gamma * I, beta / gamma),
    ],
)
def test_one_infected_state(side, expected):
    model = make({I: side}, {p: 0.3, beta: 2, gamma: 1, a: 0.5}, infected=[I])
    assert agree(reproduction_number(model).expression, expected)


def test_an_exponent_that_is_a_parameter():
    module = modelc.build(make({S: 1 - S - S * I**p, I: S * I**p - I / 2}, {p: 1}, infected=[I]))
    assert (module.r0(), module.r0({p: 2})) == (2, 0)
    with pytest.raises(UsageError, match="no derivative"):
        module.r0({p: 0.5})


def test_competing_strains_give_a_maximum():
    sides = {S: 1 - S * (1 + beta * I + a * A), I: (beta * S - gamma) * I, A: (a * S - d) * A}
    model = make(sides, {beta: 2, gamma: 1, a: 6, d: 2}, infected=[I, A])
    assert set(reproduction_number(model).expression.args) == {beta / gamma, a / d}


def test_a_delayed_loss_breaks_the_threshold():
    model = make({I: 0.1 * I * (1 - I) - delayed(I, 3)}, infected=[I], new_infections={I: I / 10})
    r0 = reproduction_number(model)
    assert r0.value == pytest.approx(0.1) and not r0.threshold


def test_a_backward_bifurcation_is_pointed_out():
    model = make({I: beta * I * (1 + 8 * I) * (1 - I) - I}, {beta: 0.8}, infected=[I])
    assert "endemic equilibrium is stable" in modelc.analyse(model).r0.notes[-1]


UNDEFINED = {
    "no `infected`": make({I: -I}),
    "depends on t": make({I: (2 + sp.sin(t)) * I * (1 - I) - I}, infected=[I]),
    "no new infection": make({I: -0.3 * I - 0.2 * I**2}, infected=[I]),
    "never leave": make({S: -S * I, I: S * I}, infected=[I]),
    "do not settle": make({S: 1 - S * I, I: S * I - I}, infected=[I]),
    "no derivative": make({S: 1 - S, I: S * sp.sqrt(I) - I}, infected=[I]),
}


@pytest.mark.parametrize("reason", UNDEFINED)
def test_an_undefined_number_says_why(reason):
    r0 = reproduction_number(UNDEFINED[reason])
    assert r0.value is None and reason in r0.notes[0]
    with pytest.raises(UsageError, match=reason):
        modelc.build(UNDEFINED[reason]).r0()


@pytest.mark.parametrize("name", NAMES)
@given(seed=st.integers(0, 10**6))
def test_the_generated_number_follows_the_parameters(name, seed):
    (model, expected), draw = textbook(name), np.random.default_rng(seed)
    values = {s: v * draw.uniform(0.1, 1.1) for s, v in model.parameters.items()}
    assert built(name).r0(values) == pytest.approx(float(expected.xreplace(values)), rel=1e-10)


@functools.cache
def built(name):
    return modelc.build(textbook(name)[0])


def test_the_generated_number_survives_a_change_of_structure():
    sides = {S: Lam + (a - mu - d) * S - beta * S * I, I: beta * S * I - gamma * I}
    values = {Lam: 1, a: 0, mu: 0.1, d: 0, beta: 1, gamma: 2}
    module = modelc.build(make(sides, values, {S: 5}, infected=[I]))
    assert module.r0() == pytest.approx(5)
    assert module.r0({Lam: 0, mu: 0}) == module.r0({Lam: 0, a: 0.3, d: 0.2}) == 3
    with pytest.raises(UsageError, match="do not settle"):
        module.r0({mu: 0})
    with pytest.raises(UsageError, match="do not settle"):
        module.r0({a: 1})
    assert module.r0({Lam: 0, mu: 0}, initial={S: 9}) == 5
    with pytest.raises(UsageError, match="Did you mean 'beta'"):
        module.r0({"betta": 1})
    with pytest.warns(ModelcWarning, match="negative entry"):
        module.r0({beta: -1})


@pytest.mark.parametrize("name", ["seir", "vector_host", "vaccination", "latent_period"])
@given(seed=st.integers(0, 10**6))
def test_r0_exceeds_one_exactly_when_the_disease_free_state_is_unstable(name, seed):
    model, draw = textbook(name)[0], np.random.default_rng(seed)
    values = {s: v * draw.uniform(0.5, 1.1) for s, v in model.parameters.items()}
    values[beta] *= 10 ** draw.uniform(-1.5, 0.5)
    variant = model.replace(parameters=values)
    value = r0_value(variant)
    assume(abs(value - 1) > 1e-6)
    verdict = stability_at(variant, disease_free(name)).stability
    assert verdict == ("unstable" if value > 1 else "stable")


@functools.cache
def disease_free(name):
    return reproduction_number(textbook(name)[0], sensitivities=False).disease_free


def test_a_long_chain():
    stages = sp.symbols("I:199")
    incidence = beta * S * sum(stages) / (S + sum(stages))
    gains = [incidence, *(k * stage for stage in stages)]
    sides = {S: -incidence} | {x: gain - k * x for x, gain in zip(stages, gains, strict=False)}
    assert r0_value(make(sides, {beta: 1, k: 100}, infected=stages)) == pytest.approx(1.99)


def test_a_build_does_not_import_the_rest_of_the_analysis():
    done = run_python("-c", "import sys, modelc.codegen; print(*sys.modules)")
    assert "modelc.equations.infections" in done.stdout and "scipy.optimize" not in done.stdout


def test_the_source_does_not_depend_on_the_hash_seed_or_the_cache():
    script = (
        "from modelc.codegen.module import render; from tests.analysis.textbook import *\n"
        "for name in ('vaccination', 'latent_period'): print(render(textbook(name)[0]))"
    )
    first = run_python("-c", script, PYTHONHASHSEED="1")
    second = run_python("-c", script, PYTHONHASHSEED="2", SYMPY_USE_CACHE="no")
    assert "_next_generation" in first.stdout and first.stdout == second.stdout


@pytest.mark.parametrize(
    "guarded",
    [
        sp.Max(I, 0),
        sp.Abs(I),
        I * sp.Heaviside(I),
        sp.Max(0, sp.Min(I, a)),
        sp.Piecewise((delayed(I, 1), delayed(I, 1) > 0), (0, True)),
    ],
)
def test_a_guard_against_negative_infection_leaves_r0_alone(guarded):
    sides = {S: 2 - S - beta * S * guarded, I: beta * S * guarded - gamma * I}
    model = make(sides, {beta: 3, gamma: 4, a: 5}, infected=[I])
    found = reproduction_number(model, sensitivities=False)
    assert found.expression == 2 * beta / gamma and found.threshold
    if isinstance(guarded, sp.Abs):
        assert modelc.build(model).r0() == pytest.approx(1.5)


@pytest.mark.parametrize("treated", [sp.Piecewise((1, I > 0), (0, True)), sp.Heaviside(I - a) * I])
def test_r0_is_no_threshold_at_a_jump_or_a_corner(treated):
    model = make({S: 2 - S - S * I, I: S * I - I - treated}, {a: 0}, infected=[I])
    assert not reproduction_number(model, sensitivities=False).threshold


def test_the_formula_uses_the_signs_of_the_parameters():
    sides = {I: a * beta * A / (1 + I**p) - sp.Min(I, k), A: a * I - A}
    model = make(sides, {a: 2, beta: 3, p: 2, k: 1}, infected=[I, A])
    assert reproduction_number(model, sensitivities=False).expression == a * sp.sqrt(beta)


def test_a_disease_free_state_that_only_memory_makes_stable():
    # Without infection this is Rosenzweig and MacArthur's model, with a cycle around (1, 1.5).
    eaten = S * C / (1 + S)
    sides = {S: S * (1 - S / 4) - eaten - S * I, C: eaten - C / 2, I: S * I - I * C - I}
    model = make(sides, operator=modelc.Caputo(0.7), infected=[I])
    found = reproduction_number(model, sensitivities=False)
    assert found.value == pytest.approx(1 / 2.5) and found.threshold


def test_an_r0_of_zero_is_explained():
    sides = {S: -beta * S * I - p * S, I: beta * S * I - I, R: I + p * S}
    found = reproduction_number(make(sides, {beta: 2, p: 0.1}, infected=[I]))
    assert found.value == 0 and "nobody is left in S" in found.notes[0]


@pytest.mark.parametrize("susceptible", [1 - I - (1 - p) * R, (N - I - (1 - p) * R) / N])
def test_the_susceptible_may_be_written_as_what_the_others_leave(susceptible):
    sides = {I: beta * susceptible * I - gamma * I, R: 0.5 - R}
    model = make(sides, {beta: 3, gamma: 1, p: 0.2, N: 1}, {I: 0.1, R: 0}, infected=[I])
    expected = (beta * susceptible / gamma).subs({I: 0, R: 0.5})
    assert agree(reproduction_number(model, sensitivities=False).expression, expected)
