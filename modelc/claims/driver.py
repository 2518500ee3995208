"""Verifying a model's claims: test each at its points, then try to prove what survived."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from sympy.polys.polyerrors import BasePolynomialError

from modelc.bounded import OutOfTime, within
from modelc.claims import kinds
from modelc.claims.claim import Claim
from modelc.claims.scope import DRAWS, Point, Scope
from modelc.claims.verdicts import Check, Finding, Verdict
from modelc.errors import SolverError, SpecError, UnknownNameError, UsageError
from modelc.spec import Model

PREPARE_SECONDS = 30
PROOF_SECONDS = 10


class _Outcome(NamedTuple):
    verdict: str
    computed: str
    method: str
    counterexample: dict[str, float] | None = None


def verify(model: Model) -> tuple[Verdict, ...]:
    """Return a verdict on each of the model's claims, in order."""
    if not isinstance(model, Model):
        raise UsageError(f"verify takes one Model, not a {type(model).__name__}.")
    for claim in model.claims:
        if not isinstance(claim, Claim):
            raise SpecError(f"`claims` holds {claim!r}.", "Use the classes in modelc.claims.")
    return tuple(_verdict(claim, model) for claim in model.claims)


def _kind(claim: Claim) -> tuple[str, Callable[[Any, Scope], Check]]:
    """Return a claim's default title and its check. A spec that only states claims loads none."""
    from modelc.claims import dynamics, equilibria, formulas

    table: dict[type, tuple[str, Callable[[Any, Scope], Check]]] = {
        kinds.Balance: ("Balance", formulas.balance),
        kinds.Characteristic: ("Characteristic function", formulas.characteristic),
        kinds.Equilibria: ("Number of equilibria", equilibria.count),
        kinds.Equilibrium: ("Equilibrium", equilibria.equilibrium),
        kinds.Exponents: ("Lyapunov exponents", dynamics.exponents),
        kinds.Hopf: ("Hopf point", equilibria.hopf),
        kinds.Identity: ("Identity", formulas.identity),
        kinds.Inequality: ("Inequality", formulas.inequality),
        kinds.Lyapunov: ("Lyapunov inequality", dynamics.lyapunov),
        kinds.Motion: ("Long-run motion", dynamics.motion),
        kinds.R0: ("R0", formulas.reproduction),
        kinds.Settles: ("Settling", dynamics.settles),
        kinds.Stability: ("Stability", equilibria.stability),
    }
    return next(entry for kind, entry in table.items() if isinstance(claim, kind))


def _verdict(claim: Claim, model: Model) -> Verdict:
    title, prepare = _kind(claim)
    scope, stated = Scope(claim, model), ""
    try:
        check = within(PREPARE_SECONDS, lambda: prepare(claim, scope))
    except (UsageError, OutOfTime) as error:
        outcome = _Outcome("undecided", f"It could not be evaluated: {error}", "not evaluated")
    else:
        scope.check_names()
        stated, outcome = check.stated, _decide(check, scope)
    return Verdict(
        title=str(claim.title or title),
        source=str(claim.source),
        stated=stated + _spell_scope(scope),
        computed=outcome.computed,
        verdict=outcome.verdict,
        method=outcome.method,
        expected=claim.expect or ("fails" if claim.erratum else "holds"),
        correction=str(claim.erratum),
        counterexample=outcome.counterexample,
    )


def _decide(check: Check, scope: Scope) -> _Outcome:
    findings = []
    for point in scope.points():
        finding = _test(check, scope, point)
        if finding.holds is False:
            moved = {name: x for name, x in point.items() if scope.own_values.get(name) != x}
            method = "proved" if finding.exact else "counterexample" if moved else "computed"
            return _Outcome("fails", finding.computed, method, moved | dict(finding.witness))
        findings.append(finding)
    if not findings:
        draws = DRAWS * (scope.claim.samples or scope.claim.default_samples)
        method = "computed" if scope.is_finite else f"sampled at {draws:,} points"
        return _Outcome("vacuous", "The condition is never met.", method)
    decided = [finding for finding in findings if finding.holds]
    computed = (decided or findings)[0].computed + (
        " (at the first point)" if scope.claim.over else ""
    )
    if _proves(check):
        return _Outcome("holds", computed, "proved")
    method = "computed"
    if not scope.is_finite:
        method = f"sampled at {len(findings):,} point{'s' * (len(findings) > 1)}"
    elif all(finding.exact and finding.holds for finding in findings):
        method = "proved"
    if len(decided) < len(findings):
        return _Outcome("undecided", next(f.computed for f in findings if not f.holds), method)
    return _Outcome("holds", computed, method)


def _test(check: Check, scope: Scope, point: Point) -> Finding:
    try:
        return check.test(point)
    except UnknownNameError as error:
        raise scope.error(str(error)) from error
    except SpecError as error:  # Such as an order that the range takes too far.
        raise scope.error(*error.args[:2]) from error
    except (UsageError, SolverError, ArithmeticError, TypeError) as error:  # TypeError: complex.
        return Finding(None, f"It could not be evaluated: {str(error) or type(error).__name__}")


def _proves(check: Check) -> bool:
    with suppress(OutOfTime, BasePolynomialError):
        return bool(check.prove and within(PROOF_SECONDS, check.prove))
    return False


def _spell_scope(scope: Scope) -> str:
    parts = [f"{name} = {float(value):g}" for name, value in scope.at.items()]
    for key, values in scope.claim.over.items():
        ends = ", ".join(f"{float(value):g}" for value in values)
        parts.append(f"{key} in {{{ends}}}" if isinstance(values, list) else f"{key} in ({ends})")
    if len(parts) > 6:
        parts[5:] = [f"and {len(parts) - 5} more"]
    text = f"; for {', '.join(parts)}" if parts else ""
    given = str(scope.claim.given)
    if given != "True":
        text += f"; given {given if len(given) < 120 else 'its condition'}"
    return text
