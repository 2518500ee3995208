"""Where a claim is meant to hold, and the points at which it is tried."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import mpmath
import numpy as np
import sympy as sp

from modelc.algebra.numbers import as_meant, substitute
from modelc.algebra.terms import ordered
from modelc.arguments import derived_is_set, name_of
from modelc.claims.arithmetic import NO_VALUE, Compiled, Point, relative_error
from modelc.claims.kinds import Claim
from modelc.errors import SpecError, UsageError, suggest
from modelc.spec import exact

if TYPE_CHECKING:
    from modelc.analysis.study import Study

_FREE_RANGE = (0.1, 2.0)
_NEARBY = 0.8
_NEAR_ZERO = (0.0, 0.01)


class Scope:
    """A claim's model with its values, and the ranges of the symbols that vary.

    Attributes:
        model: The model, with the claim's `at` put in.
        ranges: A pair or a list for each name that varies.
        own_values: The spec's values of the parameters that `generalise` has set varying.
        free: The names that got a range only because they have no value.
    """

    def __init__(self, claim: Claim, original: "Study") -> None:
        self.claim, self.original = claim, original.model
        self.ranges = {name_of(key): values for key, values in claim.over.items()}
        self.at = {name_of(key): value for key, value in claim.at.items()}
        for name in (name for name in (*self.at, *self.ranges) if name in self.original.derived):
            raise self.error(derived_is_set(name, self.original.derived[name]))
        self._used: set[str] = set()
        self.own_values: Point = {}
        self.free: list[str] = []
        self._decimals: dict[sp.Symbol, sp.Number] = {}
        self._study = original.with_values(self.at)
        self.model = self._study.model
        self._values = {symbol.name: value for symbol, value in self.model.parameters.items()}
        self._values |= self.at
        self._check_assumptions()

    def error(self, problem: str, remedy: str = "") -> SpecError:
        """Make an error at the claim's line."""
        return SpecError(problem, remedy, self.claim.location)

    def check_names(self) -> None:
        """Refuse a name in `at` or `over` that neither the model nor the claim uses."""
        known = self._used | {s.name for s in (*self.model.parameters, *self.model.states)}
        for name in (*self.at, *self.claim.over):
            if name_of(name) not in known:
                remedy = f"{suggest(name_of(name), known)}Use a parameter or a state."
                raise self.error(f"The claim sets {name_of(name)}, which nothing uses.", remedy)
        if both := sorted(set(self.at) & set(self.ranges)):
            raise self.error(f"{both[0]} is in both `at` and `over`.", "Choose one.")

    def study(self, point: Mapping[str, Any] = MappingProxyType({})) -> "Study":
        """Return the study at a point. Claims at the same values share all that it finds."""
        return self._study.with_values(point)

    def held(self, expression: Any) -> set[str]:
        """Return the parameters in an expression that merely keep the spec's values."""
        names = {symbol.name for symbol in sp.sympify(expression).free_symbols}
        return {name for name in names - {*self.at, *self.ranges} if name in self.model.parameters}

    def generalise(self, stated: Iterable[Any]) -> None:
        """Let all held parameters vary near their values, if a stated formula has one of them."""
        if any(map(self.held, stated)):
            for name in sorted(self.held(sp.Tuple(*self.model.parameters))):
                value = self.own_values[name] = float(self._values[name])
                self.ranges[name] = tuple(sorted((_NEARBY * value, value))) if value else _NEAR_ZERO

    def moved(self, point: Point) -> Point:
        """Return the values in a point that are not the spec's own."""
        return {name: x for name, x in point.items() if self.own_values.get(name) != x}

    def is_aside(self, point: Point) -> bool:
        """Whether `generalise` has moved this point away from what the claim speaks of."""
        return any(point[name] != value for name, value in self.own_values.items())

    def lifted(self, expression: Any) -> Any:
        """Make each short decimal exact and each long one a symbol, so that sympy rounds none."""
        expression = sp.sympify(expression)
        short = {x: as_meant(x) for x in expression.atoms(sp.Float, sp.Rational)}
        long = {x: sp.Symbol(str(exact(x))) for x in short if relative_error(x)}
        self._decimals |= {symbol: x for x, symbol in long.items()}
        self._values |= {symbol.name: x for x, symbol in long.items()}
        return expression.xreplace(short | long)

    def lowered(self, expression: Any) -> Any:
        """Put the long decimals back."""
        return sp.sympify(expression).xreplace(self._decimals)

    def difference(self, left: Any, right: Any) -> Any:
        """Subtract without rounding."""
        return self.lifted(left) - self.lifted(right)

    def fixed(self, expression: Any, but: Iterable[str] = ()) -> Any:
        """Put in, exactly, the values that do not vary."""
        expression = self.lifted(expression)
        steady = self._values.keys() - {*self.ranges, *but}
        used = (symbol for symbol in expression.free_symbols if symbol.name in steady)
        return substitute(expression, {s: as_meant(self._values[s.name]) for s in used})

    def with_signs(self, *expressions: Any) -> list[Any]:
        """Put in the fixed values, and give each symbol the sign that it has over its range."""
        fixed = [self.fixed(expression) for expression in expressions]
        symbols, signed = set().union(*(x.free_symbols for x in fixed)), {}
        for name in sorted({symbol.name for symbol in symbols}):
            values = [-1] if name in self.free else self.ranges.get(name, [-1])  # -1: any value.
            low = min(values)
            is_open = isinstance(values, tuple) and name not in self.own_values
            sign = "real" if low < 0 else "positive" if low > 0 or is_open else "nonnegative"
            signed[name] = sp.Dummy(**{sign: True})
        return [x.xreplace({symbol: signed[symbol.name] for symbol in symbols}) for x in fixed]

    def function(self, *expressions: Any) -> Compiled:
        """Compile expressions. A symbol with no value gets a range of its own."""
        lifted = [self.lifted(expression) for expression in expressions]
        self._used |= {symbol.name for expression in lifted for symbol in expression.free_symbols}
        rounded = {
            name: float(value)
            for name, value in self._values.items()
            if name not in self.ranges and relative_error(value)
        }
        compiled = Compiled([_carried_out(self.fixed(x, rounded)) for x in lifted], rounded)
        for name in compiled.names:
            if name not in self.ranges and name not in rounded:
                self.ranges[name] = self._free_range(name)
                self.free.append(name)
        return compiled

    def state(self, given: Any) -> list[sp.Expr]:
        """Return a stated state in the order of the equations."""
        names = [state.name for state in self.model.states]
        if isinstance(given, Mapping):
            by_name = {name_of(key): value for key, value in given.items()}
            given = [by_name[name] for name in names] if set(by_name) == set(names) else []
        if len(given) != len(names):
            raise self.error("The state does not fit the model.", f"Give {', '.join(names)}.")
        return [sp.sympify(value) for value in given]

    def _free_range(self, name: str) -> tuple[float, float]:
        """Return the span for time, and otherwise a range that takes in the initial state."""
        if name == "t":
            return self.model.t_span
        is_state = name in self.model.initial or name.startswith("delayed(")
        sizes = self.initial_sizes() if is_state else []
        return _FREE_RANGE[0] * min([1, *sizes]), _FREE_RANGE[1] * max(1, sum(sizes))

    def initial_sizes(self) -> list[float]:
        """Return the absolute initial values that are not 0."""
        values = dict(self.model.parameters)
        start = (substitute(value, values) for value in self.model.initial.values())
        return [abs(float(value)) for value in start if value.is_number and not value.is_zero]

    def _check_assumptions(self) -> None:
        """Refuse values that a symbol's assumptions exclude, since sympy has simplified by them."""
        for symbol in (*self.claim.at, *self.claim.over, *self.model.parameters):
            name = name_of(symbol)
            values = self.ranges.get(name, [self.at[name]] if name in self.at else [])
            tried = [exact(value) for value in values]
            if isinstance(values, tuple):
                step = (tried[1] - tried[0]) / 999_999_937
                tried = [tried[0] + step, tried[1] - step]
            for fact in ("positive", "nonnegative", "negative", "nonpositive", "integer"):
                key = f"is_{fact}"
                if getattr(symbol, key, None) and not all(getattr(x, key) for x in tried):
                    problem = f"{name} is declared {fact}, but the claim gives it other values."
                    raise self.error(problem, "Change the values, or drop the assumption.")


