"""Which theorems apply to a problem, what each needs proved, and for which gains that holds.

For one operator of order at most 1, whose kernel is positive and decreasing, convexity gives
D V <= e'Q De = W. Each argument below builds on that inequality, or replaces it.
"""

import itertools
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from modelc.algebra.numbers import significant, substitute
from modelc.algebra.signs.proofs import MAX_CASES, Goal, least_rate, never_negative, singular_sets
from modelc.algebra.switches import KINKS, STEPS, smooth_cases
from modelc.algebra.terms import bilinear, collect, factors, multiply_out, ordered, quadratic_part
from modelc.control.fuzzy import is_multilinear
from modelc.control.problem import LyapunovProblem
from modelc.spec import Caputo, Operator, exact, t

Group = list[int]  # The places of states that share an operator.

LYAPUNOV = "Lyapunov's direct method, with D V <= W"
BY_GROUP = "Lyapunov's direct method, for each operator's own states"
HALANAY = "Halanay's inequality, in which present damping outweighs the delayed terms"
MATIGNON = "Matignon's theorem, for a linear error with real negative eigenvalues"
PASSIVITY = "the sum of the inequalities of the different operators, integrated over time"
LINEARISATION = "stability of the linearisation, which holds for any mix of orders up to 1"
BLENDED = "Lyapunov's direct method, for the blend of the rules between their breakpoints"

_SHARES = (sp.Rational(1, 2), sp.Rational(1, 4), sp.Rational(3, 4), sp.Rational(1, 20))


class Argument(NamedTuple):
    """A theorem, the goals that make it apply, and what it asks of the operators' parameters.

    The goals still hold the parameters as symbols.
    """

    theorem: str
    goals: list[Goal]
    conditions: list[sp.Rel]


def operators(problem: LyapunovProblem) -> list[Operator]:
    """Return the operators of the controlled states."""
    return list(problem.plant.operators[: len(problem.reference)])


def kernel(operator: Operator) -> sp.Tuple:
    """Return what determines an operator."""
    return exact(sp.Tuple(operator.c0, operator.c1, operator.power))


def groups(problem: LyapunovProblem, by_value: bool = False) -> list[Group]:
    """Group the states whose operators are the same always, or at the parameters' values."""
    read: Callable[[sp.Tuple], Hashable] = problem.at_values if by_value else tuple
    found: dict[Hashable, Group] = {}
    for place, operator in enumerate(operators(problem)):
        found.setdefault(read(kernel(operator)), []).append(place)
    return list(found.values())


def orders(problem: LyapunovProblem) -> list[sp.Expr]:
    """Return the value of each controlled state's order."""
    return [problem.at_values(operator.order) for operator in operators(problem)]


def _couples(Q: sp.Matrix, partition: Sequence[Group]) -> bool:
    home = {place: number for number, group in enumerate(partition) for place in group}
    return any(home[i] != home[j] for i, j in Q.todok())


def obstacle(problem: LyapunovProblem) -> str | None:
    """Say why D V <= W does not hold for this problem, if it does not."""
    if _couples(problem.Q, groups(problem, by_value=True)):
        return "Q couples states of different orders or operators, and then D V <= W does not hold."
    if max(orders(problem)) > 1:
        return (
            "D V <= W does not hold for an order above 1. Matignon's theorem replaces it only "
            "below order 2, for a plain law that makes those errors linear, with a symmetric "
            "negative definite matrix."
        )
    return None


def arguments(problem: LyapunovProblem) -> Iterator[Argument]:
    """Yield the arguments that could prove convergence, the strongest first."""
    partitions = [groups(problem), groups(problem, by_value=True)]
    for partition in partitions[: 1 + (partitions[0] != partitions[1])]:
        if not _couples(problem.Q, partition):
            yield from _group_by_group(problem, partition)
    finest = next((p for p in partitions if not _couples(problem.Q, p)), None)
    if finest and len(partitions[1]) > 1 and not obstacle(problem) and not problem.domain:
        everything = [list(range(len(problem.reference)))]
        goals = _goals(problem, everything, needs_rate=True)
        yield Argument(PASSIVITY, goals, _order_conditions(problem, finest))
    if finest and problem.local and not obstacle(problem) and _is_linearisable(problem):
        goals = _goals(problem, [list(range(len(problem.reference)))], needs_rate=True)
        yield Argument(LINEARISATION, goals, _order_conditions(problem, finest))


def _is_linearisable(problem: LyapunovProblem) -> bool:
    """Say whether the loop is stable near the target if its linearisation A is.

    W <= -c V makes A'Q + QA negative definite. A root s has diag(s^order) v = A v, and as Q couples
    no orders, Re s >= 0 would make the real part of v*Q diag(s^order) v at least 0.
    """
    sides = [side for branch in problem.branches for side in problem.dynamics(branch.law)]
    smooth = not problem.past and not any(side.has(t, *KINKS, *STEPS) for side in sides)
    singular = all(problem.at_values(operator.c0) == 0 for operator in operators(problem))
    return smooth and singular and len(problem.branches) == 1


