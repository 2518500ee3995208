"""SBML's quantities become the equations that its specification gives."""

import math

import numpy as np
import pytest
import sympy as sp
from pymittagleffler import mittag_leffler

import modelc
from modelc import Caputo, ModelcWarning, t
from tests.sbml.files import (
    NAMESPACES,
    always,
    compartment,
    document,
    function,
    initially,
    lists,
    load,
    math as mathml,
    parameter,
    rate,
    reaction,
    solve,
    species,
    tag,
    write,
)

A, B, C, k, cell, order = sp.symbols("A B C k cell order")
TIMES = np.array([0, 0.5, 1, 2])


def test_a_reaction_is_solved_at_any_order(tmp_path):
    model = load(
        tmp_path,
        compartment("cell", 2),
        species("A", initialAmount=6, name="the drug"),
        species("B", initialAmount=1, hasOnlySubstanceUnits=True),
        parameter("k", 0.7),
        reaction("decay", {"A": 1}, {"B": 2}, "cell * k * A"),
    )
    assert model.operators == (Caputo(order),) * 2 and model.parameters["order"] == 1
    assert model.rhs == (-k * A, 2 * cell * k * A) and model.meanings["A"] == "the drug"
    for alpha in (1, 0.6):
        left = mittag_leffler(-0.7 * TIMES**alpha, alpha, 1).real
        solution = solve(model, TIMES, parameters={"order": alpha})
        assert solution["A"] == pytest.approx(3 * left)
        assert solution["B"] == pytest.approx(1 + 12 * (1 - left))
        assert solution["decay"] == pytest.approx(2 * 0.7 * 3 * left)


def test_stoichiometries_factors_locals_and_functions(tmp_path):
    model = load(
        tmp_path,
        function("square", "lambda(k, k^2)"),
        function("hill", "lambda(x, K, square(x) / (square(K) + square(x)))"),
        compartment("cell", 2),
        compartment("out", 5),
        species("A", initialConcentration=1, conversionFactor="own"),
        species("B", "out", initialConcentration=1),
        species("C", initialConcentration=4, boundaryCondition=True),
        *(parameter(name, 3, constant=True) for name in ("k", "own", "shared", "r_k")),
        always("n", "1 + time"),
        reaction(
            "r",
            {"A": 2, "C": 1},
            {"B": {"id": "n", "constant": False}},
            "k * hill(A, C)",
            local={"k": 7},
        ),
        conversionFactor="shared",
    )
    own, shared, out, local = sp.symbols("own shared out r_k_")
    law = local * A**2 / (C**2 + A**2)
    assert model.rhs == (-2 * own * law / cell, shared * (1 + t) * law / out)
    assert [model.parameters[x] for x in ("r_k_", "r_k", "k", "C")] == [7, 3, 3, 4]


def test_level_2_has_its_own_defaults(tmp_path):
    shares = tag("speciesReference", tag("stoichiometryMath", mathml("2 * k")), species="A")
    law = tag("kineticLaw", mathml("v"), tag("listOfParameters", tag("parameter", id="v", value=3)))
    model = load(
        tmp_path,
        tag("compartment", id="cell", spatialDimensions=0),
        tag("species", id="A", compartment="cell", initialAmount=2),
        tag("parameter", id="k", value=4),
        tag("reaction", tag("listOfProducts", shares), law, id="r"),
        level=2,
    )
    assert model.rhs == (2 * k * sp.Symbol("r_v"),) and model.initial["A"] == 2


@pytest.mark.parametrize("growth", [rate("cell", "2"), always("cell", "2 + 2 * time")])
def test_a_growing_compartment_dilutes_what_is_in_it(tmp_path, growth):
    model = load(
        tmp_path,
        compartment("cell", 2, constant=False),
        species("A", initialConcentration=3),
        species("B", initialConcentration=3, constant=True),
        species("C", initialAmount=6),
        growth,
        rate("C", "1"),
        reaction("r", {"A": 1}, {}, "cell * A"),
    )
    solution = solve(model, TIMES)
    assert solution["cell"] == pytest.approx(2 + 2 * TIMES)
    assert solution["A"] == pytest.approx(3 * np.exp(-TIMES) / (1 + TIMES))
    assert solution["B"] == pytest.approx(3 / (1 + TIMES))
    assert solution["C"] == pytest.approx(3 + TIMES)


def test_initial_assignments_follow_what_they_use(tmp_path):
    model = load(
        tmp_path,
        *map(parameter, ["A", "total", "twice"]),
        parameter("B", 5),
        parameter("N", 100),
        initially("A", "N - B + time"),
        initially("total", "twice + B"),
        always("twice", "2 * A"),
        rate("A", "-total"),
        rate("B", "1"),
    )
    solution = solve(model, [0, 1], parameters={"N": 50, "B_0": 10})
    assert [solution[x][1] for x in ("A", "B", "total", "twice")] == pytest.approx(
        [40 - 90, 11, 90, -100]
    )


def test_delays_reach_back_before_the_start(tmp_path):
    model = load(
        tmp_path,
        *map(parameter, ["A", "old", "slope"]),
        parameter("tau", 1, constant=True),
        initially("A", "2 + time"),
        rate("A", "-delay(A, tau)"),
        always("old", "delay(A * time, 2 * tau)"),
        always("slope", "rateOf(B)"),
        parameter("B", 0),
        rate("B", "3 * A"),
    )
    early = np.array([0, 0.5, 1])
    solution, a = solve(model, early), 2 - early - early**2 / 2
    assert solution["A"] == pytest.approx(a) and solution["slope"] == pytest.approx(3 * a)
    assert solution["old"] == pytest.approx(early * (early - 2))


