"""The kinds of claim, and what they share: a source, a scope and an expected verdict."""

import copy
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, ClassVar, Self, dataclass_transform

import sympy as sp

from modelc.arguments import as_float, is_range
from modelc.claims.verdicts import VERDICTS
from modelc.errors import Location, SpecError
from modelc.features import SOLVABLE, UNDISTURBED, Feature
from modelc.spec import Model
from modelc.spec.locations import caller


@dataclass_transform(eq_default=False, frozen_default=True)
@dataclass(frozen=True, eq=False, kw_only=True)
class Claim:
    """A stated result.

    Attributes:
        source: Where it is stated.
        title: A few words on what it says. The default names its kind.
        tolerance: The largest absolute difference that counts as agreement.
        at: Values of parameters and initial states, in place of the model's.
        over: For each symbol that it ranges over, a pair (low, high) or a list of values.
        given: The condition under which it is claimed.
        samples: How many points of the ranges to try. The default depends on the kind.
        model: The model that it speaks of, if not the one that holds it.
        erratum: The correction to a claim that is known to be wrong.
        expect: The verdict that is expected: "fails" with an erratum, or else "holds".
    """

    source: str = ""
    title: str = ""
    tolerance: Any = None
    at: Mapping[Any, Any] = field(default_factory=dict)
    over: Mapping[Any, Any] = field(default_factory=dict)
    given: Any = True
    samples: int | None = None
    model: Model | None = field(default=None, repr=False)
    erratum: str = ""
    expect: str | None = None
    location: Location | None = field(default_factory=caller, init=False, repr=False)

    heading: ClassVar[str]  # The default title.
    check: ClassVar[str]  # Its function in `checks`: a name, so that a spec imports no solver.
    default_samples: ClassVar[int] = 200
    tries_edges: ClassVar[bool] = True  # Whether it can be decided close to where it ends.
    runs_solver: ClassVar[bool] = False
    supports: ClassVar[Feature] = UNDISTURBED

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    def check_arguments(self) -> None:
        """Raise a SpecError if the claim is malformed. That waits, so that a spec still loads."""
        for part in fields(self):
            value, own = getattr(self, part.name), f"{type(self).__name__}.{part.name}"
            if value is not part.default and (rule := _RULES.get(own, _RULES.get(part.name))):
                self.require(rule[0](value), part.name, rule[1])
        self.validate()

    def validate(self) -> None:
        """Check the tolerance, and any arguments that depend on each other."""
        self.require(as_float(self.tolerance or 0) >= 0, "tolerance", "a number, at least 0")

    def rewritten(self, change: Callable[[Any], Any]) -> Self:
        """Return the claim with `change` applied to each formula that it states."""

        def within(value: Any) -> Any:
            if isinstance(value, sp.Basic | sp.MatrixBase):
                return change(value)
            if isinstance(value, Mapping):
                return {key: within(entry) for key, entry in value.items()}
            return type(value)(map(within, value)) if type(value) in (list, tuple) else value

        changed = copy.copy(self)
        vars(changed).update(within(vars(self)))
        return changed

    def require(self, condition: bool, argument: str, wanted: str) -> None:
        """Raise a SpecError at the claim's line, unless `condition` holds."""
        if not condition:
            problem = f"This claim's `{argument}` is {getattr(self, argument)!r}."
            raise SpecError(problem, f"It must be {wanted}.", self.location)


def is_number(value: Any) -> bool:
    """Whether `value` is a finite real number."""
    return math.isfinite(as_float(value))


def is_expression(value: Any) -> bool:
    """Whether `value` is a number or a sympy expression."""
    return isinstance(value, sp.Expr) or is_number(value)


def is_condition(value: Any) -> bool:
    """Whether `value` is a sympy condition. A bool is what == and != make of two formulas."""
    return isinstance(value, sp.logic.boolalg.Boolean) and not isinstance(value, sp.Symbol)


def _is_table(table: Any, is_entry: Any) -> bool:
    return isinstance(table, Mapping) and all(map(is_entry, table.values()))


def _is_range(given: Any) -> bool:
    is_list = isinstance(given, list) and bool(given) and all(map(is_number, given))
    return is_list or is_range(given)


def _is_list(given: Any, is_entry: Callable[[Any], bool]) -> bool:
    return isinstance(given, Sequence) and all(map(is_entry, given))


def _is_state(given: Any) -> bool:
    return _is_table(given, is_expression) or _is_list(given, is_expression)


Rule = tuple[Callable[[Any], Any], str]  # A test of an argument, and words for what it must be.


