"""What `optimise` returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy as sp

from modelc.control.optimal.conditions import Conditions
from modelc.document import (
    Block,
    Fields,
    Gap,
    Grid,
    Heading,
    Inline,
    Line,
    Notation,
    Picture,
    Record,
    listed,
    number,
    plain,
    symbol,
)
from modelc.files import PathLike
from modelc.runtime import Solution
from modelc.spec import Minimise, Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_ARCS = 8


@dataclass(frozen=True)
class Arc:
    """A stretch of time in which a control is "lower" or "upper", at that bound, or "between"."""

    control: str
    start: float
    end: float
    kind: str


@dataclass(frozen=True)
class Limit:
    """A "cap" or a "budget".

    Attributes:
        reached: The integral under a budget, or the value that comes nearest to a cap.
        price: How fast the cost would fall if the limit were raised.
    """

    kind: str
    expression: sp.Expr
    limit: float
    reached: float
    price: float


@dataclass(frozen=True)
class Strategy:
    """The best use of some `controls`, with the others at the spec's values.

    Attributes:
        infections: The integral of the new infections, if the model has any.
        averted: Those without control, less these.
        remark: Why the figures are missing or in doubt.
    """

    controls: tuple[str, ...]
    cost: float | None
    infections: float | None
    averted: float | None
    remark: str


class Uncontrolled(NamedTuple):
    """The run with the spec's own values of the controls, and what is amiss with it."""

    solution: Solution | None
    cost: float | None
    remark: str


