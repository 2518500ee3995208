import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st
from pymittagleffler import mittag_leffler

from modelc import AtanganaBaleanu, Caputo, Model, t
from modelc.analysis.bounds import MittagLeffler, regions
from modelc.analysis.study import Study
from tests.analysis.families import (
    I,
    K,
    Lam,
    M,
    R,
    S,
    T,
    U,
    V,
    W,
    a,
    b,
    c,
    family,
    k,
    model_of,
    mu,
    nu,
    p,
    q,
    r,
    rates_of,
    x,
    y,
)
from tests.plain_pece import plain_pece


def bounds(model):
    return {region.expression: region.formula for region in regions(Study.of(model))}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("SIR", {S + I + R: Lam / mu}),
        ("host and vector", {S + I + R: Lam / mu, U + W: M / nu}),
        ("virus", {T + I: Lam / sp.Min(a, mu), V: Lam * k / (c * sp.Min(a, mu))}),
        ("predator", {x + y / p: K * (r + nu) ** 2 / (4 * r * nu)}),
        ("closed SIRS", {}),
    ],
)
def test_the_textbook_regions(name, expected):
    found = bounds(family(name))
    assert found.keys() == expected.keys()
    assert all(sp.simplify(found[total] - bound) == 0 for total, bound in expected.items())


@pytest.mark.parametrize(
    ("sides", "expected"),
    [
        ({x: r * x * (1 - x / K)}, {x: K}),
        ({x: Lam * (1 + sp.sin(t) / 2) - mu * x}, {x: 3 * Lam / (2 * mu)}),
        ({x: b * x**2 / (K + x**2) - mu * x}, {x: b / mu}),
        ({x: Lam + mu * x}, {}),
        ({x: Lam - mu * x + x * y, y: Lam - mu * y + x * y}, {}),
        ({x: Lam - mu * x * (1 + sp.sin(t))}, {}),
    ],
)
def test_other_kinds_of_growth(sides, expected):
    assert bounds(model_of(sides)) == expected


def test_states_of_different_orders_have_no_common_total():
    sides = {Caputo(0.9)(S): 1 - S * I - S, Caputo(0.6)(I): S * I - I}
    assert S + I not in bounds(Model(sides, {}, {S: 1, I: 1}))


def ceiling(model, region, start, times):
    """Evaluate the Mittag-Leffler bound."""
    relaxation = region.relaxation.xreplace(dict(model.parameters))
    functions = {MittagLeffler.__name__: lambda order, z: mittag_leffler(z, float(order), 1).real}
    return region.bound + (start - region.bound) * sp.lambdify(t, relaxation, [functions, "numpy"])(
        times
    )


def test_the_bound_is_attained_by_a_linear_total_under_an_operator_that_jumps():
    model = model_of({x: Lam - k * x}, operator=AtanganaBaleanu(q), q=0.7)
    run = plain_pece(rates_of(model), [9.0], 0.7, 0.002, 1000, c0=0.3, c1=0.7)
    (region,) = regions(Study.of(model))
    assert ceiling(model, region, 9, 2.0) == pytest.approx(run[0, -1], rel=2e-2)


@settings(max_examples=settings().max_examples // 4)
@given(
    st.sampled_from(["SIRS", "virus", "standard vector", "predator", "competition", "Holling"]),
    st.integers(0, 10**6),
    st.sampled_from([1, 0.9, 0.6]),
)
def test_random_runs_never_leave_a_region_or_pass_its_bound(name, seed, order):
    draw = np.random.default_rng(seed)
    usual = family(name).parameters
    values = {s.name: round(float(v) * draw.uniform(0.5, 1.5), 3) for s, v in usual.items()}
    model = family(name, **values | {"q": order})
    found = regions(Study.of(model))
    assert found
    totals = sp.lambdify(
        model.states, [r.expression.xreplace(dict(model.parameters)) for r in found]
    )
    start = draw.lognormal(0, 1, len(model.states))
    fullest = max(total / region.bound for total, region in zip(totals(*start), found, strict=True))
    for share in (0.999, 1.5):
        run = plain_pece(rates_of(model), start * share / fullest, order, 0.002, 1000)
        for region, total in zip(found, totals(*run), strict=True):
            if share < 1 or not region.feeders:
                most = ceiling(model, region, total[0], 0.002 * np.arange(1001))
                assert (total <= most + 1e-3 * region.bound).all()