def _one_of(*words: str) -> Rule:
    return lambda x: x in words, f"one of {', '.join(words)}"


def _a(kind: Any, words: str) -> Rule:
    return lambda x: isinstance(x, kind), words


_CONDITION = "a sympy condition, such as (a > 0) & (b < 1). For == and !=, use sp.Eq and sp.Ne"
_FORMULAS = ("left", "right", "stated", "value", "frequency", "bound", "constant")
_MOTIONS = re.compile(r"equilibrium|period [1-9]\d*|periodic|chaos|bounded")
# By an argument's name, or by "Kind.name" where one kind differs. A default is not checked.
_RULES: dict[str, Rule | None] = {
    **dict.fromkeys(_FORMULAS, (is_expression, "a number or a sympy expression")),
    **dict.fromkeys(("given", "relation"), (is_condition, _CONDITION)),
    **dict.fromkeys(("by", "since"), (is_number, "a time")),
    "expect": _one_of(*VERDICTS),
    "model": _a(Model, "a Model"),
    "at": (lambda x: _is_table(x, is_number), "a dict of numbers"),
    "over": (lambda x: _is_table(x, _is_range), "a dict of pairs (low, high) or lists"),
    "samples": (
        lambda x: isinstance(x, int) and 0 < x <= 10**5,
        "a whole number from 1 to 100,000",
    ),
    "within": (is_range, "a pair (low, high)"),
    "direction": _one_of("forward", "backward", "supercritical", "subcritical"),
    "state": (_is_state, "a dict or a sequence, of numbers or expressions"),
    "eigenvalues": (
        lambda x: _is_list(x, lambda z: isinstance(z, complex) or is_expression(z)),
        "a list of numbers or expressions",
    ),
    "count": (lambda x: isinstance(x, int) and x >= 0, "a whole number"),
    "verdict": _one_of("stable", "unstable", "marginal"),
    "variable": _a(sp.Symbol, "a sympy symbol"),
    "V": _a(sp.Expr, "a sympy expression in the states"),
    "expression": _a(sp.Expr, "a sum of states"),
    "bounds": _a(Mapping, "a dict of pairs (low, high)"),
    "kind": (
        lambda x: _MOTIONS.fullmatch(str(x)),
        '"equilibrium", "period k", "periodic", "chaos" or "bounded"',
    ),
    "values": (lambda x: _is_list(x, is_number) and len(x), "a list of numbers"),
    "below": (lambda x: is_number(x) and x > 0, "a positive fraction"),
    "Characteristic.state": None,  # Any sequence will do, and its check says what does not fit.
    "Balance.of": _a(list | tuple, "a list of states"),
    "Settles.of": _a(list | tuple, "a list of states or outputs"),
}


class _InParameter(Claim):
    parameter: Any
    _: KW_ONLY
    within: Any = None
    default_samples = 5
    tries_edges = False
    supports = SOLVABLE


class Fold(_InParameter):
    """Two equilibria meet and vanish as `parameter` passes `value`, or passes some value."""

    value: Any = None

    heading, check = "Fold", "branches.fold"


class Bifurcation(_InParameter):
    """The bifurcation in `parameter`, at `value` if given, has this direction.

    "forward" and "backward" speak of R0 = 1, and "supercritical" and "subcritical" of a Hopf point.
    """

    direction: str
    value: Any = None

    heading, check = "Direction of a bifurcation", "branches.bifurcation"


class Identity(Claim):
    """Two expressions are equal."""

    left: Any
    right: Any
    supports = SOLVABLE
    heading, check = "Identity", "formulas.identity"


class Inequality(Claim):
    """A condition, such as `a < b` or `(a < b) & (b < 1)`, is true."""

    relation: Any
    supports = SOLVABLE
    heading, check = "Inequality", "formulas.inequality"


class _Formula(Claim):
    stated: Any


class R0(_Formula):
    """The basic reproduction number is this formula or number, in some period and valid split."""

    default_samples = 20
    supports = SOLVABLE
    heading, check = "R0", "r0.reproduction"


class DiesOut(Claim):
    """A small infection dies out: the disease-free state is stable within the infected states."""

    default_samples = 40
    supports = SOLVABLE
    heading, check = "Infection dies out", "r0.dies_out"


class Balance(_Formula):
    """The right sides of the states `of`, by default all, add up to this."""

    of: Sequence[Any] = ()

    heading, check = "Balance", "formulas.balance"


