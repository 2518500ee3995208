"""Verifying a model's claims: test each at its points, then try to prove what survived."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from sympy.polys.polyerrors import BasePolynomialError

from modelc import limits
from modelc.arguments import name_of
from modelc.claims import kinds
from modelc.claims.arithmetic import NO_VALUE, Point
from modelc.claims.kinds import Claim, is_condition, is_expression
from modelc.claims.scope import DRAWS, Sampler, Scope
from modelc.claims.verdicts import (
    Check,
    Finding,
    Phrase,
    Verdict,
    joined,
    show,
    show_condition,
    show_name,
    spell,
)
from modelc.errors import Note, SolverError, SpecError, UnknownNameError, of_kind
from modelc.features import without_interventions
from modelc.limits import OutOfTime, sympy_locked, within
from modelc.spec import Model
from modelc.spec.model import model_of

if TYPE_CHECKING:
    from modelc.analysis.study import Study


def outline(claim: Claim) -> Phrase:
    """List a claim's formulas, for when no check could be made of them."""
    values = (getattr(claim, part.name) for part in dataclasses.fields(claim) if not part.kw_only)
    return joined(show(x) for x in values if is_expression(x) or is_condition(x))


def with_scope(stated: str, scope: Scope, sampled: bool) -> Phrase:
    """Add what is fixed and what ranges. Symbols with no value count if they were `sampled`."""
    parts = list(_settings(scope.at))
    names = (*map(name_of, scope.claim.over), *(scope.free if sampled else ()))
    for values, alike in itertools.groupby(names, scope.ranges.get):
        text = f"{{{spell(values)[1:-1]}}}" if isinstance(values, list) else spell(values)
        parts.append(Phrase(joined(map(show_name, alike)), f" in {text}"))
    clauses = [stated] if stated else []
    if scope.claim.tolerance:
        clauses.append(f"to within {spell(scope.claim.tolerance)}")
    if scope.claim.model:
        clauses.append("in a model of its own")
    if parts:
        clauses.append(Phrase("for ", joined(parts)))
    if scope.claim.given is not True:
        clauses.append(Phrase("given ", show_condition(scope.claim.given)))
    return joined(clauses, "; ")


def with_point(computed: str, scope: Scope, point: Point) -> Phrase:
    """Add the values, other than the spec's own, at which something was computed."""
    moved = joined(_settings(scope.moved(point)))
    return Phrase(computed, " (at ", moved, ")") if moved else Phrase(computed)


def _settings(values: Point) -> Iterator[Phrase]:
    return (Phrase(show_name(name), f" = {spell(value)}") for name, value in values.items())


_limited = sympy_locked(within)  # Not for claims that solve: those must not hold up other threads.


class _Outcome(NamedTuple):
    verdict: str
    computed: str
    method: str
    counterexample: dict[str, float] | None = None


def verify(model: Any, *, parameters: Any = None, initial: Any = None) -> tuple[Verdict, ...]:
    """Return a verdict on each of the model's claims, in order. A malformed one is undecided.

    Args:
        model: A Model, or a module that `build` made from one.
        parameters, initial: New values, by name, for the claims that do not fix their own.

    Raises:
        SpecError: If all the claims are malformed.
    """
    from modelc.analysis.study import Study

    claims = model_of(model.model if isinstance(model, Study) else model, "verify").claims
    found = list(_attempts(claims, Study.of(model, parameters, initial)))
    if found and all(error for _, error in found):
        raise found[0][1]  # type: ignore[misc]
    return tuple(verdict for verdict, _ in found)


def verdicts_on(model: Model) -> tuple[Verdict, ...]:
    """Do as `verify`, for one of several models: even if all its claims are malformed."""
    from modelc.analysis.study import Study

    return tuple(verdict for verdict, _ in _attempts(model.claims, Study.of(model)))


def _attempts(claims: Iterable[Any], study: "Study") -> Iterator[tuple[Verdict, SpecError | None]]:
    for claim in claims:
        try:
            yield _verdict(claim, study), None
        except SpecError as error:
            yield _malformed(claim, error), error


def _malformed(claim: Any, error: SpecError) -> Verdict:
    """Return the verdict on a claim that cannot be read. It is never the expected one."""
    known = isinstance(claim, Claim)
    title = str(claim.title or type(claim).__name__) if known else "Not a claim"
    source = str(claim.source) if known else ""
    return Verdict(title, source, "", str(error), "undecided", "malformed", "holds", "", None)


