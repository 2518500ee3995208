"""The compartment diagram: a box for each state, and an arrow with its rate for each flow."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from modelc import limits
from modelc.algebra.numbers import as_meant, substitute
from modelc.algebra.polynomials import tidy
from modelc.document import Aligned, Block, Line, Math, Picture
from modelc.document.formulas import latex, signed
from modelc.document.names import latex_name
from modelc.limits import within
from modelc.plotting import COLOURS, Figure, draws, new_figure, plain
from modelc.reporting.figures import formula_size
from modelc.reporting.results import Results
from modelc.spec import Model

_MAX_DEPTH = 4  # Of brackets within brackets.


class Flow(NamedTuple):
    """A rate out of `source` and into `target`. None is the world outside the model."""

    source: sp.Symbol | None
    target: sp.Symbol | None
    rate: sp.Expr


class _Term(NamedTuple):
    """A term of the equation of `state`, as a sign and a size."""

    state: sp.Symbol
    loss: bool
    size: sp.Expr


def flows(model: Model) -> list[Flow]:
    """Pair each loss with the gains that are the whole of it, or shares of it.

    Brackets are opened only where that uncovers such a pair, so that (gamma + mu) I is split and
    S (a I + b A) is not.
    """
    reader = _Reader(model)
    terms = [leaf for term in reader.terms for leaf in reader.opened(term)]
    gains = [term for term in terms if not term.loss]
    losses = {x: terms.count(x) * x.size for x in terms if x.loss}  # What is left of each.
    rates: dict[tuple[sp.Symbol | None, sp.Symbol | None], sp.Expr] = defaultdict(int)
    for whole in (True, False):
        for loss in losses:
            for gain in list(gains):
                paired = gain.size == loss.size if whole else True
                if paired and reader.feeds(loss, gain, losses[loss]):
                    rates[loss.state, gain.state] += gain.size
                    losses[loss] = sp.factor_terms(losses[loss] - gain.size)
                    gains.remove(gain)
    for gain in gains:
        rates[None, gain.state] += gain.size
    for loss, rest in losses.items():
        rates[loss.state, None] += rest if sp.expand_mul(rest) != 0 else 0
    return [Flow(*ends, _collected(rate)) for ends, rate in rates.items() if rate != 0]


def _collected(rate: sp.Expr) -> sp.Expr:
    """Take common factors out of a sum: mu I + d I is (mu + d) I."""
    factors = [set(sp.Mul.make_args(term)) for term in sp.Add.make_args(rate)]
    common = set.intersection(*factors)
    return sp.Mul(*common, sp.Add(*(sp.Mul(*(own - common)) for own in factors)))


class _Reader:
    def __init__(self, model: Model) -> None:
        self._states, self._values = model.states, dict(model.parameters)
        self._values |= {p: substitute(value, self._values) for p, value in model.derived.items()}
        self._epidemic = bool(model.infected)
        sides = zip(model.states, model.written.equations.values(), strict=True)
        self.terms = [term for x, side in sides for term in _terms(x, False, side, sp.S.One)]
        self._by_motion: dict[sp.Expr, list[_Term]] = defaultdict(list)
        for term in self.terms:
            for part in self._within(term):
                self._by_motion[self._split(part.size)[1]].append(part)

    def _split(self, size: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Return the coefficient of a term, and the factor that holds the states."""
        return size.as_independent(*self._states, as_Add=False)

    def _pieces(self, term: _Term) -> list[_Term]:
        """Open a term's first bracket. A share such as (1 - p) stays shut."""
        for factor in sorted(sp.Mul.make_args(term.size), key=sp.default_sort_key):
            share = not factor.has(*self._states) and any(signed(x)[0] for x in factor.args)
            if factor.is_Add and not share:
                rest = sp.Mul(*(x for x in sp.Mul.make_args(term.size) if x != factor))
                return list(_terms(term.state, term.loss, factor, rest))
        return []

    def _within(self, term: _Term, depth: int = _MAX_DEPTH) -> Iterator[_Term]:
        yield term
        for piece in self._pieces(term) if depth else ():
            yield from self._within(piece, depth - 1)

    def _is_paired(self, term: _Term) -> bool:
        alike = self._by_motion[self._split(term.size)[1]]
        pairs = ((term, x) if term.loss else (x, term) for x in alike if x.loss != term.loss)
        return any(self.feeds(loss, gain, loss.size) for loss, gain in pairs)

    def opened(self, term: _Term, depth: int = _MAX_DEPTH) -> Iterator[_Term]:
        """Yield the term, or its pieces if they have partners and it has none."""
        if self._is_paired(term) or not any(map(self._is_paired, self._within(term, depth))):
            yield term
        else:
            for piece in self._pieces(term):
                yield from self.opened(piece, depth - 1)

    def feeds(self, loss: _Term, gain: _Term, left: sp.Expr) -> bool:
        """Say whether a gain is a share of another state's loss, and no more than is `left`."""
        (lost, motion), (gained, same) = self._split(loss.size), self._split(gain.size)
        if loss.state == gain.state or motion != same or left == 0:
            return False
        if gain.size == left:
            return bool(left.free_symbols)
        # Outside epidemics, numbers before one product in two equations need not mean a transfer.
        is_chance = lost.is_number and motion != loss.state and not self._epidemic
        if is_chance or not motion.has(loss.state):
            return False
        rates, others = (set(sp.Mul.make_args(x.as_coeff_Mul()[1])) for x in (lost, gained))
        if not rates <= others:
            return False
        spare = substitute(tidy(as_meant((left - gain.size) / motion)), self._values)
        return bool(
            spare.is_number and (spare + 1e-12 * abs(substitute(lost, self._values))).is_nonnegative
        )


