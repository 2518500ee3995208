"""Han and Kim (2021), against the generated schistosomiasis modules."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies as st

from generated import schistosomiasis_full as full, schistosomiasis_reduced as reduced
from tests.papers.mutation import mutated

RATES = {name: x for name, x in reduced.PARAMETERS.items() if name not in ("q", "tau1", "tau2")}
parameters = st.fixed_dictionaries(
    {name: st.floats(value / 1.5, 1.5 * value) for name, value in RATES.items()}
    | {"q": st.floats(0.8, 1), "tau1": st.floats(0, 100), "tau2": st.floats(0, 100)}
)
few = settings(max_examples=max(10, settings().max_examples // 5))


def notation(values):
    """The paper's quantities, in floating point."""
    p = SimpleNamespace(**values)
    p.k1, p.k2, p.H, p.S = (
        p.beta_ch * p.gamma_ch,
        p.beta_ms * p.gamma_ms,
        p.Lambda_h / p.d_h,
        p.Lambda_s / p.d_s,
    )
    p.a = p.theta_is + p.d_h, p.k1 + p.d_c, p.d_s, p.k2 + p.d_m
    p.eggs, p.shed = p.alpha * p.h_h * p.g_h / p.b, p.sigma / p.b
    p.R = p.eggs * p.k2 * p.S * p.shed * p.k1 * p.H / np.prod(p.a)
    humans = p.H * (p.R - 1) / (p.R + p.k2 * p.eggs * p.H / (p.a[2] * p.a[3]))
    snails = p.S * (p.R - 1) / (p.R + p.k1 * p.shed * p.S / (p.a[0] * p.a[1]))
    p.endemic = np.array([humans, snails, p.shed * snails / p.a[1], p.eggs * humans / p.a[3]])
    return p


def check_theorem_1(module, values):
    p = notation(values)
    assert module.r0(values) == pytest.approx(p.R**0.25)
    assert module.rhs(0, p.endemic, values) == pytest.approx(0, abs=1e-9)


@given(parameters)
def test_r0_and_theorem_1(values):
    check_theorem_1(reduced, values)
    p = notation(values)
    assert full.rhs(0, [p.H, 0, p.S, 0, 0, 0], values) == pytest.approx(0, abs=1e-9)
    assert full.rhs(0, [p.H, 0, 0, 0, 0, 0], values)[2] == p.Lambda_s  # So E00 is not at rest.


def test_a_mutated_coefficient_is_caught():
    with pytest.raises(AssertionError):
        check_theorem_1(
            mutated("schistosomiasis_reduced", "d_c*C", "1.001*d_c*C"), dict(reduced.PARAMETERS)
        )


@given(parameters, st.complex_numbers(min_magnitude=0.01, max_magnitude=0.1))
def test_the_characteristic_equation(values, s):
    p = notation(values)
    (H_i, S_i, C, M), z, (a11, a22, a33, a44) = p.endemic, s**p.q, p.a
    lags = np.exp(-s * np.array([p.tau1, p.tau2]))
    matrix = z * np.eye(4) - reduced.jacobian(0, p.endemic, values)
    matrix -= np.tensordot(lags, reduced.delay_jacobians(0, p.endemic, values), 1)
    stated = (z + a11 + p.k1 * C * lags[0]) * (z + a22) * (z + a33 + p.k2 * M) * (z + a44)
    stated -= p.eggs * lags[1] * p.k1 * (p.H - H_i) * p.shed * p.k2 * (p.S - S_i)
    assert np.linalg.det(matrix) == pytest.approx(stated, rel=1e-8, abs=1e-12)


@few
@given(parameters, st.booleans())
def test_theorems_2_and_4_a_disturbance_dies_without_the_first_delay(values, delayed):
    values |= {"tau1": 0, "tau2": 10 * values["tau2"] * delayed}
    p = notation(values)
    assume(p.R > 1.2)
    start = dict(zip(reduced.STATES, 1.1 * p.endemic, strict=True))
    assert reduced.solve((0, 1e6), values, start).y[:, -1] == pytest.approx(p.endemic, rel=3e-3)


def test_the_full_system_is_unstable_where_the_reduced_one_is_not():
    run = (0, 8000), {"q": 1, "tau1": 60, "tau2": 0}
    late = np.linspace(7000, 8000, 200)
    assert np.ptp(reduced.solve(*run)(late, "H_i")) < 1e-2
    total = full.solve(*run, initial={"H_s": 900.001})(late)[:2].sum(axis=0)
    assert np.ptp(total) > 1
