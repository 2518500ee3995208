"""Models with many groups, against the same mathematics in plain numpy."""

import numpy as np
import pytest
import sympy as sp

import modelc
from modelc import delayed
from modelc.analysis.equilibria import conserved_totals
from modelc.analysis.study import Study
from tests.analysis.textbook import beta, gamma, make

SIZE = 9
CONTACTS = np.round(1 / (1 + abs(np.subtract.outer(range(SIZE), range(SIZE)))), 2)
PEOPLE = 100.0 + 30 * np.arange(SIZE)
S, I = (sp.symbols(f"{letter}:{SIZE}") for letter in "SI")


def groups(shape=lambda x: x):
    sides = {}
    for i in range(SIZE):
        force = beta * sum(CONTACTS[i, j] * shape(I[j]) / (S[j] + I[j]) for j in range(SIZE))
        sides |= {S[i]: gamma * I[i] - force * S[i], I[i]: force * S[i] - gamma * I[i]}
    return make(sides, {beta: 0.3, gamma: 0.5}, dict(zip(S, PEOPLE - 1, strict=True)), infected=I)


def test_r0_totals_and_both_equilibria():
    result = modelc.analyse(groups())
    assert result.r0.value == pytest.approx(0.6 * np.linalg.eigvalsh(CONTACTS).max())
    assert [x.value for x in result.conserved] == pytest.approx(PEOPLE)
    share = np.ones(SIZE)
    for _ in range(300):
        share = 1 - 1 / (1 + 0.6 * CONTACTS @ share)
    free, endemic = result.equilibria
    assert (free.stability, endemic.stability) == ("unstable", "stable")
    assert [endemic.state[x] for x in I] == pytest.approx(share * PEOPLE, rel=1e-9)


def test_a_large_jacobian_with_functions_and_a_delay():
    model = groups(lambda x: sp.tanh(delayed(x, 1)) + x**1.5)
    system, y = Study.of(model), np.linspace(0.3, 2, 2 * SIZE)
    equations, step = system.equations, 1e-6 * np.eye(2 * SIZE)
    slopes = [equations.rates(y + h, system.p) - equations.rates(y - h, system.p) for h in step]
    now, past = equations.jacobians(y, system.p)
    assert equations.is_large and now + past == pytest.approx(np.transpose(slopes) / 2e-6, abs=1e-8)
    assert past[1, 1] == pytest.approx(0.3 * y[0] / (y[0] + y[1]) / np.cosh(y[1]) ** 2)
    assert len(conserved_totals(system)) == SIZE