def _carried_out(expression: Any) -> Any:
    """Do the sums, integrals and derivatives that an expression only writes down."""
    return expression.doit() if expression.has(sp.Sum, sp.Integral, sp.Derivative) else expression


class Condition:
    """Relations joined by and and or. Sides that are within `tolerance` count in its favour.

    Attributes:
        relations: Each is true where its excess is positive, or 0 if it is not strict.
    """

    def __init__(self, scope: Scope, condition: Any, tolerance: Any = None) -> None:
        self._tree = sp.to_nnf(sp.sympify(condition), simplify=False)
        self.relations = ordered(set(_leaves(self._tree)))
        self._tolerance = float(tolerance or 0)
        self._differences = scope.function(*(scope.difference(*r.args) for r in self.relations))

    def excesses(self, point: Point) -> list[Any]:
        """Return the excess of each relation, which is None if a side is complex."""
        pairs = zip(self.relations, self._differences(point), strict=True)
        return [self._excess(relation, difference) for relation, difference in pairs]

    def truth(self, point: Point) -> bool | None:
        """Return None if the answer rests on comparing complex numbers."""
        ranks = [
            0 if x is None else 1 if x > 0 or (x == 0 and r.rel_op in ("<=", ">=", "==")) else -1
            for r, x in zip(self.relations, self.excesses(point), strict=True)
        ]
        rank = self.combine(ranks)
        return rank > 0 if rank else None

    def is_met(self, point: Point) -> bool:
        """Whether it is true. Where it has no value, it is not."""
        try:
            return bool(self.truth(point))
        except NO_VALUE:
            return False

    def combine(self, margins: Sequence[float]) -> float:
        """Return a number that is positive where the whole is true, from one for each relation."""

        def fold(node: Any) -> float:
            if isinstance(node, sp.And | sp.Or):
                pick: Callable[..., float] = min if isinstance(node, sp.And) else max
                return pick(map(fold, node.args))
            if isinstance(node, sp.Rel):
                return margins[self.relations.index(node)]
            return mpmath.inf if node else -mpmath.inf

        return fold(self._tree)

    def _excess(self, relation: sp.Rel, difference: Any) -> Any:
        if isinstance(relation, sp.Ne):
            return abs(difference)
        if isinstance(relation, sp.Eq):
            return self._tolerance - abs(difference)
        if difference.imag:
            return None
        return self._tolerance + (difference if ">" in relation.rel_op else -difference)


