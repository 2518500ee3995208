"""One equilibrium, with its local and global stability and its Hopf points: record and wording."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

import sympy as sp

from modelc.document import (
    PLUS_MINUS,
    Aligned,
    Block,
    Grid,
    Heading,
    Inline,
    Line,
    Record,
    listed,
    number,
    symbol,
)
from modelc.document.wording import equal, few
from modelc.spec.lookup import Lookup

MAX_SHOWN = 24  # Larger matrices and longer lists are left to the record and to JSON.
MAX_OPERATIONS = 90
TOO_LONG = "(too long to show here; `modelc analyse --json` has it)"
Verdict = Literal["stable", "unstable", "marginal", "ill-posed", "undecided"]
_DIRECTIONS = {1: "destabilising", -1: "stabilising", 0: "touching"}


@dataclass(frozen=True)
class Hopf:
    """The least `value` of a delay at which a pair of roots crosses at +-i `frequency`.

    Attributes:
        delay: The name of the delay, or the number that it is in the spec.
        direction: 1 if the pair moves to the right as the delay grows, and -1 if to the left.
        speed: The derivative of the pair's real part by the delay.
    """

    delay: str
    value: float
    frequency: float
    direction: int
    speed: float


@dataclass(frozen=True)
class InSymbols:
    """A proof for all positive parameters that meet the `conditions`.

    In its formulas `S_star` is the value of S at the equilibrium.

    Attributes:
        exists: Whether the conditions also make the equilibrium exist. If not, it is assumed to.
    """

    V: sp.Expr
    W: sp.Expr
    conditions: tuple[sp.Rel, ...]
    exists: bool


@dataclass(frozen=True)
class Lyapunov(Record):
    """A Lyapunov function V with D V <= W, at the model's values, and the theorem that they give.

    Attributes:
        theorem: The whole statement: for which parameters, orders and starts, and by what argument.
        positive: The states that must start above 0. The others must not start below it.
        symbolic: The same proof in symbols, where its form allows one.
    """

    V: sp.Expr
    W: sp.Expr
    theorem: str
    positive: tuple[sp.Symbol, ...]
    symbolic: InSymbols | None
    _blocks: tuple[Block, ...] = field(default=(), repr=False, compare=False)

    def document(self) -> Iterator[Block]:
        return iter(self._blocks)


@dataclass(frozen=True)
class Equilibrium(Record):
    """A state at rest, and its linear stability.

    Attributes:
        eigenvalues: Those of the Jacobian with every delay at zero, by increasing real part.
        critical_order: The order, common to all equations, below which the state is stable. With
            mixed orders, it is the highest of `critical_orders`.
        critical_orders: Mixed orders, by state, scaled by one factor until stability is lost.
        short: The closed form as an author would write it, in terms of `names`.
        negative: Whether an entry is negative.
        closed_form: The state in terms of the parameters, if that is short enough to read.
        hopf: The crossings in each delay, the others held at their values.
        stable_for_every_delay: The delays that leave it stable at any value.
        globally_stable: True with the proof in `lyapunov`, false with a witness, or None.
        global_reason: The theorem, the witness, or why the question is undecided.
    """

    state: Mapping[sp.Symbol, float]
    eigenvalues: tuple[complex, ...]
    stability: Verdict
    critical_order: float | None
    negative: bool
    closed_form: Mapping[sp.Symbol, sp.Expr] | None = None
    hopf: tuple[Hopf, ...] = ()
    stable_for_every_delay: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    globally_stable: bool | None = None
    lyapunov: Lyapunov | None = None
    global_reason: str = ""
    critical_orders: Mapping[sp.Symbol, float] | None = None
    short: Mapping[sp.Symbol, sp.Expr] | None = None
    names: Mapping[sp.Symbol, sp.Expr] = field(default_factory=Lookup)

    def document(self) -> Iterator[Block]:
        yield from describe_point(self, "Equilibrium")
        yield from describe_global({"Equilibrium": self})
        yield from describe_hopf({"Equilibrium": self})


def describe_point(
    found: Equilibrium, title: str, digits: int | None = None, known: Collection[sp.Symbol] = ()
) -> Iterator[Block]:
    """One equilibrium and its stability. The names that are `known` have been explained."""
    yield Heading(
        f"{title}: {found.stability}{' (has negative entries)' if found.negative else ''}"
    )
    values = {x: number(value, digits) for x, value in found.state.items()}
    formulas = found.short or found.closed_form or {}
    if forms := {x: [form, " = "] for x, form in formulas.items() if not form.is_Number}:
        yield Aligned([(x, [forms.get(x, ""), value]) for x, value in values.items()])
        yield from where({name: x for name, x in found.names.items() if name not in known})
    else:
        yield Line(equal(values.items()))
    if upper := [z for z in found.eigenvalues if z.imag >= 0]:
        many = len(upper) > MAX_SHOWN
        chosen = upper[-MAX_SHOWN // 4 :] if many else upper
        pairs = ([z.real, [PLUS_MINUS, z.imag, "i"] if z.imag else ""] for z in chosen)
        yield Line(["Rightmost eigenvalues: " if many else "Eigenvalues: ", listed(pairs)])
    if found.critical_orders:
        orders = some([order, " for ", x] for x, order in found.critical_orders.items())
        yield Line(["Critical orders: ", orders, " (stable at lower orders in these ratios)"])
    elif (order := found.critical_order) is not None:
        meaning = "unstable at every order" if order == 0 else "stable at lower orders"
        yield Line(["Critical order: ", order, f" ({meaning})"])
    for delay in found.stable_for_every_delay:
        yield Line(["In ", symbol(delay), ": stable for every delay."])
    yield from noted(found.notes)


def describe_global(points: Mapping[str, Equilibrium]) -> Iterator[Block]:
    """The global verdict on each equilibrium that is neither unstable nor negative."""
    for title, found in points.items():
        if found.global_reason and found.stability != "unstable" and not found.negative:
            answer = {True: "proved", False: "no", None: "undecided"}[found.globally_stable]
            yield Heading(f"Global stability of {title.lower()}: {answer}")
            yield from found.lyapunov.document() if found.lyapunov else [Line(found.global_reason)]


def describe_hopf(points: Mapping[str, Equilibrium]) -> Iterator[Block]:
    """The delays at which a pair of roots crosses the imaginary axis."""
    rows = [
        (title, symbol(h.delay), h.value, h.frequency, _DIRECTIONS[h.direction])
        for title, found in points.items()
        for h in found.hopf
    ]
    if rows:
        yield Heading("Hopf points")
        yield Grid([("of", "delay", "value", "frequency", "direction"), *rows])


def noted(remarks: Iterable[str]) -> Iterator[Block]:
    """A line for each remark."""
    return (Line(["Note: ", remark]) for remark in remarks)


def where(names: Mapping[sp.Symbol, sp.Expr]) -> Iterator[Block]:
    """What the names in a short formula stand for."""
    if names:
        yield Line(["where ", equal(names.items())])


def some(items: Iterable[Inline]) -> list[Inline]:
    """A list that is cut short if it is long."""
    return few(items, MAX_SHOWN, MAX_SHOWN // 2)
