"""Which theorems apply to a problem, and what each needs proved.

For one operator of order at most 1, whose kernel is positive and decreasing, convexity gives
D V <= e'Q De = W. Each argument below builds on that inequality, or replaces it.
"""

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from modelc.algebra.cases import smooth_cases
from modelc.algebra.numbers import significant
from modelc.algebra.signs.proofs import MAX_CASES, Goal, least_rate
from modelc.algebra.switches import KINKS, STEPS
from modelc.algebra.terms import bilinear, collect, multiply_out, ordered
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