def _terms(state: sp.Symbol, loss: bool, total: sp.Expr, scale: sp.Expr) -> Iterator[_Term]:
    for term in sorted(sp.Add.make_args(total), key=sp.default_sort_key):
        negative, factors = signed(term)
        if term != 0:
            yield _Term(state, loss != negative, sp.Mul(scale, *factors))


COLUMNS, ROWS = 5, 4
_STARTS = 12


def place(count: int, arrows: Sequence[tuple[int, int]]) -> np.ndarray:
    """Return each box's column and row. Boxes are moved or swapped for as long as that helps."""
    cells = np.array([(column, -row) for row in range(ROWS) for column in range(COLUMNS)])
    cost = _Cost(cells, arrows)
    generator = np.random.default_rng(0)
    starts = [np.arange(len(cells)), *(generator.permutation(len(cells)) for _ in range(_STARTS))]
    swaps = np.array([(i, j) for i in range(count) for j in range(i, len(cells))])
    rows, found = np.arange(len(swaps))[:, None], []
    for order in starts:  # The first `count` of `order` are the cells in use.
        while True:
            trials = np.tile(order, (len(swaps), 1))
            trials[rows, swaps] = trials[rows, swaps[:, ::-1]]
            costs = cost(trials[:, :count])
            if costs.min() > costs[0] - 1e-9:  # The first swap changes nothing.
                break
            order = trials[costs.argmin()]
        found.append((round(costs[0], 6), tuple(order[:count])))
    return cells[list(min(found)[1])]


class _Cost:
    """How hard each of many placings is to read."""

    def __init__(self, cells: np.ndarray, arrows: Sequence[tuple[int, int]]) -> None:
        self._points = z = cells @ np.array([1, 1j])
        self._tails, self._heads = np.array(arrows, int).reshape(-1, 2).T
        step = z[None, :] - z[:, None]  # From one cell to another.
        # An arrow from an earlier state to a later one should not point left or up.
        self._length = abs(step) ** 1.5 + 0.3 * abs(step.imag)
        self._backwards = 0.8 * (step.real < 0) + 0.05 * (step.imag > 0)
        local = step[:, None, :] * step.conj()[:, :, None]  # A third cell, as an arrow sees it.
        size = abs(step)[:, :, None]
        self._near = (
            (abs(local.imag) < 0.35 * size) & (local.real > 0) & (local.real < size**2 - 0.1)
        )
        side = np.sign(local.imag)
        apart = side[:, :, :, None] * side[:, :, None, :] < 0
        self._crossing = apart & apart.transpose(2, 3, 0, 1)

    def __call__(self, placings: np.ndarray) -> np.ndarray:
        a, b = placings[:, self._tails], placings[:, self._heads]
        onwards = self._tails < self._heads
        a3, b3, points = a[:, :, None], b[:, :, None], self._points[placings]
        return (
            (self._length[a, b] + onwards * self._backwards[a, b]).sum(axis=1)
            + 12 * self._near[a3, b3, placings[:, None, :]].sum(axis=(1, 2))
            + 2 * self._crossing[a3, b3, a[:, None, :], b[:, None, :]].sum(axis=(1, 2))
            + 0.3 * np.ptp(points.imag, axis=1)
            + 0.01 * (abs(np.diff(points, axis=1)) + (np.diff(points.real) < 0)).sum(axis=1)
        )


# In the drawing, points are complex numbers, in inches.

MAX_BOXES = 14
MAX_ARROWS = 60
_POINTS, _NAME_POINTS = 11, 14
_WIDEST_RATE = 1.1
_STUB = 0.42
_INK = "0.2"


