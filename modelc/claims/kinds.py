"""The kinds of claim, and what they share: a source, a scope and an expected verdict."""

import copy
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Self

import sympy as sp

from modelc.arguments import as_float, is_range
from modelc.claims.verdicts import VERDICTS
from modelc.errors import Location, SpecError
from modelc.spec import Model
from modelc.spec.locations import caller

CONDITION = "a sympy condition, such as (a > 0) & (b < 1). For == and !=, use sp.Eq and sp.Ne"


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
    check: ClassVar[
        str
    ]  # Its function under `checks`, by name, so that stating it loads no solver.
    default_samples: ClassVar[int] = 200
    has_tolerances: ClassVar[bool] = False  # Whether `tolerance` may be a list.
    tries_edges: ClassVar[bool] = True  # Whether it can be decided close to where it ends.
    runs_solver: ClassVar[bool] = False
    follows_events: ClassVar[bool] = False  # Whether it takes them into account without a run.

    def check_arguments(self) -> None:
        """Raise a SpecError if the claim is malformed. That waits, so that a spec still loads."""
        self.require(self.expect in (None, *VERDICTS), "expect", f"one of {', '.join(VERDICTS)}")
        self.require(isinstance(self.model, Model | None), "model", "a Model")
        self.require(self.given is True or is_condition(self.given), "given", CONDITION)
        self.require(_is_table(self.at, is_number), "at", "a dict of numbers")
        self.require(
            _is_table(self.over, _is_range), "over", "a dict of pairs (low, high) or lists"
        )
        whole = isinstance(self.samples, int) and 1 <= self.samples <= 100_000
        self.require(whole or self.samples is None, "samples", "a whole number from 1 to 100,000")
        listed = self.has_tolerances and isinstance(self.tolerance, list | tuple)
        limits = self.tolerance if listed else [self.tolerance or 0]
        self.require(all(as_float(x) >= 0 for x in limits), "tolerance", "a number, at least 0")
        self.validate()

    def validate(self) -> None:
        """Check the arguments that belong to this kind of claim."""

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


# `within` is the range (low, high) of the parameter that is searched.

DIRECTIONS = ("forward", "backward", "supercritical", "subcritical")


def check_place(claim: Any) -> None:
    """Check a claim's `value` and `within`."""
    value, within = claim.value, claim.within
    claim.require(value is None or is_expression(value), "value", "a number or a sympy expression")
    claim.require(within is None or is_range(within), "within", "a pair (low, high)")


@dataclass(frozen=True, eq=False)
class _InParameter(Claim):
    parameter: Any
    _: KW_ONLY
    within: Any = None
    default_samples = 5
    tries_edges = False
    follows_events = True

    def validate(self) -> None:
        check_place(self)


@dataclass(frozen=True, eq=False)
class Fold(_InParameter):
    """Two equilibria meet and vanish as `parameter` passes `value`, or passes some value."""

    value: Any = None

    heading, check = "Fold", "branches.fold"


@dataclass(frozen=True, eq=False)
class Bifurcation(_InParameter):
    """The bifurcation in `parameter`, at `value` if given, has this direction.

    "forward" and "backward" speak of R0 = 1, and "supercritical" and "subcritical" of a Hopf point.
    """

    direction: str
    value: Any = None

    heading, check = "Direction of a bifurcation", "branches.bifurcation"

    def validate(self) -> None:
        self.require(self.direction in DIRECTIONS, "direction", f"one of {', '.join(DIRECTIONS)}")
        super().validate()


# A `state` is a mapping or a sequence, of numbers or of expressions in parameters.

_EXPRESSION = "a number or a sympy expression"


@dataclass(frozen=True, eq=False)
class Identity(Claim):
    """Two expressions are equal."""

    left: Any
    right: Any
    follows_events = True
    heading, check = "Identity", "formulas.identity"

    def validate(self) -> None:
        self.require(is_expression(self.left), "left", _EXPRESSION)
        self.require(is_expression(self.right), "right", _EXPRESSION)


@dataclass(frozen=True, eq=False)
class Inequality(Claim):
    """A condition, such as `a < b` or `(a < b) & (b < 1)`, is true."""

    relation: Any
    follows_events = True
    heading, check = "Inequality", "formulas.inequality"

    def validate(self) -> None:
        self.require(is_condition(self.relation), "relation", CONDITION)


@dataclass(frozen=True, eq=False)
class _Formula(Claim):
    stated: Any

    def validate(self) -> None:
        self.require(is_expression(self.stated), "stated", _EXPRESSION)


@dataclass(frozen=True, eq=False)
class R0(_Formula):
    """The basic reproduction number is this formula or number, in some period and valid split."""

    default_samples = 20
    follows_events = True
    heading, check = "R0", "r0.reproduction"


@dataclass(frozen=True, eq=False)
class DiesOut(Claim):
    """A small infection dies out: the disease-free state is stable within the infected states."""

    default_samples = 40
    follows_events = True
    heading, check = "Infection dies out", "r0.dies_out"


@dataclass(frozen=True, eq=False)
class Balance(_Formula):
    """The right sides of the states `of`, by default all, add up to this."""

    of: Sequence[Any] = ()

    heading, check = "Balance", "formulas.balance"

    def validate(self) -> None:
        super().validate()
        self.require(isinstance(self.of, list | tuple), "of", "a list of states")


@dataclass(frozen=True, eq=False)
class Characteristic(_Formula):
    """The characteristic function of `variable` is this, in terms of the states or at `state`."""

    variable: sp.Symbol
    state: Any = None

    heading, check = "Characteristic function", "formulas.characteristic"

    def validate(self) -> None:
        super().validate()
        self.require(isinstance(self.variable, sp.Symbol), "variable", "a sympy symbol")