def _leaves(node: Any) -> Iterator[sp.Rel]:
    if isinstance(node, sp.And | sp.Or):
        for part in node.args:
            yield from _leaves(part)
    elif isinstance(node, sp.Rel):
        yield node
    elif node not in (sp.true, sp.false):
        raise UsageError(f"it holds {node}, which is not supported.")


DRAWS = 50  # For each sample that is wanted, to find ones that meet the condition.
_MAX_GRID = 1000
_MAX_EDGES = 40
_GAP = 1e-4  # Of the way to an edge, which is left untravelled.
_RIM = 1e-7  # Ranges are open, so a search keeps this far inside them.
_SCOUTS, _CLIMBS = 50, 3


class Sampler:
    """Seeded points of a scope's ranges that meet its claim's condition."""

    def __init__(self, scope: Scope) -> None:
        self.scope, self.given = scope, Condition(scope, scope.claim.given)
        self.wanted = scope.claim.samples or scope.claim.default_samples
        self._random = np.random.default_rng(0)
        self._inside: list[np.ndarray] = []

    @property
    def is_finite(self) -> bool:
        """Whether there are so few points that each is tried."""
        return _is_grid(list(self.scope.ranges.values()))

    @property
    def needs_equality(self) -> bool:
        """Whether the condition has an equation in a symbol that ranges over an interval."""
        equations = (relation for relation in self.given.relations if relation.rel_op == "==")
        names = {symbol.name for equation in equations for symbol in equation.free_symbols}
        stated = names - self.scope.own_values.keys()
        return any(isinstance(self.scope.ranges.get(name), tuple) for name in stated)

    def points(self) -> Iterator[Point]:
        """Yield the samples, beginning with those that have the spec's own values."""
        own, ranges = self.scope.own_values, self.scope.ranges
        stated = {name: values for name, values in ranges.items() if name not in own}
        grid = itertools.product(*stated.values()) if _is_grid(list(stated.values())) else ()
        every = (dict(zip(stated, map(float, values), strict=True)) | own for values in grid)
        first = list(filter(self.given.is_met, every))
        yield from first
        if not self.is_finite:
            for point in itertools.islice(self._draws(), max(self.wanted - len(first), 1)):
                if not first and self.given.is_met(point | own):
                    first.append(point := point | own)
                yield point

    def edges(self) -> Iterator[Point]:
        """Yield points just inside the ranges' ends and corners, or the condition's boundary."""
        pairs = min(max(self.wanted // 2, 4), _MAX_EDGES) // 2
        seen = []
        for turn, start in zip(range(pairs), itertools.cycle(self._inside)):
            corner = self._random.integers(2, size=len(start))
            moving = (np.arange(len(start)) == turn // 2 % len(start)) | (turn % 2 == 0)
            for end in (corner, 1 - corner):
                point = self._point(self._towards(start, np.where(moving, end, start)), 9)
                if point not in seen and self.given.is_met(point):
                    seen.append(point)
                    yield point

    def search(self, goal: Condition) -> np.ndarray | None:
        """Look for a place where `goal` is met, by climbing its margin from the best scouts."""
        from scipy.optimize import minimize

        def excesses(place: np.ndarray) -> list[Any]:
            try:
                return goal.excesses(self._point(place, 9))
            except NO_VALUE:
                return [None] * len(goal.relations)

        def shortfall(values: list[Any]) -> float:
            pairs = zip(values, scales, strict=True)
            margins = [-1e9 if x is None else float(mpmath.asinh(x / scale)) for x, scale in pairs]
            return float(np.clip(-goal.combine(margins), -1e9, 1e9))

        scouts = [*self._inside[:_SCOUTS], *self._hypercube(_SCOUTS, centred=False)]
        table = [excesses(place) for place in scouts]
        scales = [_typical_size(column) for column in zip(*table, strict=True)]
        for row in np.argsort(list(map(shortfall, table)), kind="stable")[:_CLIMBS]:
            place = scouts[row]
            if not goal.is_met(self._point(place, 9)):
                place = minimize(
                    lambda x: max(shortfall(excesses(x)), -1e-3),
                    place,
                    method="Nelder-Mead",
                    bounds=[(_RIM, 1 - _RIM)] * len(place),
                    options={"maxfev": min(100 * len(place), 500), "xatol": 1e-10, "fatol": 0},
                ).x
            if goal.is_met(self._point(place, 9)):
                return place
        return None

    def meeting(self, condition: Any) -> Iterator[Point]:
        """Yield a point that meets `condition` as well as the claim's own, if one is found."""
        place = self.search(Condition(self.scope, condition & self.scope.claim.given))
        if place is not None:
            yield self._point(place, 9)

    def _draws(self) -> Iterator[Point]:
        """Yield from Latin hypercubes, or else what a search finds."""
        for batch in range(DRAWS):
            for place in self._hypercube(self.wanted, centred=not batch):
                point = self._point(place, 6)
                if self.given.is_met(point):
                    self._inside.append(place)
                    yield point
        if not self._inside and (found := self.search(self.given)) is not None:
            self._inside.append(found)
            yield self._point(found, 9)

    def _hypercube(self, count: int, centred: bool) -> np.ndarray:
        columns = [
            self._random.permutation(count) + (0.5 if centred else self._random.random(count))
            for _ in self.scope.ranges
        ]
        return np.transpose(columns) / count

    def _towards(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Go from `start` nearly to `end`, or nearly to where the condition stops being met."""

        def is_met(share: float) -> bool:
            return self.given.is_met(self._point(start + share * (end - start), 9))

        low, high = 0.0, 1 - _GAP
        if is_met(high):
            return start + high * (end - start)
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if is_met(middle) else (low, middle)
            if high - low < _GAP * low:
                break
        return start + (1 - _GAP) * low * (end - start)

    def _point(self, place: np.ndarray, digits: int) -> Point:
        pairs = zip(self.scope.ranges.items(), place, strict=True)
        return {name: _spread(values, float(x), digits) for (name, values), x in pairs}


def _is_grid(ranges: list[Any]) -> bool:
    listed = all(isinstance(values, list) for values in ranges)
    return listed and math.prod(map(len, ranges)) <= _MAX_GRID


def _typical_size(values: tuple[Any, ...]) -> Any:
    sizes = sorted(abs(x) for x in values if x)
    return sizes[len(sizes) // 2] if sizes else 1


def _spread(values: Any, fraction: float, digits: int) -> float:
    """Map a fraction onto a list, a range, or the logarithm of a range of over a factor of 20."""
    if isinstance(values, list):
        return float(values[int(fraction * len(values))])
    low, high = map(float, values)
    if 0 < 20 * low < high:
        value = low ** (1 - fraction) * high**fraction
    else:
        value = low + (high - low) * fraction
    digits += max(0, int(math.log10(max(abs(low), abs(high)) / (high - low))))
    short = float(f"{value:.{digits}g}")  # So that it prints exactly.
    return short if low < short < high else value