class _Arrow(NamedTuple):
    """A flow between boxes, by their numbers. A dashed one takes nothing from its tail."""

    tail: int | None
    head: int | None
    label: str
    size: complex
    dashed: bool


def compartment_diagram(results: Results) -> Iterator[Block]:
    """Draw the diagram if the model has infected states, or moves anything between states."""
    model = results.model
    if results.is_loop or not 2 <= len(model.states) <= MAX_BOXES:
        return
    found = within(limits.seconds("step"), lambda: flows(model))
    moves = any(None not in flow[:2] for flow in found)
    if not (model.infected or moves) or not 0 < len(found) <= MAX_ARROWS:
        return
    arrows, long = _arrows(model, found)
    caption = "The flows between the compartments, with their rates."
    if model.infected:
        caption += " Infected states are orange."
    if any(arrow.dashed for arrow in arrows):
        caption += " A dashed arrow takes nothing from the state that drives it."
    yield Picture("compartments", caption, lambda: _figure(model, arrows))
    if long:
        yield Line("The longer rates are:")
        yield Aligned(long)


def _arrows(model: Model, found: Sequence[Flow]) -> tuple[list[_Arrow], list[tuple[Math, sp.Expr]]]:
    """Label each flow. A rate that does not fit gets a name, which is returned with it."""
    names = [x.name for x in model.states]
    taken = {latex_name(x.name)[0] for x in (*model.states, *model.parameters)}
    letter = next((letter for letter in "fjwz" if letter not in taken), r"\mathcal{F}")
    places = {x: place for place, x in enumerate(model.states)}
    arrows, long = [], list[tuple[Math, sp.Expr]]()
    for source, target, rate in found:
        label = latex(rate, names).replace(r"\frac", r"\dfrac")
        size = formula_size(label, _POINTS)
        if size is None or size.real > _WIDEST_RATE or size.imag > 0.45:
            label = f"{letter}_{{{len(long) + 1}}}"
            long.append((Math(label, label), rate))
            size = formula_size(label, _POINTS) or 0j
        drivers = [x for x in model.states if x != target and rate.has(x)]
        dashed = source is None and len(drivers) == 1
        tail = places.get(drivers[0] if dashed else source)
        arrows.append(_Arrow(tail, places.get(target), label, size, dashed))
    return arrows, long


@draws
def _figure(model: Model, arrows: Sequence[_Arrow]) -> Figure:
    links = [(x.tail, x.head) for x in arrows if x.tail is not None and x.head is not None]
    titles = [_title(x.name) for x in model.states]
    half = complex(max(0.27, *(size.real / 2 + 0.08 for _, size in titles)), 0.21)
    gap = max(0.75, *(arrow.size.real + 0.25 for arrow in arrows))
    centres = place(len(titles), links) @ np.array([2 * half.real + gap, 1.35j])
    sheet = _Sheet(half, centres)
    for x, centre, (title, _) in zip(model.states, centres, titles, strict=True):
        sheet.box(centre, title, COLOURS[1 if x in model.infected else 0])
    paths: dict[_Arrow, np.ndarray] = {}
    for arrow in arrows:
        if arrow.tail is not None and arrow.head is not None:
            ends = (arrow.tail, arrow.head)
            lane = sum((x.tail, x.head) == ends for x in paths) + (
                0.5 if ends[::-1] in links else 0
            )
            paths[arrow] = sheet.link(centres[arrow.tail], centres[arrow.head], lane, arrow.dashed)
    for arrow, path in paths.items():
        sheet.label_beside(path, arrow)
    for arrow in arrows:
        if arrow not in paths:
            sheet.stub(centres[arrow.head if arrow.tail is None else arrow.tail], arrow)
    return sheet.finished()


def _title(name: str) -> tuple[str, complex]:
    size = formula_size(latex_name(name), _NAME_POINTS)
    return (f"${latex_name(name)}$", size) if size else (plain(name), 0.13 * len(name) + 0.2j)


def _inside(points: np.ndarray, centre: complex, half: complex) -> np.ndarray:
    offset = points - centre
    return (abs(offset.real) < half.real) & (abs(offset.imag) < half.imag)


def _reach(direction: complex, half: complex) -> float:
    """Return how far a rectangle extends from its centre, measured along a direction."""
    return abs(direction.real) * half.real + abs(direction.imag) * half.imag


