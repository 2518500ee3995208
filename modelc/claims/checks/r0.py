"""Checks of R0, in any of its periods and for any valid split, and of small infections."""

import itertools
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from modelc.algebra.polynomials import are_equal
from modelc.analysis.r0 import ReproductionNumber, disease_free, r0_value, reproduction_number
from modelc.analysis.r0.splits import Splits
from modelc.analysis.stability import resting
from modelc.claims import kinds
from modelc.claims.arithmetic import NO_VALUE, Compiled, Point
from modelc.claims.checks.equilibria import on_infected_states
from modelc.claims.checks.formulas import FormulaPair, branches, contrast
from modelc.claims.scope import Sampler, Scope
from modelc.claims.verdicts import Check, Finding, Phrase, agree, joined, show, spell
from modelc.document.formulas import decimals
from modelc.equations.infections import Entries
from modelc.errors import UsageError
from modelc.spec import Model
from modelc.spec.expressions import undelayed

_TRIALS = 3  # Points at which a stated R0 must agree, to be taken for that of a period or a split.
_MAX_PERIODS = 50
_LOOSE_SPLITS = 15  # With a tolerance, more would agree by chance.


class _Meaning(NamedTuple):
    """Which R0 a claim speaks of. `is_open` says that it may be one that was not tried."""

    period: int = 0
    new: Entries | None = None
    words: str = ""
    is_open: bool = False


def reproduction(claim: kinds.R0, scope: Scope) -> Check:
    found = reproduction_number(scope.study(), sensitivities=False)
    if all(period.value is None for period in found.periods):
        raise UsageError(" ".join(found.notes))
    scope.generalise([claim.stated])
    stated = scope.function(claim.stated)
    period, new, words, is_open = _meaning(scope, stated, found)
    if period or new:
        found = reproduction_number(scope.study(), sensitivities=False, period=period, new=new)
    closed, is_number = found.expression, sp.sympify(claim.stated).is_number
    if scope.model.events:  # They may have changed the parameters for which it stands.
        closed = None
    compare = None if closed is None or is_number else FormulaPair(scope, claim.stated, closed)
    formula = (show(decimals(closed)), ", which is ") if _is_readable(closed) else ()

    def test(point: Point) -> Finding:
        value, (said,) = r0_value(scope.study(point), period, new), stated(point)
        holds = agree(said, value, claim.tolerance)
        text = spell(value) if holds else contrast(value, said, said - value)
        if not holds and is_open and not is_number and (said.real > 1) == (value > 1):
            return Finding(None, f"{text}, but there are too many other splits to try them all.")
        if compare:
            equal, closed_value, closer = compare(point)
            if not agree(closed_value, value, None):  # Here the disease-free state is another.
                return Finding(holds, Phrase(text, words))
            holds, text = equal, closer
        return Finding(holds, Phrase(*formula, text, words))

    def prove() -> bool:
        if closed is None or any(name in scope.model.initial for name in scope.ranges):
            return False
        if claim.over and (len(found.periods) > 1 or not _is_linear_without_infection(scope.model)):
            return False  # The closed form may belong to a branch that ends within the range.
        return are_equal(*scope.with_signs(claim.stated, closed))

    return Check(show(claim.stated), test, prove, branches(sp.Tuple(claim.stated, closed or 0)))


def _meaning(scope: Scope, stated: Compiled, found: ReproductionNumber) -> _Meaning:
    """Find the period, and then the split, that the stated R0 agrees with, or else the first."""
    tolerance, trials = scope.claim.tolerance, []
    periods = {k: x for k, x in enumerate(found.periods) if x.value is not None}
    periods = dict(itertools.islice(periods.items(), _MAX_PERIODS))
    for point in itertools.islice(Sampler(scope).points(), _TRIALS):
        with suppress(*NO_VALUE):
            variant = scope.study(point)
            r0_value(variant, next(iter(periods)))
            trials.append((variant, stated(point)[0]))
    many, complete = len(found.periods) > 1, True
    when = {k: f", from t = {x.start:g} to {x.end:g}" if many else "" for k, x in periods.items()}
    for k in periods:
        with suppress(*NO_VALUE):
            if all(agree(said, r0_value(variant, k), tolerance) for variant, said in trials):
                return _Meaning(k, None, when[k])
    for k, period in periods.items():
        with suppress(*NO_VALUE):
            splits = Splits(scope.study(), k)
            complete &= splits.complete
            choices = splits.usual[:_LOOSE_SPLITS] if tolerance else splits.usual + splits.unusual
            for variant, said in trials:
                values = zip(choices, splits.values(variant, choices), strict=True)
                choices = [choice for choice, value in values if agree(said, value, tolerance)]
            for choice in choices[:1]:
                terms = splits.terms(choice).items()
                named = joined(Phrase(show(decimals(term)), " in ", show(x)) for x, term in terms)
                usual = f". The spec's split gives {spell(period.value)}"
                words = Phrase(", for the valid split whose new infections are ", named, usual)
                return _Meaning(k, splits.new(choice), Phrase(when[k], words))
    first, *later = periods.items()
    others = (
        f". Later periods have {', '.join(spell(x.value, 4) for _, x in later)}" if later else ""
    )
    return _Meaning(first[0], None, when[first[0]] + others, not complete)


def _is_readable(formula: sp.Expr | None) -> bool:
    """Whether a formula is free of the huge integers that a spec's decimals can turn into."""
    if formula is None or formula.is_Number:
        return False
    return all(abs(n) < 10**10 for n in formula.atoms(sp.Integer))


def _is_linear_without_infection(model: Model) -> bool:
    healthy = dict.fromkeys(model.infected, sp.S.Zero)
    rates = (undelayed(f).xreplace(healthy) for f in model.rhs)
    return not any(rate.diff(x).has(*model.states) for rate in rates for x in model.states)


def dies_out(_: kinds.DiesOut, scope: Scope) -> Check:
    def test(point: Point) -> Finding:
        model = scope.study(point)
        if model.autonomous().before and model.last_switch >= model.model.t_span[1]:
            return Finding(None, "The equations still switch after the end of the span.")
        held, y = disease_free(model, -1)
        finding = on_infected_states(*resting(held, y.tolist()), "stable")
        if finding is None:
            return Finding(None, "The infected states cannot be judged apart from the others.")
        return finding._replace(computed=f"R0 = {spell(r0_value(model, -1))}: {finding.computed}")

    return Check("a small infection dies out", test)
