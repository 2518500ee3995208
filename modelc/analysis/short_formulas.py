"""Formulas as an author writes them: with sums kept whole, with R0, and with named parts."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from modelc.algebra.polynomials import Masks, Ratio, Ring, leaves, linear_parts
from modelc.algebra.terms import named_size, ordered, size
from modelc.analysis.equilibrium import Equilibrium
from modelc.analysis.r0 import ReproductionNumber
from modelc.analysis.r0.formulas import taken_names
from modelc.limits import TooLarge
from modelc.spec import Model
from modelc.spec.lookup import Lookup


def repeated(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Return the sums that are worth a name, inner ones first."""
    counts: Counter[sp.Expr] = Counter()

    def visit(part: sp.Expr) -> None:
        if part.is_Add:
            counts[part] += 1
        if counts[part] <= 1:
            for argument in ordered(part.args):
                visit(argument)

    for expression in expressions:
        visit(expression)
    found = (part for part, count in counts.items() if count > 1 and _is_nameable(part))
    return sorted(
        found, key=lambda part: not all(term.is_Symbol for term in part.args) and size(part)
    )


def _is_nameable(part: sp.Expr) -> bool:
    """Whether a sum is long enough to name. Short differences, such as 1 - p, are not."""
    plain = all(term.free_symbols and term.as_coeff_Mul()[0] > 0 for term in part.args)
    return plain or size(part) > 4


R0 = sp.Symbol("R0")

Names = dict[sp.Symbol, sp.Expr]


def shorten(
    model: Model, r0: ReproductionNumber | None, points: Sequence[Equilibrium]
) -> tuple[ReproductionNumber | None, tuple[Equilibrium, ...]]:
    """Give R0 and the equilibria their `short` formulas, and the `names` that those use."""
    formula = r0.short if r0 else None
    names: Names = dict(r0.names) if r0 else {}
    forms = [_with_r0(point, r0, model) for point in points]
    known = {value: name for name, value in names.items()}
    forms = [{x: known.get(value, value) for x, value in form.items()} for form in forms]
    shown = [form for form, point in zip(forms, points, strict=True) if not point.negative]
    formulas = [formula or sp.S.Zero, *(value for form in shown for value in form.values())]
    formulas += names.values()
    flows = []
    if r0 and r0.V is not None and formula is not None:
        at_rest = {x: known[value] for x, value in r0.disease_free.items() if value in known}
        flows = list(r0.V.diagonal().xreplace(at_rest))
    written = sp.Tuple(*formulas).atoms(sp.Add)
    wanted = (x for x in repeated([*flows, *formulas]) if x in written and not x.has(R0))
    first = sp.Tuple(formulas[0]).atoms(sp.Add)
    sums = _name_sums(sorted(wanted, key=lambda part: part not in first), model)

    def named(expression: sp.Expr) -> sp.Expr:
        return expression.xreplace(sums)

    names = {name: named(value) for name, value in names.items()}
    names = {name: part.func(*map(named, part.args)) for part, name in sums.items()} | names
    if r0 and formula is not None:
        r0 = replace(r0, short=named(formula), names=_used([named(formula)], names))
        names[R0] = named(formula)
    short = (Lookup((x, named(value)) for x, value in form.items()) for form in forms)
    return r0, tuple(
        replace(point, short=form, names=_used(form.values(), names)) if form else point
        for point, form in zip(points, short, strict=True)
    )


def _name_sums(parts: list[sp.Expr], model: Model) -> dict[sp.Expr, sp.Symbol]:
    """Use the spec's own name for a sum if it has one, and else a letter that it does not use."""
    taken = taken_names(model)
    stems = {name.rstrip("0123456789") for name in taken}
    letter = next((letter for letter in "kmcaqK" if letter not in stems), "k")
    fresh = (name for k in itertools.count(1) if (name := f"{letter}{k}") not in taken)
    own = {value: name for name, value in model.derived.items()}
    return {part: own[part] if part in own else sp.Symbol(next(fresh)) for part in parts}


def _used(formulas: Iterable[sp.Expr], names: Names) -> Mapping[sp.Symbol, sp.Expr]:
    """Return the names in `formulas`, and those in what they stand for."""
    pending = list(formulas)
    found: set[sp.Symbol] = set()
    while pending:
        new = pending.pop().free_symbols & names.keys() - found
        found |= new
        pending += [names[name] for name in new]
    return Lookup((name, value) for name, value in names.items() if name in found)


def _with_r0(point: Equilibrium, r0: ReproductionNumber | None, model: Model) -> Names:
    form = dict(point.closed_form or {})
    if not r0 or r0.expression is None or len(r0.periods) > 1 or "R0" in taken_names(model):
        return form
    if not any(point.state.get(x) for x in r0.infected):
        return form
    base, power = r0.expression, sp.S.One
    if base.is_Pow and base.exp.is_Rational and base.exp.p == 1:
        base, power = base.base, 1 / base.exp
    return {
        x: min([value, *_rewritten(value, base, R0**power)], key=_length)
        for x, value in form.items()
    }


def _length(formula: sp.Expr) -> float:
    """Rank a formula by size. In a tie, prefer one with R0 - 1, which shows its sign."""
    has_threshold = any(x.has(R0) for x in formula.atoms(sp.Add))
    return named_size(formula) - (0.5 if has_threshold else 0)


def _rewritten(formula: sp.Expr, base: sp.Expr, name: sp.Expr) -> Iterator[sp.Expr]:
    """Solve `base` = `name` for each parameter in which it is linear, and put that in `formula`."""
    masks = Masks()
    for value, number in dict.fromkeys([(masks.hide(formula), masks.hide(base)), (formula, base)]):
        ring = Ring([name, *ordered(leaves([value, number]))])
        with suppress(TooLarge, ZeroDivisionError):
            ratio, level = ring.ratio(value), (ring.ratio(number) - Ratio(ring.context.gen(0))).top
            for place, rest, slope in linear_parts(level):
                if place:
                    new = Ratio(-rest, slope).put_into(ratio, place)
                    if len(new.top) + len(new.bottom) <= len(ratio.top) + len(ratio.bottom):
                        yield masks.show(ring.expression(new))
