"""The values at which a claim is tested."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from modelc.arguments import name_of
from modelc.claims.claim import Claim
from modelc.errors import SpecError, UsageError, suggest
from modelc.spec import Model, exact
from modelc.spec.expressions import first_unsupported

Point = dict[str, float]

DRAWS = 50  # For each sample that is wanted, to find ones that meet the condition.
_FREE_RANGE = (0.1, 2.0)
_NEARBY = 0.8


class Scope:
    """A claim's model with its values, and the ranges of the symbols that vary.

    Attributes:
        model: The model, with the claim's `at` put in.
        ranges: A pair or a list for each name that varies.
    """

    def __init__(self, claim: Claim, holder: Model) -> None:
        self.claim, self.original = claim, claim.model or holder
        self.ranges = {name_of(key): values for key, values in claim.over.items()}
        self.at = {name_of(key): value for key, value in claim.at.items()}
        self._used: set[str] = set()
        self.own_values: Point = {}  # Of the parameters that `generalise` has set varying.
        self.model = self.variant(self.at, self.original)
        self._values = {symbol.name: value for symbol, value in self.model.parameters.items()}
        self._values |= self.at
        self._meets = self.function(claim.given)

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

    def variant(self, point: Mapping[str, Any], model: Model | None = None) -> Model:
        """Return the model at a point. A state's name stands for its initial value."""
        model = model or self.model
        parameters = {name: value for name, value in point.items() if name in model.parameters}
        initial = {name: value for name, value in point.items() if name in model.initial}
        return (
            model.replace(parameters=parameters, initial=initial)
            if parameters or initial
            else model
        )

    def generalise(self, stated: Iterable[Any]) -> None:
        """Let the parameters vary near their values, if a formula in them comes with no ranges."""
        names = {symbol.name for entry in stated for symbol in sp.sympify(entry).free_symbols}
        if not self.claim.over and names & (set(self._values) - set(self.at)):
            for name, value in self._values.items():
                if name not in self.at and value != 0:
                    self.ranges[name] = tuple(sorted((_NEARBY * float(value), float(value))))
                    self.own_values[name] = float(value)

    def fixed(self, expression: Any) -> Any:
        """Put in, exactly, the values that do not vary."""
        expression = exact(expression)
        steady = (s for s in expression.free_symbols if s.name in self._values)
        return expression.xreplace(
            {s: exact(self._values[s.name]) for s in steady if s.name not in self.ranges}
        )

    def function(self, expression: Any) -> Callable[[Point], Any]:
        """Compile an expression or a condition. A symbol with no value gets a range of its own."""
        self._used |= {symbol.name for symbol in sp.sympify(expression).free_symbols}
        expression = self.fixed(expression)
        if (part := first_unsupported(expression)) is not None:
            raise UsageError(f"it holds {part} at these values.")
        symbols = sorted(expression.free_symbols, key=name_of)
        for symbol in symbols:
            self.ranges.setdefault(symbol.name, _FREE_RANGE)
        stand_ins = [sp.Symbol(f"v{place}") for place in range(len(symbols))]
        renamed = expression.xreplace(dict(zip(symbols, stand_ins, strict=True)))
        compiled = sp.lambdify(stand_ins, renamed, "mpmath", cse=True)

        def evaluate(point: Point) -> Any:
            with mpmath.workdps(40):
                return compiled(*(mpmath.mpf(repr(point[symbol.name])) for symbol in symbols))

        return evaluate

    def state(self, given: Any) -> list[sp.Expr]:
        """Return a stated state in the order of the equations."""
        names = [state.name for state in self.model.states]
        if isinstance(given, Mapping):
            by_name = {name_of(key): value for key, value in given.items()}
            given = [by_name[name] for name in names] if set(by_name) == set(names) else []
        if len(given) != len(names):
            raise self.error("The state does not fit the model.", f"Give {', '.join(names)}.")
        return [sp.sympify(value) for value in given]

    def points(self) -> Iterator[Point]:
        """Yield seeded points that meet the condition: one if nothing varies."""
        wanted = self.claim.samples or self.claim.default_samples
        if self.is_finite:
            grid = itertools.product(*self.ranges.values())
            drawn = (dict(zip(self.ranges, map(float, values), strict=True)) for values in grid)
            return filter(self.meets, drawn)
        return itertools.islice(filter(self.meets, self._draws(wanted)), wanted)

    @property
    def is_finite(self) -> bool:
        """Whether there are so few points that each is tried."""
        if not all(isinstance(values, list) for values in self.ranges.values()):
            return False
        return math.prod(map(len, self.ranges.values())) <= 1000

    def meets(self, point: Point) -> bool:
        """Whether the condition is true at a point. Where it has no value, it is not."""
        try:
            return bool(self._meets(point))
        except (ArithmeticError, TypeError, ValueError):
            return False

    def _draws(self, count: int) -> Iterator[Point]:
        """Yield Latin hypercubes. The first takes its cells' centres, and the own values."""
        random = np.random.default_rng(0)
        for batch in range(DRAWS):
            columns = {
                name: _spread(
                    values,
                    (random.permutation(count) + (random.random(count) if batch else 0.5)) / count,
                )
                for name, values in self.ranges.items()
            }
            for row in range(count):
                point = {name: column[row] for name, column in columns.items()}
                yield point if batch or row else point | self.own_values


def _spread(values: Any, fractions: np.ndarray) -> list[float]:
    """Map fractions onto a list, a range, or the logarithm of a range of over a factor of 20."""
    if isinstance(values, list):
        return [float(values[int(fraction * len(values))]) for fraction in fractions]
    low, high = map(float, values)
    wide = 0 < 20 * low < high
    exact_values = low * (high / low) ** fractions if wide else low + (high - low) * fractions
    digits = 6 + max(0, int(math.log10(max(abs(low), abs(high)) / (high - low))))
    return [float(f"{value:.{digits}g}") for value in exact_values]  # So they print exactly.
