"""Checks that run the model, optimise it, or certify a control law."""

from typing import Any

import numpy as np

from modelc.arguments import name_of
from modelc.claims import kinds
from modelc.claims.arithmetic import Point
from modelc.claims.scope import Scope
from modelc.claims.verdicts import Check, Finding, Phrase, agree, joined, show, show_name, spell
from modelc.codegen import build
from modelc.control import certify
from modelc.control.optimal import optimise
from modelc.control.optimal.confirmation import NoOptimum
from modelc.document.formulas import decimals
from modelc.errors import collecting_warnings
from modelc.runtime.solution import smooth_times
from modelc.studies import classify, lyapunov_exponents

_SIGMAS = 3


def _values(scope: Scope, point: Point) -> dict[str, Any]:
    """Return a point, with the claim's fixed values, as arguments of `solve`."""
    parameters, initial = scope.model._names.split(scope.at | point)
    return {"parameters": parameters, "initial": initial}


def motion(claim: kinds.Motion, scope: Scope) -> Check:
    module = build(scope.original)

    def test(point: Point) -> Finding:
        values = _values(scope, point)
        found = classify(module, claim.of, t_span=claim.t_span, **values)
        text = f"{found.label} at t = {found.t_end:.4g}"
        if found.kind == "undecided":
            return Finding(None, found.reason)
        if claim.kind == "bounded":
            return Finding(found.kind != "diverged", text)
        if claim.kind != "chaos" or found.kind != "aperiodic":
            return Finding(claim.kind in (found.kind, found.label), text)
        start = (claim.t_span or scope.model.t_span)[0]
        growth = lyapunov_exponents(
            module, (start, found.t_end), transient=(found.t_end - start) / 10, count=1, **values
        )
        rate, error = growth.exponents[0], growth.uncertainty[0]
        text = f"aperiodic, with the exponent {rate:.3g} ± {error:.1g}"
        return Finding(True if rate > _SIGMAS * error else None, text)

    watched = (" in ", show_name(name_of(claim.of))) if claim.of else ()
    return Check(Phrase(claim.kind, *watched), test)


def exponents(claim: kinds.Exponents, scope: Scope) -> Check:
    module, values = build(scope.original), np.array(claim.values, float)
    order = np.argsort(-values)
    stated, tolerances = values[order], np.full(values.shape, claim.tolerance, float)[order]

    def test(point: Point) -> Finding:
        found = lyapunov_exponents(
            module,
            claim.t_span,
            **_values(scope, point),
            transient=claim.transient,
            count=stated.size,
            method=claim.method,
            step=claim.step,
            interval=claim.interval,
        )
        excess = abs(stated - found.exponents) - tolerances
        text = f"{spell(found.exponents, 4)} ± {spell(found.uncertainty, 1)}, method {claim.method}"
        if (excess <= 0).all():
            return Finding(True, text)
        return Finding(False if (excess > _SIGMAS * found.uncertainty).any() else None, text)

    return Check(spell(values), test)


def settles(claim: kinds.Settles, scope: Scope) -> Check:
    module, (start, end) = build(scope.original), scope.model.t_span
    since, names = start if claim.since is None else claim.since, claim.of or module.STATES
    if not start <= since <= claim.by <= end:
        raise scope.error(
            "The times of this claim are out of order.", f"They must lie in {start, end}."
        )
    rtol = float(np.clip(1e-4 * float(claim.below), 1e-12, 1e-8))
    atol = rtol * min([1.0, *scope.initial_sizes()]) / 10  # So that tiny states are resolved.

    def test(point: Point) -> Finding:
        solution = module.solve(**_values(scope, point), rtol=rtol, atol=atol)
        times = smooth_times(solution)
        times = np.concatenate(([since, claim.by], times[times > claim.by]))
        sizes = np.linalg.norm([solution(times, name) for name in names], axis=0)
        if sizes[0] == 0:
            return Finding(None, f"The norm is 0 at t = {since:g}.")
        worst = 1 + int(np.argmax(sizes[1:]))
        share = sizes[worst] / sizes[0]
        if abs(share - claim.below) <= 10 * (rtol + atol / sizes[0]):
            return Finding(
                None, f"{100 * share:.3g}%, which is the limit to within the run's error"
            )
        if share <= claim.below:
            return Finding(True, f"at most {100 * share:.3g}%")
        return Finding(False, f"it reaches {100 * share:.3g}%", {"t": float(times[worst])})

    watched = joined(show_name(name_of(name)) for name in names)
    text = f") is within {spell(100 * claim.below)}% of its size at t = {spell(since)}"
    return Check(Phrase("(", watched, text, f", from t = {spell(claim.by)} to {end:g}"), test)


def lyapunov(claim: kinds.Lyapunov, scope: Scope) -> Check:
    model, options = scope.original, {"target": claim.target, "master": claim.master}

    def test(point: Point) -> Finding:
        values = {name: x for name, x in (scope.at | point).items() if name in model.parameters}
        found = certify(model, claim.control, claim.Q, claim.domain, parameters=values, **options)
        residual = (" The residual is ", show(decimals(found.residual)), ".")
        text = Phrase(found.reason, *(residual if found.residual else ()))
        witness = {name: float(value) for name, value in (found.counterexample or {}).items()}
        return Finding(found.holds, text, witness, exact=True)

    return Check("D V < 0" + ("" if claim.domain is None else " on the box"), test)


_FIVE_DIGITS = 1e-5


def optimal_cost(claim: kinds.OptimalCost, scope: Scope) -> Check:
    """A cheaper control refutes the claim. A dearer one does not, since the search is local."""
    if scope.model.objective is None:
        raise scope.error("OptimalCost needs a model with an `objective`.")
    value = scope.function(claim.stated)

    def test(point: Point) -> Finding:
        try:
            with collecting_warnings():
                found = optimise(scope.study(point).model)
        except NoOptimum as error:
            return Finding(None, str(error))
        stated, text = float(value(point)[0]), f"{found.cost:.7g} ± {found.error:.1g}"
        if not found.converged:
            return Finding(None, f"{text}, but {found.doubts[0]}")
        if agree(stated, found.cost, claim.tolerance, _FIVE_DIGITS, found.error):
            return Finding(True, text)
        if found.cost < stated:
            return Finding(False, f"controls were found that cost {text}")
        return Finding(None, f"the lowest cost that was found is {text}, at a local minimum")

    return Check(Phrase("the least cost is ", show(claim.stated)), test)
