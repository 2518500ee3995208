"""The values that a claim fixes, and the ranges of those that vary."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from modelc.algebra.numbers import as_meant, substitute
from modelc.arguments import derived_is_set, name_of
from modelc.claims.arithmetic import Compiled, Point, doubt
from modelc.claims.claim import Claim
from modelc.errors import SpecError, suggest
from modelc.spec import Model, exact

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

    def __init__(self, claim: Claim, holder: Model) -> None:
        self.claim, self.original = claim, claim.model or holder
        self.ranges = {name_of(key): values for key, values in claim.over.items()}
        self.at = {name_of(key): value for key, value in claim.at.items()}
        for name in (name for name in (*self.at, *self.ranges) if name in self.original.derived):
            raise self.error(derived_is_set(name, self.original.derived[name]))
        self._used: set[str] = set()
        self.own_values: Point = {}
        self.free: list[str] = []
        self._decimals: dict[sp.Symbol, sp.Number] = {}
        self.model = self.variant(self.at, self.original)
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
        long = {x: sp.Symbol(str(exact(x))) for x in short if doubt(x)}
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
            if name not in self.ranges and doubt(value)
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