@dataclass(frozen=True, eq=False)
class _AtState(Claim):
    state: Any
    default_samples = 40
    follows_events = True

    def validate(self) -> None:
        entries = list(self.state.values()) if isinstance(self.state, Mapping) else self.state
        fine = isinstance(entries, Sequence) and all(map(is_expression, entries))
        self.require(fine, "state", "a dict or a sequence, of numbers or expressions")


@dataclass(frozen=True, eq=False)
class Equilibrium(_AtState):
    """`state` is an equilibrium, with these eigenvalues in any order."""

    eigenvalues: Sequence[Any] | None = None

    heading, check = "Equilibrium", "equilibria.equilibrium"

    def validate(self) -> None:
        super().validate()
        values = () if self.eigenvalues is None else self.eigenvalues
        fine = isinstance(values, Sequence) and all(
            isinstance(x, complex) or is_expression(x) for x in values
        )
        self.require(fine, "eigenvalues", "a list of numbers or expressions")


@dataclass(frozen=True, eq=False)
class Equilibria(Claim):
    """There are exactly `count` real equilibria or, in a population, non-negative ones."""

    count: int
    default_samples = 40
    follows_events = True
    heading, check = "Number of equilibria", "equilibria.count"

    def validate(self) -> None:
        self.require(isinstance(self.count, int) and self.count >= 0, "count", "a whole number")


@dataclass(frozen=True, eq=False)
class Stability(_AtState):
    """The equilibrium `state` is "stable", "unstable" or "marginal"."""

    verdict: str = "stable"

    heading, check = "Stability", "equilibria.stability"

    def validate(self) -> None:
        super().validate()
        known = self.verdict in ("stable", "unstable", "marginal")
        self.require(known, "verdict", '"stable", "unstable" or "marginal"')


@dataclass(frozen=True, eq=False)
class GloballyStable(_AtState):
    """The equilibrium `state` is globally asymptotically stable."""

    default_samples = 8
    tries_edges = False
    heading, check = "Global stability", "proofs.globally_stable"


@dataclass(frozen=True, eq=False)
class LyapunovFunction(_AtState):
    """`V` is least at the equilibrium `state`, and never rises. In it, S_star is the entry of S."""

    V: Any
    default_samples = 8
    tries_edges = False
    heading, check = "Lyapunov function", "proofs.lyapunov_function"

    def validate(self) -> None:
        super().validate()
        self.require(isinstance(self.V, sp.Expr), "V", "a sympy expression in the states")


@dataclass(frozen=True, eq=False)
class Region(Claim):
    """The non-negative states with `expression` <= `bound` are invariant, and attract."""

    expression: Any
    bound: Any
    default_samples = 10
    heading, check = "Invariant region", "proofs.region"

    def validate(self) -> None:
        self.require(isinstance(self.expression, sp.Expr), "expression", "a sum of states")
        self.require(is_expression(self.bound), "bound", _EXPRESSION)


@dataclass(frozen=True, eq=False)
class UlamHyers(Claim):
    """Over the span, and within the box `bounds`, the Ulam-Hyers constant is at most this."""

    constant: Any
    bounds: Any
    default_samples = 5
    runs_solver = True
    heading, check = "Ulam-Hyers stability", "proofs.ulam_hyers"

    def validate(self) -> None:
        self.require(is_expression(self.constant), "constant", _EXPRESSION)
        self.require(isinstance(self.bounds, Mapping), "bounds", "a dict of pairs (low, high)")


@dataclass(frozen=True, eq=False)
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

    def validate(self) -> None:
        super().validate()
        check_place(self)
        fine = self.frequency is None or is_expression(self.frequency)
        self.require(fine, "frequency", _EXPRESSION)


@dataclass(frozen=True, eq=False)
class Motion(Claim):
    """In the long run the state `of` shows "equilibrium", "period k", "periodic" or "chaos".

    "bounded" is any of these.
    """

    kind: str
    of: Any = None
    t_span: Any = None
    default_samples = 5
    tries_edges = False
    runs_solver = True
    heading, check = "Long-run motion", "runs.motion"

    def validate(self) -> None:
        known = re.fullmatch(r"equilibrium|period [1-9]\d*|periodic|chaos|bounded", str(self.kind))
        self.require(
            bool(known), "kind", '"equilibrium", "period k", "periodic", "chaos" or "bounded"'
        )


@dataclass(frozen=True, eq=False)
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
    has_tolerances = True
    tries_edges = False
    runs_solver = True
    heading, check = "Lyapunov exponents", "runs.exponents"

    def validate(self) -> None:
        fine = isinstance(self.values, Sequence) and len(self.values) > 0
        self.require(fine and all(map(is_number, self.values)), "values", "a list of numbers")
        each = isinstance(self.tolerance, Sequence) and len(self.tolerance) == len(self.values)
        self.require(each or is_number(self.tolerance), "tolerance", "a number, or one for each")


@dataclass(frozen=True, eq=False)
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


@dataclass(frozen=True, eq=False)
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
    runs_solver = True
    heading, check = "Settling", "runs.settles"

    def validate(self) -> None:
        self.require(isinstance(self.of, list | tuple), "of", "a list of states or outputs")
        self.require(is_number(self.by), "by", "a time")
        self.require(is_number(self.below) and self.below > 0, "below", "a positive fraction")
        self.require(self.since is None or is_number(self.since), "since", "a time")


@dataclass(frozen=True, eq=False)
class OptimalCost(_Formula):
    """The least cost of the model's `objective` is this number or formula."""

    default_samples = 3
    tries_edges = False
    runs_solver = True
    heading, check = "Optimal cost", "runs.optimal_cost"