def blended_arguments(problem: LyapunovProblem) -> Iterator[Argument]:
    """Yield an argument in which the rules may make up for each other.

    W is the sum of weight * W over the rules, over a total weight of at most their number.
    """
    partition = groups(problem, by_value=True)
    premises = [branch.premise for branch in problem.branches]
    piecewise = len(premises) > 1 and is_multilinear(premises, problem.conjunction)
    if piecewise and len(partition) == 1 and not obstacle(problem):
        pairs = zip(problem.weights_on_axes, problem.branches, strict=True)
        W = sp.Add(*(weight * problem.derivative(branch.law) for weight, branch in pairs))
        most = 1 if problem.total_weight == 1 else len(problem.branches)
        errors = tuple(problem.errors.values())
        cells = list(itertools.islice(smooth_cases(-W / most, problem.box), MAX_CASES + 1))
        if len(cells) <= MAX_CASES:
            goals = [
                Goal(multiply_out(w), box, errors, problem.Q, problem.small) for w, box in cells
            ]
            yield Argument(BLENDED, goals, _order_conditions(problem, partition))


def _group_by_group(problem: LyapunovProblem, partition: list[Group]) -> Iterator[Argument]:
    conditions = _order_conditions(problem, partition)
    inertial = [group for group in partition if orders(problem)[group[0]] > 1]
    if not all(_is_linear_and_symmetric(problem, group) for group in inertial):
        return
    goals = _goals(problem, partition)
    yield Argument(
        MATIGNON if inertial else LYAPUNOV if len(partition) == 1 else BY_GROUP, goals, conditions
    )
    if not inertial and any(goal.expression.has(*problem.present) for goal in goals):
        for share in _SHARES:
            yield Argument(HALANAY, [_with_memory(problem, g, share) for g in goals], conditions)


def _goals(
    problem: LyapunovProblem, partition: Sequence[Group], needs_rate: bool = False
) -> list[Goal]:
    """Ask that -W be positive definite for each group, wherever each branch fires."""
    errors, goals = list(problem.errors.values()), []
    for branch in problem.branches:
        box = problem.support(branch)
        if box is None:
            continue
        dynamics = [multiply_out(side) for side in problem.dynamics(branch.law)]
        for group in partition:
            own, Q = tuple(errors[i] for i in group), problem.Q.extract(group, group)
            W = bilinear(own, Q, (dynamics[i] for i in group))
            goals.append(Goal(-W, box, own, Q, problem.small, needs_rate))
    return goals


def _with_memory(problem: LyapunovProblem, goal: Goal, share: sp.Expr) -> Goal:
    """Ask instead for W <= -(c + sum of m_k) e'Qe + sum of m_k (e'Qe)(t - tau_k), with c > 0."""
    numeric = multiply_out(problem.at_values(goal.expression))
    polynomial = sp.Add(*(term for term in sp.Add.make_args(numeric) if term.is_polynomial()))
    damping = least_rate(polynomial, goal) or sp.S.Zero
    pasts: dict[sp.Expr, dict[sp.Symbol, sp.Symbol]] = {}
    for term, variable in problem.past.items():
        pasts.setdefault(term.args[1], {})[problem.present[variable]] = variable
    forms = [goal.form.xreplace(past) for past in pasts.values()]
    sizes = [
        sp.Add(
            *(
                abs(c.as_coeff_Mul()[0])
                for m, c in collect(numeric, f.free_symbols).items()
                if m != 1
            )
        )
        for f in forms
    ]
    total = sum(sizes) or 1
    extra = (
        significant(share * damping * size / total, 6) * (form - goal.form)
        for size, form in zip(sizes, forms, strict=True)
    )
    expression = multiply_out(goal.expression + sp.Add(*extra))
    return Goal(expression, goal.box, goal.errors, goal.Q, goal.small, needs_rate=True)


def _is_linear_and_symmetric(problem: LyapunovProblem, group: Group) -> bool:
    """Say whether a group's errors obey De = A e with QA constant and symmetric, below order 2."""
    if len(problem.branches) > 1 or problem.domain or orders(problem)[group[0]] >= 2:
        return False
    errors = [list(problem.errors.values())[i] for i in group]
    dynamics = problem.dynamics(problem.branches[0].law)
    rows = [collect(multiply_out(dynamics[i]), errors) for i in group]
    if any(
        m not in errors or c.free_symbols - set(problem.values) for r in rows for m, c in r.items()
    ):
        return False
    product = problem.Q.extract(group, group) * sp.Matrix(
        [[r.get(e, 0) for e in errors] for r in rows]
    )
    return all(multiply_out(entry) == 0 for entry in product - product.T)


def _order_conditions(problem: LyapunovProblem, partition: Sequence[Group]) -> list[sp.Rel]:
    """Keep each order on its side of 1, and the operators within a group equal."""
    found, members = set(), operators(problem)
    for group in partition:
        for operator in (members[i] for i in group):
            order = exact(operator.order)
            if isinstance(operator, Caputo) and order.free_symbols:
                high = problem.at_values(order) > 1
                found.add((sp.Lt if high else sp.Le)(order, 2 if high else 1, evaluate=False))
            pairs = zip(kernel(operator), kernel(members[group[0]]), strict=True)
            found |= {sp.Eq(a, b, evaluate=False) for a, b in pairs if a != b}
    return ordered(found)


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