class _Sheet:
    """Draws, and remembers where there is ink, so that what comes later can keep clear of it."""

    def __init__(self, half: complex, centres: np.ndarray) -> None:
        self._figure = new_figure()
        self._figure.set_layout_engine("none")
        self._axes = self._figure.add_axes((0, 0, 1, 1))
        self._half, self._centres, self._ink = half, centres, np.empty(0, complex)

    def box(self, centre: complex, title: str, colour: str) -> None:
        from matplotlib.patches import FancyBboxPatch

        corner, size = centre - self._half, 2 * self._half
        shape = FancyBboxPatch((corner.real, corner.imag), size.real, size.imag)
        shape.set(boxstyle="round,pad=0,rounding_size=0.07", fc=f"{colour}22", ec=colour, lw=1.2)
        self._axes.add_patch(shape)
        self._write(centre, title, size, _NAME_POINTS)

    def link(self, start: complex, end: complex, lane: float, dashed: bool) -> np.ndarray:
        """Join two boxes: side by side if there are several arrows, and around any other box."""
        left = 1j * (end - start) / abs(end - start)
        s = np.linspace(0, 1, int(80 * abs(end - start)))
        straight = start + s * (end - start) + 0.16 * lane * left
        paths = [straight + 4 * s * (1 - s) * bend * left for bend in (0, 0.5, -0.5, 0.7, -0.7)]
        paths = [self._outside(self._outside(path, start), end) for path in paths]
        margin = self._half + 0.03 + 0.03j
        path = min(paths, key=lambda x: sum(_inside(x, c, margin).any() for c in self._centres))
        self._arrow(path, dashed)
        return path

    def label_beside(self, path: np.ndarray, arrow: _Arrow) -> None:
        spots = []
        for share in (0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8):
            i = int(share * (len(path) - 2))
            normal = 1j * (path[i + 1] - path[i]) / abs(path[i + 1] - path[i])
            normal *= 1 if normal.imag + 0.1 * normal.real > 0 else -1
            offset = normal * (0.06 + _reach(normal, arrow.size / 2))
            spots += [path[i] + offset, path[i] - offset]
        spot = min(spots, key=lambda spot: self._clutter(spot, arrow.size))
        self._write(spot, f"${arrow.label}$", arrow.size)

    def stub(self, centre: complex, arrow: _Arrow) -> None:
        """Draw a flow from or to the outside, in the direction where there is most room."""
        entering, options = arrow.tail is None, []
        for degrees in (180, 90, 270, 0) if entering else (270, 90, 0, 180):
            for rank, turn in enumerate((0, 45, -45, 25, -25)):
                direction = np.exp(1j * np.radians(degrees + turn))
                path = self._outside(centre + np.linspace(0, 2, 160) * direction, centre)
                path = path[abs(path - path[0]) < _STUB]
                spot = path[-1] + direction * (0.05 + _reach(direction, arrow.size / 2))
                clutter = sum(self._clutter(point, 0.12 + 0.12j) for point in path[10::8])
                options.append(
                    (clutter + self._clutter(spot, arrow.size + 0.1 + 0.1j), rank, path, spot)
                )
        *_, path, spot = min(options, key=lambda option: option[:2])
        self._arrow(path[::-1] if entering else path, dashed=False)
        self._write(spot, f"${arrow.label}$", arrow.size)

    def finished(self) -> Figure:
        x, y = self._ink.real, self._ink.imag
        self._axes.set(xlim=(x.min() - 0.1, x.max() + 0.1), ylim=(y.min() - 0.1, y.max() + 0.1))
        self._axes.set_axis_off()
        self._figure.set_size_inches(np.ptp(x) + 0.2, np.ptp(y) + 0.2)
        return self._figure

    def _outside(self, path: np.ndarray, centre: complex) -> np.ndarray:
        return path[~_inside(path, centre, self._half + 0.03 + 0.03j)]

    def _clutter(self, centre: complex, size: complex) -> int:
        return int(_inside(self._ink, centre, size / 2 + 0.03 + 0.03j).sum())

    def _arrow(self, path: np.ndarray, dashed: bool) -> None:
        shaft = path[:-5][np.unique(np.linspace(0, len(path) - 6, 24).astype(int))]
        self._axes.plot(shaft.real, shaft.imag, "--" if dashed else "-", color=_INK, linewidth=1)
        along = (path[-1] - path[-6]) / abs(path[-1] - path[-6])
        head = path[-1] + along * np.array([0, -0.1 + 0.035j, -0.1 - 0.035j])
        self._axes.fill(head.real, head.imag, color=_INK, linewidth=0)
        self._ink = np.r_[self._ink, path]

    def _write(self, centre: complex, text: str, size: complex, points: int = _POINTS) -> None:
        label = self._axes.text(centre.real, centre.imag, text, ha="center", va="center")
        label.set(math_fontfamily="stix", fontsize=points)
        x, y = (
            np.linspace(-0.5, 0.5, 2 + int(40 * side)) * side for side in (size.real, size.imag)
        )
        self._ink = np.r_[self._ink, centre + (x[:, None] + 1j * y).ravel()]
