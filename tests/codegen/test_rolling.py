"""Rolled modules against the same models written out, and against mathematics."""

import math
import random
import re

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st
from scipy.linalg import expm

import modelc
from benchmarks.large_models import age_groups, brusselator, network
from modelc import Caputo, Model, Ordinary, SpecError, delayed, t
from modelc.codegen import render, rolling as writing
from modelc.runtime.modules import import_source

a, b, tau = sp.symbols("a b tau")

# What a node takes from another, given its state, the other's, the other's total and a weight.
COUPLINGS = [
    lambda x, z, total, w: w * z,
    lambda x, z, total, w: w * (z - x),
    lambda x, z, total, w: a * w * x * z / total,
    lambda x, z, total, w: w * sp.tanh(z),
    lambda x, z, total, w: sp.sin(z - x + w),
    lambda x, z, total, w: w * delayed(z, tau),
    lambda x, z, total, w: delayed(x * z, w),
    lambda x, z, total, w: w * z**2.5 / (b + z**2.5),
    lambda x, z, total, w: sp.Max(z - w, 0),
    lambda x, z, total, w: sp.Piecewise((w * z, z > x), (b, t < w), (0, True)),
]
# What it makes of their sum. The square roots are undefined where they are switched off.
RESPONSES = [
    lambda x, total, w: total,
    lambda x, total, w: b * (1 - x) * total,
    lambda x, total, w: w / (1 + sp.exp(-total)),
    lambda x, total, w: x**w * sp.cos(t) + total**2,
    lambda x, total, w: sp.Heaviside(x - 1) * sp.sqrt(x - 1) * total,
    lambda x, total, w: sp.Piecewise((total * sp.sqrt(1 - x), x < 1), (w * total, True)),
]


def random_model(seed):
    """Nodes of three states, with random neighbours, weights of all kinds and some odd terms."""
    choose = random.Random(seed)
    size, parameters = choose.randint(4, 6), {a: 0.7, b: 1.3, tau: 0.5}
    nodes = [sp.symbols(f"u{i} v{i} s{i}") for i in range(size)]
    share = choose.choice([0, 0.5, 1])

    def weight():
        value = choose.choice([1, sp.Rational(2, 3), *(choose.uniform(0.5, 2) for _ in range(6))])
        if choose.random() >= share:
            return value
        parameters[symbol := sp.Symbol(f"w{len(parameters)}")] = value
        return symbol

    couplings, response = choose.sample(COUPLINGS, 2), choose.choice(RESPONSES)
    equations, outputs = {}, {}
    for i, (u, v, s) in enumerate(nodes):
        near = [choose.sample(nodes, choose.choice([0, 1, 3, size, size])) for _ in couplings]
        first, second = (
            sp.Add(*(coupling(u, other[1], sum(other), weight()) for other in others))
            for coupling, others in zip(couplings, near, strict=True)
        )
        sides = response(u, first, weight()) - a * u, second + u * v, (nodes[i - 1][2] if i else b)
        equations |= {Ordinary()(x): side for x, side in zip(nodes[i], sides, strict=True)}
        outputs[f"force {i}"] = first * s
    history = {v: weight() * sp.cos(t) for _, v, _ in nodes[1:]}
    initial = {x: 1 for node in nodes for x in node}
    return Model(equations, parameters, initial, outputs=outputs, history=history)


def source_of(model, rolled):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "FEWEST_TERMS", 1 if rolled else math.inf)
        patch.setattr(writing, "_SAVING", 1e-9)
        return render(model)


def in_python(module, seed):
    """Evaluate each function of a module at a random point, without compiling it."""
    system, generator = module._system, np.random.default_rng(seed)
    y, lag = generator.uniform(0.2, 2, len(system.states)), generator.uniform(0.2, 2, 999)
    p = system.variables.parameter_values() * generator.uniform(0.9, 1.1, len(system.parameters))

    def run(kernel, size):
        out = np.full(size, 77.0)
        with np.errstate(all="ignore"):
            kernel.function(0.9, y, lag, p, out)
        return out

    equations = system.equations
    return {
        "rhs": run(module._rhs, y.size),
        "jacobian": equations.matrices(run(module._jacobian, len(equations.pattern))),
        "outputs": run(module._output, len(module.OUTPUTS)),
        "history": run(module._history, y.size),
    }


