"""The summary says what was established, and no more."""

from types import SimpleNamespace

import sympy as sp

from modelc import Event, Model, Ordinary, delayed, t
from modelc.claims import R0, Verdict
from modelc.document import as_text
from modelc.errors import Note
from modelc.reporting.results import Results
from modelc.reporting.summary import summary

S, I, x, b, g, m, k = sp.symbols("S I x b g m k")
D = Ordinary()


def said(results, *asked):
    for name in asked:
        getattr(results, name)
    return " ".join(as_text(summary(results, [])).split())


def sir(rate=b, **fields):
    sides = {D(S): m - rate * S * I - m * S, D(I): rate * S * I - (g + m) * I}
    return Model(sides, {b: 1, g: 0.4, m: 0.1}, {S: 0.9, I: 0.1}, infected=[I], **fields)


def test_a_proof_of_global_stability_is_named():
    text = said(Results(sir()), "analysis")
    assert "= 2, so a small outbreak grows" in text
    assert "The model has 1 stable and 1 unstable equilibria." in text
    assert "(endemic), at S = 0.5, I = 0.1, is proved globally stable" in text


def test_one_of_two_stable_equilibria_is_only_locally_stable():
    text = said(Results(Model({D(x): x - x**3}, {}, {x: 1})), "analysis")
    assert "2 stable and 1 unstable" in text
    assert text.count("is locally stable") == 2 and "proved" not in text


def test_a_hopf_point_in_a_delay_is_given():
    text = said(Results(Model({D(x): 1 - delayed(x, k)}, {k: 1}, {x: 0})), "analysis")
    assert "has a Hopf point at k = 1.571." in text


def test_equilibria_after_a_switch_are_said_to_be_so():
    text = said(Results(sir(sp.Piecewise((b, t < 5), (b / 4, True)))), "analysis")
    assert "In its 2 periods it is 2, 0.5." in text and "outbreak" not in text
    assert text.index("After its last switch") < text.index("(disease-free)")


def test_equilibria_that_were_not_sought_are_not_denied():
    text = said(Results(Model({D(x): sp.sin(t) - x}, {}, {x: 1})), "analysis")
    assert "No equilibrium is given" in text
    assert "has no equilibrium." in said(Results(Model({D(x): 1 + x**2}, {}, {x: 1})), "analysis")


def test_an_event_that_ends_the_run_is_named():
    results = Results(Model({D(x): -x}, {}, {x: 1}, events=[Event(when=x < 0.5, stop=True)]))
    results.solve()
    assert "An event ends the simulation at t = 0.6931 with x = 0.5." in said(results)


def test_sampled_claims_are_told_from_proved_ones_and_a_failure_says_what_failed():
    results = Results(sir(claims=[R0(b / g)] * 3))
    outcomes = [
        ("holds", "proved"),
        ("holds", Note("sampled at 40 points", "searched")),
        ("fails", "counterexample"),
    ]
    results.verdicts = [Verdict("R0", "", "b/g", "", *x, "holds", "", None) for x in outcomes]
    text = said(results)
    assert "2 of 3 hold, 1 of them only as far as sampling shows." in text
    assert "Fails, unexpectedly: R0: b/g" in text


def test_an_estimate_that_the_data_do_not_determine_is_not_given():
    fit = SimpleNamespace(
        converged=True,
        count=9,
        estimates={"b": 1.5, "g": 7.25, "m": 3.75},
        unidentified=[("g", "m")],
        r0=None,
        on_bound=(),
        warnings=(),
        notes=(),
    )
    text = said(Results(sir(), fit=fit))
    assert "gives b = 1.5. The data do not determine g, m." in text and "7.25" not in text