def _verdict(claim: Claim, study: "Study") -> Verdict:
    if not isinstance(claim, Claim):
        raise SpecError(f"`claims` holds {claim!r}.", "Use the classes in modelc.claims.")
    claim.check_arguments()
    module, _, function = claim.check.partition(".")
    prepare = getattr(import_module(f"modelc.claims.checks.{module}"), function)
    stated: str = outline(claim)
    claim = claim.rewritten((claim.model or study.model).plain)
    scope = sympy_locked(Scope)(claim, study.of(claim.model or study))
    try:
        without_interventions("Claims of this kind", claim.supports).require(scope.model._features)
        seconds = limits.seconds("claim" if isinstance(claim, kinds.R0) else "preparing a claim")
        check, sampler = _limited(seconds, lambda: (prepare(claim, scope), Sampler(scope)))
        scope.check_names()
        stated, work = check.stated, partial(_decide, check, sampler)
        outcome = work() if claim.runs_solver else _limited(limits.seconds("claim"), work)
    except (OutOfTime, *NO_VALUE) as error:
        outcome = _Outcome("undecided", _excuse(error), "not evaluated")
    except SpecError:
        raise
    except Exception as error:  # sympy fails in more ways than can be listed.
        outcome = _Outcome("undecided", f"It could not be evaluated: {error!r}", "not evaluated")
    return Verdict(
        title=str(claim.title or claim.heading),
        source=str(claim.source),
        stated=with_scope(stated, scope, bool(of_kind([outcome.method], "searched"))),
        computed=outcome.computed,
        verdict=outcome.verdict,
        method=outcome.method,
        expected=claim.expect or ("fails" if claim.erratum else "holds"),
        correction=str(claim.erratum),
        counterexample=outcome.counterexample,
    )


def _decide(check: Check, sampler: Sampler) -> _Outcome:
    scope, findings = sampler.scope, []
    for point in sampler.points():
        finding = _test(check, scope, point)
        if finding.holds is False:
            return _failure(scope, point, finding)
        if finding.holds or not scope.is_aside(point):
            if not finding.general:
                finding = finding._replace(computed=with_point(finding.computed, scope, point))
            findings.append(finding)
    if not findings:
        return _unmet(sampler)
    doubtful = next((finding for finding in findings if not finding.holds), None)
    proved, remark = (False, "") if doubtful else _proves(check)
    for point in _likely_exceptions(check, sampler, proved):
        if (finding := _test(check, scope, point)).holds is False:
            return _failure(scope, point, finding)
    method: str = _sampled(len(findings))
    if proved or (sampler.is_finite and all(f.exact and f.holds for f in findings)):
        method = "proved"
    elif sampler.is_finite:
        method = "computed"
    if doubtful:
        return _Outcome("undecided", doubtful.computed, method)
    return _Outcome("holds", Phrase(findings[0].computed, remark), method)


def _sampled(count: int) -> Note:
    return Note(f"sampled at {count:,} {'point' if count == 1 else 'points'}", "searched")


def _likely_exceptions(check: Check, sampler: Sampler, proved: bool) -> Iterator[Point]:
    """Yield the points where a claim that is nearly true is most often false."""
    if not sampler.is_finite and sampler.scope.claim.tries_edges:
        yield from sampler.edges()
        for suspect in () if proved else check.suspects:
            yield from sampler.meeting(suspect)


def _failure(scope: Scope, point: Point, finding: Finding) -> _Outcome:
    moved = scope.moved(point)
    method = "proved" if finding.exact else "counterexample" if moved else "computed"
    return _Outcome("fails", finding.computed, method, moved | dict(finding.witness))


def _unmet(sampler: Sampler) -> _Outcome:
    if sampler.is_finite:
        return _Outcome("vacuous", "The condition is not met.", "computed")
    method = _sampled(DRAWS * sampler.wanted)
    if sampler.needs_equality:
        advice = "Samples do not land on an equality. Solve it, and substitute into the claim."
        return _Outcome("undecided", advice, method)
    return _Outcome(
        "vacuous", "No sample meets the condition, and a search found no point that does.", method
    )


def _test(check: Check, scope: Scope, point: Point) -> Finding:
    try:
        return check.test(point)
    except UnknownNameError as error:
        raise scope.error(str(error)) from error
    except SpecError as error:  # Such as an order that the range takes too far.
        if scope.is_aside(point):
            return Finding(None, str(error))
        raise scope.error(*error.args[:2]) from error
    except (SolverError, *NO_VALUE) as error:
        return Finding(None, _excuse(error))


def _excuse(error: Exception) -> str:
    cause = "it divides by zero." if isinstance(error, ZeroDivisionError) else str(error)
    return f"It could not be evaluated: {cause or type(error).__name__}"


def _proves(check: Check) -> tuple[bool, str]:
    """Return whether a proof was found, and words on the limit if that ended the search."""
    limit = limits.seconds("proving a claim")
    try:
        return bool(check.prove and within(limit, check.prove)), ""
    except OutOfTime:
        return False, f" (the search for a proof was cut short after {limit:g} s)"
    except (BasePolynomialError, NotImplementedError, *NO_VALUE):
        return False, ""