def test_the_rate_of_a_concentration_includes_its_dilution(tmp_path):
    model = load(
        tmp_path,
        compartment("cell", 2, constant=False),
        species("A", initialAmount=3),
        parameter("slope"),
        rate("cell", "5"),
        always("slope", "rateOf(A)"),
        reaction("r", {}, {"A": 1}, "7"),
    )
    at_start = model.outputs["slope"].subs(dict(model.initial))
    assert at_start == sp.Rational(7 * 2 - 3 * 5, 2**2)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("log(2, x) + log10(x) + ln(x)", math.log2(2.5) + math.log10(2.5) + math.log(2.5)),
        ("root(3, x) - sqrt(x)", 2.5 ** (1 / 3) - 2.5**0.5),
        ("rem(-x, 2) + 10 * quotient(-x, 2)", -0.5 - 10),
        ("arcsec(x) + arccsc(x) + arccot(-x)", math.pi / 2 + math.atan(-0.4)),
        ("arccoth(x) + arccsch(x)", math.atanh(0.4) + math.asinh(0.4)),
        ("factorial(ceil(x)) + max(x, 1, 2) - min(x, 3)", 6),
        ("piecewise(1, xor(x > 1, x > 2, x > 0), 2)", 1),
        ("piecewise(1, implies(x > 1, x > 3), 2, 1 < x < 3, 3)", 2),
        ("(x > 1) + true + piecewise(10, x - 2.5, 20)", 22),
        ("piecewise(1, piecewise(x < 1, x > 2, true), 2)", 2),
        ("avogadro / 1e23 + times() + plus() + pi", 7.02214179 + math.pi),
    ],
)
def test_mathml(tmp_path, formula, expected):
    (side,) = load(tmp_path, parameter("x", 1), rate("x", formula)).rhs
    assert float(side.subs("x", 2.5)) == pytest.approx(expected, rel=1e-14)


def test_a_long_sum_is_read(tmp_path):
    terms = [f"k{n}" for n in range(900)]
    elements = (parameter("x", 0), *(parameter(name, 1) for name in terms))
    (side,) = load(tmp_path, *elements, rate("x", " + ".join(terms))).rhs
    assert side == sp.Add(*sp.symbols(terms))


def test_ids_that_modelc_has_a_use_for(tmp_path):
    common = (parameter("x", 0), parameter("order", 3), rate("x", "order * t"))
    clock = load(tmp_path, *common, parameter("t"), always("t", "time"))
    assert clock.rhs == (order * t,) and clock.operators == (Caputo(sp.Symbol("order_")),)
    with pytest.warns(ModelcWarning, match="this parameter is t_"):
        assert load(tmp_path, *common, parameter("t", 2)).rhs == (order * sp.Symbol("t_"),)


def test_what_changes_no_number_is_warned_of(tmp_path):
    common = (parameter("x", 0), rate("x", "1"))
    with pytest.warns(ModelcWarning, match=r"xml:\d+: modelc does not check this constraint"):
        load(tmp_path, *common, tag("constraint", mathml("x < 1")))
    with pytest.warns(ModelcWarning, match="spare has no value and no use"):
        assert "spare" not in load(tmp_path, *common, parameter("spare")).parameters


def test_submodels_are_flattened(tmp_path):
    inner = lists(parameter("x", 2), parameter("k", 3), rate("x", "-k * x"))
    parts = "".join(f'<comp:submodel comp:id="{x}" comp:modelRef="inner"/>' for x in "ab")
    text = document(about="").replace(
        "</model>",
        f"<comp:listOfSubmodels>{parts}</comp:listOfSubmodels></model><comp:listOfModelDefinitions>"
        f'<comp:modelDefinition id="inner">{inner}</comp:modelDefinition>'
        "</comp:listOfModelDefinitions>",
    )
    package = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1"'
    text = text.replace(NAMESPACES[3], f'{NAMESPACES[3]} {package} comp:required="true"')
    model = modelc.load(write(tmp_path, text))["model"]
    assert list(map(str, model.rhs)) == ["-a__k*a__x", "-b__k*b__x"]


def test_a_compartment_can_change_by_the_dilution_of_another(tmp_path):
    model = load(
        tmp_path,
        compartment("cell", 1, constant=False),
        compartment("inner", None, constant=False),
        species("A", initialConcentration=1, boundaryCondition=True),
        species("B", "inner", initialConcentration=2),
        rate("cell", "1"),
        always("inner", "A"),
    )
    assert model.outputs["B"].subs({cell: 5, **model.parameters}) == 10


def test_a_start_that_is_given_as_an_amount_is_followed_too(tmp_path):
    common = (compartment("cell", 2), species("A", initialAmount=90), rate("A", "-N"))
    model = load(tmp_path, *common, parameter("N"), initially("N", "A + 1"))
    start = sp.Symbol("A_0") / cell
    assert (model.initial["A"], model.derived["N"]) == (start, start + 1)
    assert model.parameters["A_0"] == 90


def test_harmless_faults_and_older_conventions(tmp_path):
    mark = '<annotation><symbols xmlns="http://sbml.org/annotations/symbols" '
    mark += 'definition="http://en.wikipedia.org/wiki/Derivative"/></annotation>'
    model = load(
        tmp_path,
        tag("functionDefinition", mark, mathml("lambda(a, NaN)"), id="slope"),
        compartment("cell"),
        *(species(name, initialConcentration=1) for name in "AB"),
        rate("B", "abs(exp(B))"),
        reaction("unlisted", {}, {"A": 1}, "cell * slope(B)"),
    )
    assert model.rhs == (sp.exp(B), sp.exp(B))