@dataclass(frozen=True, repr=False)
class OptimalControl(Record):
    """A local minimum of a model's objective.

    Attributes:
        cost: That of `solution`.
        error: An estimate of its distance from the cost at the exact minimum.
        residual: The integral of H less its minimum over the controls: 0 at the exact minimum.
        converged: Whether the search ended at a minimum, accurately and within the limits.
        doubts: If not, why.
        starts: The number of first guesses from which the search ran.
        other_costs: The costs of the other local minima that they led to.
        strategies: Each subset of the controls, if that was asked for.
        model: The controlled model. The controls and the adjoints are among its outputs.
        solution: Its solution.
    """

    cost: float
    error: float
    residual: float
    converged: bool
    doubts: tuple[str, ...]
    starts: int
    other_costs: tuple[float, ...]
    arcs: tuple[Arc, ...]
    limits: tuple[Limit, ...]
    strategies: tuple[Strategy, ...]
    model: Model = field(metadata={"json": False})
    solution: Solution = field(metadata={"json": False})
    _original: Model
    _derive: Callable[[], Conditions]
    _leave_alone: Callable[[], Uncontrolled]

    @cached_property
    def conditions(self) -> Conditions:
        """The Hamiltonian, the adjoint equations and the formulas of the controls."""
        return self._derive()

    @cached_property
    def _uncontrolled(self) -> Uncontrolled:
        return self._leave_alone()

    @property
    def uncontrolled_cost(self) -> float | None:
        """The cost with the spec's own values of the controls, or None if it has none."""
        return self._uncontrolled.cost

    def __repr__(self) -> str:
        remark = "" if self.converged else ", not converged"
        return f"<OptimalControl with cost {self.cost:.7g}{remark}>"

    def to_dict(self) -> dict[str, Any]:
        """Return the result as data that strict JSON can hold."""
        first = {"cost": self.cost, "uncontrolled_cost": self.uncontrolled_cost}
        return plain(first) | super().to_dict() | {"conditions": self.conditions.to_dict()}

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the states with and without control, and the controls. Save to `path` if given."""
        from modelc.control.optimal.plots import plot_optimum
        from modelc.plotting import save_figure

        figure = plot_optimum(self._original, self.solution, self._uncontrolled.solution)
        return save_figure(figure, path)

    def document(self) -> Iterator[Block]:
        adjoints = (adjoint.symbol for adjoint in self.conditions.adjoints.values())
        yield Notation([*self._stated.controls, *self.model.states, *adjoints])
        yield Heading("Optimal control")
        yield from self._problem()
        yield from (Gap(f"Not converged: {doubt}") for doubt in self.doubts)
        yield from self._outcome()
        caption = "The states with and without control, and the controls."
        yield Picture("optimal_control", caption, self.plot)
        yield from self.conditions.document()
        if self.strategies:
            yield Heading("Strategies")
            yield _table(self.strategies)
            if any(row.infections is not None for row in self.strategies):
                yield Line("Infections are the plain integral of the rate of new infections.")

    @property
    def _stated(self) -> Minimise:
        assert self._original.written.objective is not None
        return self._original.written.objective

    def _problem(self) -> Iterator[Block]:
        stated = self._stated
        span = listed((number(x, 10) for x in self.model.t_span), " to ")
        final = [", plus ", stated.final, " at the end"] if stated.final != 0 else ""
        ranges = listed(_range(u, *ends) for u, ends in stated.controls.items())
        yield Line(["Minimise the integral of ", stated.running, " from ", span, final, "."])
        yield Line(["The controls: ", ranges, "."])

    def _outcome(self) -> Iterator[Block]:
        _, without, remark = self._uncontrolled
        others = listed(number(cost, 7) for cost in self.other_costs)
        agreed = (
            f"All {self.starts} starts led to it" if self.starts > 1 else "One start could be used"
        )
        search = [f"Of {self.starts} starts, others ended at ", others] if others else agreed
        yield Fields(
            [
                ("cost", number(self.cost, 7)),
                (
                    "without control",
                    listed(filter(None, [without is not None and number(without, 7), remark])),
                ),
                ("estimated error", number(self.error, 1)),
                ("optimality residual", number(self.residual, 1)),
            ]
        )
        if self.converged:
            yield Line(["This minimum is local. ", search, "."])
        for name in dict.fromkeys(arc.control for arc in self.arcs):
            arcs = [arc for arc in self.arcs if arc.control == name]
            singular = self.conditions.laws[name].linear and not self._stated.caps
            words = _WHERE | {"between": "on a singular arc"} if singular else _WHERE
            shown = [[words[arc.kind], " until about ", arc.end] for arc in arcs[:_MAX_ARCS]]
            if len(arcs) <= _MAX_ARCS:
                shown[-1][1:] = [" until the end" if len(arcs) > 1 else " throughout"]
            more = (
                f", and changes {len(arcs) - _MAX_ARCS} more times" if len(arcs) > _MAX_ARCS else ""
            )
            yield Line([symbol(name), " is ", listed(shown, ", then "), more, "."])
        if self.limits:
            rows = [(x.kind, x.expression, x.limit, x.reached, x.price) for x in self.limits]
            yield Grid([("limit", "on", "at most", "reached", "cost saved per unit more"), *rows])


_WHERE = {
    "lower": "at its lower bound",
    "upper": "at its upper bound",
    "between": "within its bounds",
}


def _range(control: sp.Symbol, low: sp.Expr | None, high: sp.Expr | None) -> Inline:
    if low is None:
        return [control, " without bounds"] if high is None else [control, " at most ", high]
    return [control, " at least ", low] if high is None else [control, " from ", low, " to ", high]


def _table(strategies: tuple[Strategy, ...]) -> Grid:
    """Leave out the columns that have nothing to say."""

    def cell(value: float | None, digits: int) -> Inline:
        return "" if value is None else number(value, digits)

    columns = {
        "controls": [listed(map(symbol, x.controls)) or "none" for x in strategies],
        "cost": [cell(x.cost, 7) for x in strategies],
        "infections": [cell(x.infections, 5) for x in strategies],
        "averted": [cell(x.averted, 5) for x in strategies],
        "remark": [x.remark for x in strategies],
    }
    kept = [[title, *cells] for title, cells in columns.items() if any(cells)]
    return Grid(list(zip(*kept, strict=True)))
