"""The parameter values to which a proof at one set of values extends."""

from collections.abc import Collection, Iterable, Mapping

import sympy as sp

from modelc.algebra.numbers import substitute
from modelc.algebra.signs.proofs import Goal, never_negative
from modelc.algebra.signs.singularities import singular_sets
from modelc.algebra.terms import collect, factors, multiply_out, ordered, quadratic_part
from modelc.control.lyapunov.theorems import Argument
from modelc.control.problem import LyapunovProblem
from modelc.spec import t

Values = Mapping[sp.Symbol, sp.Expr]

_MAX_MINOR = 4  # Symbolic determinants of larger size are unreadable.


def conditions(problem: LyapunovProblem, argument: Argument) -> tuple[sp.Rel, ...]:
    """Return relations between parameters that are together enough for the argument to hold."""
    found = []
    for goal in argument.goals:
        by_terms = _term_by_term(goal, problem.values)
        usable = by_terms is not None and satisfied(by_terms, problem.values)
        found += by_terms if by_terms is not None and usable else _one_by_one(goal, problem.values)
    placed = [*problem.domain, *(x for branch in problem.branches for x, _ in branch.premise)]
    offsets = {p for x in placed for p in problem.in_errors(x).free_symbols}
    found += _fixed(offsets, problem.values)
    if problem.start is not None and any(goal.expression.has(t) for goal in argument.goals):
        found.append(sp.Ge(problem.start, problem.at_values(problem.start), evaluate=False))
    found += _defined(problem)
    open_ones = [r for r in (*found, *argument.conditions) if r.free_symbols]
    return _strongest(open_ones)


def _defined(problem: LyapunovProblem) -> list[sp.Rel]:
    """Keep the parameters off the values at which the plant or the law has no value."""
    opposite = {sp.Eq: sp.Ne, sp.Lt: sp.Ge, sp.Le: sp.Gt}
    relations = singular_sets(problem.formulas, problem.values)
    own = (r for r in relations if r.free_symbols <= set(problem.values))
    kept = (opposite[r.func](r.lhs, 0, evaluate=False) for r in own)
    return [r for r in kept if satisfied([r], problem.values)]


def satisfied(relations: Iterable[sp.Rel], values: Values) -> bool:
    """Say whether every relation is true at `values`."""
    differences = ((r.func, substitute(r.lhs - r.rhs, values)) for r in relations)
    return all(d.is_real and kind(d, 0) == sp.true for kind, d in differences)


def _fixed(symbols: Collection[sp.Symbol], values: Values) -> list[sp.Rel]:
    return [sp.Eq(p, value, evaluate=False) for p, value in values.items() if p in symbols]


def _inside_functions(expression: sp.Expr, values: Values) -> set[sp.Symbol]:
    """Return the parameters that stand in a function or a denominator beside a variable."""
    parts = {factor for term in sp.Add.make_args(expression) for factor in sp.Mul.make_args(term)}
    mixed = (part.free_symbols for part in parts if part.free_symbols - set(values))
    return set().union(*mixed) & set(values)


def _term_by_term(goal: Goal, values: Values) -> list[sp.Rel] | None:
    """Ask for a definite quadratic part, by Sylvester's test, and for no other term to harm."""
    buried = _inside_functions(goal.expression, values)
    expression = multiply_out(substitute(goal.expression, {p: values[p] for p in buried}))
    found = _fixed(buried, values)
    for shape, coefficient in collect(expression, expression.free_symbols - set(values)).items():
        symbols = factors(shape) or []
        if len(symbols) == 2 and set(symbols) <= set(goal.errors):
            continue
        signs = (s for s in (1, -1) if never_negative(s * shape, goal.box, goal.small))
        sign = next(signs, 0)
        found.append(_relation(sp.Ge if sign else sp.Eq, (sign or 1) * coefficient))
    others = dict.fromkeys(expression.free_symbols - {*values, *goal.errors})
    own = sp.Add(*(term for term in sp.Add.make_args(expression) if not term.has(*others)))
    A = quadratic_part(own, goal.errors)
    for block in A.connected_components():
        if len(block) > _MAX_MINOR:
            return None
        minors = (
            A.extract(block[:n], block[:n]).det("berkowitz") for n in range(1, len(block) + 1)
        )
        found += [_relation(sp.Gt, minor) for minor in minors]
    return found


def _relation(kind: type, side: sp.Expr) -> sp.Rel:
    """Write `kind(side, 0)` with its constant on the right, solved if it has one term."""
    constant, rest = multiply_out(side).as_coeff_Add()
    scale = rest.as_coeff_Mul()[0] if rest != 0 else sp.S.One
    if scale < 0:
        kind = {sp.Gt: sp.Lt, sp.Ge: sp.Le}.get(kind, kind)
    return kind(rest / scale, -constant / scale, evaluate=False)


def _one_by_one(goal: Goal, values: Values) -> list[sp.Rel]:
    """Free the parameters that only ever help as they move one way, and fix the others."""
    present = [p for p in values if goal.expression.has(p)]
    buried = _inside_functions(goal.expression, values)
    signs: dict[sp.Symbol, int] = {}
    for p in reversed(present):  # Gains come last, and matter most.
        terms = {} if p in buried else collect(goal.expression, [p])
        if p in terms and set(terms) <= {p, sp.S.One} and not terms[p].has(*signs):
            slope = substitute(terms[p], values)
            helpful = (s for s in (1, -1) if never_negative(s * slope, goal.box, goal.small))
            if sign := next(helpful, 0):
                signs[p] = sign
    # If -W >= 0 with these at zero, -W is at least a share of its proved value while they are > 0.
    gains = {p: sp.S.Zero for p, sign in signs.items() if sign > 0 and values[p] > 0}
    without = substitute(goal.expression, {**values, **gains})
    if not gains or not never_negative(without, goal.box, goal.small):
        gains = {}
    found = _fixed([p for p in present if p not in signs], values)
    for p, sign in signs.items():
        kind = sp.Gt if p in gains else sp.Ge if sign > 0 else sp.Le
        found.append(kind(p, gains.get(p, values[p]), evaluate=False))
    return found


def _strongest(relations: Iterable[sp.Rel]) -> tuple[sp.Rel, ...]:
    """Drop each bound that another of its kind, on the same expression, implies."""
    bounds: dict[tuple, list[sp.Rel]] = {}
    for r in relations:
        comparable = r.func not in (sp.Eq, sp.Ne) and r.rhs.is_number
        bounds.setdefault((r.func, r.lhs) if comparable else (r,), []).append(r)
    kept = (
        (max if found[0].func in (sp.Gt, sp.Ge) else min)(set(found), key=lambda r: r.rhs)
        for found in bounds.values()
    )
    return tuple(ordered(kept))