class Characteristic(_Formula):
    """The characteristic function of `variable` is this, in terms of the states or at `state`."""

    variable: sp.Symbol
    state: Any = None

    heading, check = "Characteristic function", "formulas.characteristic"


class _AtState(Claim):
    state: Any
    default_samples = 40
    supports = SOLVABLE


class Equilibrium(_AtState):
    """`state` is an equilibrium, with these eigenvalues in any order."""

    eigenvalues: Sequence[Any] | None = None

    heading, check = "Equilibrium", "equilibria.equilibrium"


class Equilibria(Claim):
    """There are exactly `count` real equilibria or, in a population, non-negative ones."""

    count: int
    default_samples = 40
    supports = SOLVABLE
    heading, check = "Number of equilibria", "equilibria.count"


class Stability(_AtState):
    """The equilibrium `state` is "stable", "unstable" or "marginal"."""

    verdict: str = "stable"

    heading, check = "Stability", "equilibria.stability"


class GloballyStable(_AtState):
    """The equilibrium `state` is globally asymptotically stable."""

    default_samples = 8
    tries_edges = False
    heading, check = "Global stability", "proofs.globally_stable"


class LyapunovFunction(_AtState):
    """`V` is least at the equilibrium `state`, and never rises. In it, S_star is the entry of S."""

    V: Any
    default_samples = 8
    tries_edges = False
    heading, check = "Lyapunov function", "proofs.lyapunov_function"


class Region(Claim):
    """The non-negative states with `expression` <= `bound` are invariant, and attract."""

    expression: Any
    bound: Any
    default_samples = 10
    heading, check = "Invariant region", "proofs.region"


class UlamHyers(Claim):
    """Over the span, and within the box `bounds`, the Ulam-Hyers constant is at most this."""

    constant: Any
    bounds: Any
    default_samples = 5
    runs_solver, supports = True, SOLVABLE
    heading, check = "Ulam-Hyers stability", "proofs.ulam_hyers"


class Hopf(_AtState):
    """A pair of roots at `state` crosses the axis as `delay` grows: first at `value`, if given.

    With `value` or a range `within`, `delay` may be any parameter, and any crossing counts.
    """

    delay: Any
    value: Any = None
    frequency: Any = None
    _: KW_ONLY
    within: Any = None
    default_samples = 20
    heading, check = "Hopf point", "branches.hopf"


class Motion(Claim):
    """In the long run the state `of` shows "equilibrium", "period k", "periodic" or "chaos".

    "bounded" is any of these.
    """

    kind: str
    of: Any = None
    t_span: Any = None
    default_samples = 5
    tries_edges = False
    runs_solver, supports = True, SOLVABLE
    heading, check = "Long-run motion", "runs.motion"


class Exponents(Claim):
    """The largest Lyapunov exponents are these. `tolerance` may have an entry for each."""

    values: Sequence[float]
    _: KW_ONLY
    t_span: Any = None
    transient: float = 0.0
    method: str = "full"
    step: float | None = None
    interval: float | None = None
    default_samples = 3
    tries_edges = False
    runs_solver, supports = True, SOLVABLE
    heading, check = "Lyapunov exponents", "runs.exponents"

    def validate(self) -> None:
        each = isinstance(self.tolerance, Sequence) and len(self.tolerance) == len(self.values)
        self.require(each or is_number(self.tolerance), "tolerance", "a number, or one for each")
        limits = self.tolerance if each else [self.tolerance]
        self.require(all(as_float(x) >= 0 for x in limits), "tolerance", "a number, at least 0")


class Lyapunov(Claim):
    """V = e'Qe / 2 decreases under `control`. The arguments are those of `control.certify`."""

    control: Any = None
    _: KW_ONLY
    Q: Any = None
    domain: Any = None
    target: Any = None
    master: Any = None
    default_samples = 5
    heading, check = "Lyapunov inequality", "runs.lyapunov"


class Settles(Claim):
    """From the time `by` to the end of the span, the states or outputs `of` are small.

    Their Euclidean norm is at most `below` times its value at `since`, by default the start.
    """

    by: float
    below: float
    _: KW_ONLY
    since: float | None = None
    of: Sequence[Any] = ()
    default_samples = 5
    runs_solver, supports = True, SOLVABLE
    heading, check = "Settling", "runs.settles"


class OptimalCost(_Formula):
    """The least cost of the model's `objective` is this number or formula."""

    default_samples = 3
    tries_edges = False
    runs_solver, supports = True, SOLVABLE
    heading, check = "Optimal cost", "runs.optimal_cost"