@settings(max_examples=max(8, settings().max_examples // 5))
@given(seed=st.integers(0, 10**9))
def test_rolled_functions_equal_those_written_out(seed):
    model = random_model(seed)
    rolled, plain = (import_source(source_of(model, flag)) for flag in (True, False))
    assert hasattr(rolled, "_chain") and not hasattr(plain, "_chain")
    found, expected = in_python(rolled, seed), in_python(plain, seed)
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, rel=1e-11, abs=1e-12), name


def test_a_rolled_network_follows_the_matrix_exponential():
    size, generator = 40, np.random.default_rng(1)
    weights = generator.uniform(0, 1, (size, size)) * (generator.random((size, size)) < 0.15)
    x, start = sp.symbols(f"x:{size}"), generator.uniform(0, 1, size)
    equations = {
        Ordinary()(x[i]): a * sp.Add(*(w * z for w, z in zip(row, x, strict=True) if w)) - b * x[i]
        for i, row in enumerate(weights)
    }
    model = Model(equations, {a: 1, b: 2}, dict(zip(x, start, strict=True)), (0, 1))
    module, matrix = modelc.build(model), 0.5 * weights - 2 * np.eye(size)
    assert hasattr(module, "_chain")
    assert module.jacobian(0, start, {"a": 0.5}) == pytest.approx(matrix, abs=1e-15)
    solution = module.solve(parameters={"a": 0.5}, rtol=1e-9)
    assert solution(1) == pytest.approx(expm(matrix) @ start, rel=1e-8)


@pytest.mark.parametrize("make", [network, brusselator, age_groups])
def test_the_code_does_not_grow_with_the_model(make):
    def length(size):
        source = render(make(size))
        # The right side and its Jacobian. The levels are still short enough to be written out.
        return re.split("@kernel\ndef _levels|def _setup", source)[0].count("\n")

    few, many = {network: (20, 60), brusselator: (4, 8), age_groups: (9, 14)}[make]
    assert length(few) == length(many) < 250


def test_r0_of_a_rolled_network_is_its_spectral_radius():
    model = network(20, infected=True)
    at_rest = dict.fromkeys(model.states, 0) | {sp.Symbol("beta"): 1, sp.Symbol("gamma"): 0}
    weights = [[side.diff(x).xreplace(at_rest) for x in model.states] for side in model.rhs]
    radius = abs(np.linalg.eigvals(np.array(weights, float))).max()
    source = render(model)
    assert " in _table" in source[source.index("def _next_generation") :]
    assert import_source(source).r0({"beta": 0.3}) == pytest.approx(0.3 * radius / 0.2)


def test_rolled_r0_equals_that_written_out():
    model = age_groups(4)
    rolled, plain = (import_source(source_of(model, flag)) for flag in (True, False))
    assert rolled.r0({"a": 0.01}) == pytest.approx(plain.r0({"a": 0.01}), rel=1e-12)


def test_names_change_nothing_and_none_is_shadowed():
    words = ["i", "j", "c", "at", "range", "shared", "slopes", "rolled", "x_i", "dict", "zip"]

    def values(names):
        x, rates = sp.symbols("x:30"), [sp.Symbol(name) for name in names]
        equations = {
            Caputo(0.9)(x[i]): sp.Mul(*rates)
            * (1 - x[i])
            * sum(x[i - k] / (k + i) for k in (1, 2, 5, 7, 8))
            - x[i]
            for i in range(30)
        }
        parameters = {rate: 1 + k / 7 for k, rate in enumerate(rates)}
        extras = {"outputs": {"all": sum(x)}, "history": {x[0]: t}, "infected": x}
        module = modelc.build(Model(equations, parameters, dict.fromkeys(x, 0.1), **extras))
        assert hasattr(module, "_chain")
        return [module.r0(), *(part.tolist() for part in in_python(module, 0).values())]

    assert values(words) == values([f"k{k}" for k in range(len(words))])


def test_a_steep_or_removable_term_stays_stable_when_its_numbers_differ():
    x = sp.symbols("x:12")
    equations = {
        Ordinary()(v): (k + 1.5) * (v + k) / (1 - sp.exp(-(v + k) / 8))
        + sp.exp(900 * x[k - 1]) / (k + 1 + sp.exp(900 * x[k - 1]))
        for k, v in enumerate(x)
    }
    module = import_source(source_of(Model(equations, {}, dict.fromkeys(x, 0)), rolled=True))
    k = np.arange(12)
    assert module.rhs(0, -k) == pytest.approx(8 * (k + 1.5) + (k == 1) / 3)
    assert module.jacobian(0, -k).diagonal() == pytest.approx((k + 1.5) / 2)
    assert module.jacobian(0, k + 1.0)[k, k - 1] == pytest.approx(0)


def test_too_dense_a_jacobian_is_refused(monkeypatch):
    monkeypatch.setattr(writing, "MAX_PRODUCTS", 10_000)
    x = sp.symbols("x:200")
    total = sp.Add(*x)
    model = Model({Ordinary()(v): v * total for v in x}, {}, dict.fromkeys(x, 0))
    with pytest.raises(SpecError, match=re.escape("40,200 terms, and the limit is 10,000")):
        render(model)
