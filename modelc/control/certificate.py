"""The verdict on a control law, with its evidence and its wording."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from modelc.algebra.signs.proofs import Goal, Proof, verify
from modelc.algebra.terms import bilinear, collect, multiply_out, square_root
from modelc.control.problem import LyapunovProblem, read_values
from modelc.control.refutation import is_incomplete, silent_state, singularities
from modelc.control.theorems import arguments, blended_arguments, satisfied
from modelc.document import Block, Described, Fields, Inline, Line, Notation, listed
from modelc.document.text import as_formula
from modelc.errors import SpecError
from modelc.limits import sympy_locked
from modelc.spec import exact
from modelc.spec.lookup import Lookup

VERDICTS = {True: "holds", False: "fails", None: "undecided"}


def describe(c: "Certificate") -> Iterator[Block]:
    """Give the verdict, the law and the evidence."""
    yield Notation([*c._problem.plant.states, *c.errors])
    rows = [
        ("Certificate", VERDICTS[c.holds]),
        ("reason", c.reason),
        ("theorem", c.theorem or ""),
        ("counterexample", _equal(c.counterexample or {})),
        ("errors", _equal({e: value for e, value in c.errors.items() if e != value})),
        ("Lyapunov function", _equal({"V": c.V})),
    ]
    for place, rule in enumerate(c.rules, 1):
        rows += [(f"rule {place}", ["weight ", rule.weight]), *_law_rows(rule)]
    walls = (
        (sp.Ge(x, a, evaluate=False), sp.Le(x, b, evaluate=False)) for x, (a, b) in c.domain.items()
    )
    rows += [
        *(() if c.rules else _law_rows(c)),
        ("singular where", listed(c.singular)),
        ("from", "" if c.start is None else _equal({"t": c.start})),
        ("domain", listed(wall for pair in walls for wall in pair if wall.rhs.is_finite)),
        ("region", sp.Le(sp.Symbol("V"), c.level) if c.level else ""),
        ("rate", c.rate or ""),
        ("holds for", listed(c.conditions)),
        ("checked at", _equal(c.parameters)),
    ]
    yield Fields(rows)
    if c.rules:
        yield Line("Each input is the average of the rules' laws, by their weights.")


def _law_rows(source: Any) -> Iterator[tuple[str, Inline]]:
    for place, (state, u) in enumerate(source.law.items()):
        yield "" if place else "law", _equal({f"u_{state.name}": u})
    yield "bound on D V", _equal({"W": source.W})
    yield "residual", source.residual


def _equal(values: Mapping[Any, sp.Expr]) -> list[Inline]:
    return listed(
        sp.Eq(sp.Symbol(left) if isinstance(left, str) else left, right, evaluate=False)
        for left, right in values.items()
    )


class RuleReport(NamedTuple):
    """One rule of a rule base: its weight, its law, and that law's W and residual."""

    weight: sp.Expr
    law: Mapping[sp.Symbol, sp.Expr]
    W: sp.Expr
    residual: sp.Expr


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Described):
    """Whether V = e'Qe / 2 decreases along a closed loop. Every expression in it is exact.

    Attributes:
        holds: True if proved, False if refuted, None if undecided.
        reason: What follows, what fails, or why nothing was decided.
        theorem: The theorem that was used, if it holds.
        proof: The identities that prove it, one for each rule, group of states and case.
        counterexample: A value for each state's name, and for "t" if W depends on time.
        conditions: Relations between parameters, under which the proof stands.
        rate: A c > 0 with W <= -2 c V at `parameters`, if one was proved.
        level: On a box, the c for which the region V <= c is certified.
    """

    holds: bool | None
    reason: str
    _problem: LyapunovProblem
    theorem: str | None = None
    proof: tuple[Proof, ...] = ()
    counterexample: dict[str, sp.Expr] | None = None
    conditions: tuple[sp.Rel, ...] = ()
    rate: sp.Expr | None = None
    level: sp.Expr | None = None
    _loop: tuple[sp.Expr, ...] = field(default=())  # The closed loop's right sides, if derived.

    def __bool__(self) -> bool:
        return self.holds is True

    @property
    def parameters(self) -> Mapping[sp.Symbol, sp.Expr]:
        """The parameter values at which the verdict was reached."""
        return Lookup(self._problem.values.items())

    @property
    def errors(self) -> Mapping[sp.Symbol, sp.Expr]:
        """Each error's symbol and its value in the states. At the origin, errors are the states."""
        problem = self._problem
        return Lookup((e, problem.in_states(e)) for e in problem.errors.values())

    @property
    def law(self) -> Mapping[sp.Symbol, sp.Expr]:
        """The input to each actuated state, once it is switched on."""
        return Lookup((x, exact(u)) for x, u in self._problem.law.items())

    @property
    def start(self) -> sp.Expr | None:
        """The time from which the certificate speaks, if that is not the beginning."""
        return self._problem.start

    @property
    def domain(self) -> Mapping[sp.Expr, tuple[sp.Expr, sp.Expr]]:
        """The box to which the verdict is confined. It is empty for the whole space."""
        return dict(self._problem.domain)

    @property
    def region(self) -> sp.Rel | None:
        """On a box, the inequality V <= level in the states. Solutions inside it stay inside."""
        if not self.level:
            return None
        return sp.Le(self._problem.in_states(self.V), self.level, evaluate=False)

    @property
    def Q(self) -> sp.Matrix:
        """The matrix of V."""
        return self._problem.Q

    @cached_property
    def V(self) -> sp.Expr:
        """The Lyapunov function, in the errors."""
        return bilinear(self.errors, self.Q, self.errors) / 2

    @cached_property
    def W(self) -> sp.Expr:
        """The bound e'Q De on the derivative of V, in the errors and the parameters."""
        return self._blend([rule.W for rule in self._reports])

    @cached_property
    def residual(self) -> sp.Expr:
        """The terms of W, at `parameters`, that are not plainly negative squares."""
        return self._blend([rule.residual for rule in self._reports])

    @property
    def rules(self) -> tuple[RuleReport, ...]:
        """A report on each rule, if the law is a rule base."""
        return self._reports if any(branch.premise for branch in self._problem.branches) else ()

    @cached_property
    def singular(self) -> tuple[sp.Rel, ...]:
        """The sets on which the law or the plant has no value, such as `Eq(x, 0)`."""
        return singularities(self._problem)

    @sympy_locked
    def covers(self, parameters: Mapping[Any, Any]) -> bool:
        """Say whether the proof stands when `parameters` replace the present values."""
        changes = read_values(parameters, self.parameters)
        try:
            self._problem.plant.replace(parameters=changes)
        except SpecError:  # Such as an order out of range, or a negative delay.
            return False
        values = {**self.parameters, **{p: exact(value) for p, value in changes.items()}}
        return self.holds is True and satisfied(self.conditions, values)

    @sympy_locked
    def recheck(self) -> bool:
        """Derive the inequalities again from the plant and the law, and check the proof of each."""
        problem = dataclasses.replace(self._problem)
        return (
            self.holds is True
            and silent_state(problem) is None
            and not is_incomplete(problem)
            and any(
                all(verify(at_values(goal, problem), self.proof) for goal in argument.goals)
                for argument in itertools.chain(arguments(problem), blended_arguments(problem))
                if argument.theorem == self.theorem
            )
        )

    @cached_property
    def _reports(self) -> tuple[RuleReport, ...]:
        problem, reports = self._problem, []
        for weight, branch in zip(problem.weights, problem.branches, strict=True):
            W = problem.derivative(branch.law)
            numeric = multiply_out(problem.at_values(W))
            terms = collect(numeric, numeric.free_symbols).items()
            rest = (c * m for m, c in terms if square_root(m) is None or not c.is_negative)
            reports.append(RuleReport(weight, Lookup(branch.law.items()), W, sp.Add(*rest)))
        return tuple(reports)

    def _blend(self, values: list[sp.Expr]) -> sp.Expr:
        """Blend the rules' values. The weights are in the states, and the values in the errors."""
        problem = self._problem
        blended = exact(problem.blend(values))
        return blended.xreplace({w: problem.in_errors(w) for w in problem.weights})

    def document(self) -> Iterator[Block]:
        return describe(self)

    def __repr__(self) -> str:
        return str(self)

    def _repr_latex_(self) -> str:
        return as_formula(self.document())


def at_values(goal: Goal, problem: LyapunovProblem) -> Goal:
    """Put the parameters' values into a goal."""
    return dataclasses.replace(goal, expression=problem.at_values(goal.expression))
