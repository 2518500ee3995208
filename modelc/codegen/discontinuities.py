"""The parts of a module on what a solver must land on or respect: switches, events and barriers.

They are the roots of the factors of its right side, and the edges of that side's domain. A value
too many does no harm: the solver asks the equation before it holds a state back.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from modelc.algebra.numbers import exact
from modelc.algebra.polynomials import factored
from modelc.algebra.terms import ordered
from modelc.codegen.functions import Writer
from modelc.codegen.printing import Names, literal
from modelc.codegen.rolling import RollingWriter
from modelc.spec import Model, delayed, t
from modelc.spec.expressions import differentiate, switch_levels
from modelc.spec.interpolation import Interpolated

_MOST_STATES, _MOST_TERMS, _HIGHEST_POWER = 60, 12, 6  # For sums to be factorised.


class Barrier(NamedTuple):
    """A value, and the rate in f = (y - value) rate if f has that factor."""

    state: int
    value: sp.Expr
    rate: sp.Expr | None


def find_barriers(
    rhs: Sequence[sp.Expr], states: Sequence[sp.Symbol], parameters: Collection[sp.Symbol]
) -> list[Barrier]:
    """Return the barriers, those with a rate first."""
    found: list[Barrier] = []
    for place, (y, f) in enumerate(zip(states, rhs, strict=True)):
        search = _Search(y, frozenset(parameters), len(states) <= _MOST_STATES)
        rates = dict.fromkeys(search.edges(f)) | search.factors(f)
        found += [Barrier(place, x, rate) for x, rate in rates.items() if _may_be_real(x)]
    return sorted(found, key=lambda barrier: barrier.rate is None)


def _may_be_real(value: sp.Expr) -> bool:
    return bool(value != 0 and not value.has(sp.I, sp.zoo, sp.oo, -sp.oo, sp.nan))


class _Search(NamedTuple):
    y: sp.Symbol
    parameters: frozenset[sp.Symbol]
    thorough: bool

    def is_own(self, part: sp.Basic) -> bool:
        """Whether `part` depends on y, and otherwise only on parameters."""
        return bool(part.free_symbols - self.parameters == {self.y})

    def factors(self, f: sp.Expr) -> dict[sp.Expr, sp.Expr | None]:
        """Return the values of y at which f vanishes whatever else is, each with its rate."""
        if not f.has(self.y):
            return {}
        if f.is_Mul:
            return {
                value: None if rate is None else sp.Mul(*f.args[:k], rate, *f.args[k + 1 :])
                for k, factor in enumerate(f.args)
                for value, rate in self.factors(factor).items()
            }
        if f.is_Pow and f.exp.is_Integer and f.exp > 0:
            rest = f.base ** (f.exp - 1)
            return {x: None if r is None else r * rest for x, r in self.factors(f.base).items()}
        if isinstance(f, sp.Piecewise):
            conditions = [piece.cond for piece in f.args]
            return {
                value: None if None in rates else sp.Piecewise(*zip(rates, conditions, strict=True))
                for value, rates in self._common([piece.expr for piece in f.args]).items()
            }
        if not f.is_Add:
            return dict.fromkeys(self._inverted(f))
        common = self._common(f.args)
        return {x: None if None in r else sp.Add(*r) for x, r in common.items()} or self._of_sum(f)

    def edges(self, f: sp.Expr) -> Iterator[sp.Expr]:
        """Yield the roots of what is under a root or a logarithm, or saturates: (1-y)/(K+1-y)."""
        for part in sp.preorder_traversal(f) if f.has(sp.Pow, sp.log) else ():
            if isinstance(part, sp.log) or (part.is_Pow and not part.exp.is_Integer):
                yield from self.factors(part.args[0])
            elif part.is_Mul and any(
                x.is_Pow and x.exp.is_negative and x.base.is_Add and self.is_own(x)
                for x in part.args
            ):
                yield from self.factors(part)

    def _common(self, parts: Sequence[sp.Expr]) -> dict[sp.Expr, list[sp.Expr | None]]:
        """Return the roots that all the parts have, each with the parts' rates."""
        if not all(part == 0 or part.has(self.y) for part in parts):
            return {}
        found: list[dict[sp.Expr, sp.Expr | None] | None] = []
        for part in parts:
            found.append(self.factors(part) if part != 0 else None)
            if found[-1] == {}:
                return {}
        first, *others = [roots for roots in found if roots is not None] or [{}]
        shared = [value for value in first if all(value in roots for roots in others)]
        return {x: [roots[x] if roots else sp.S.Zero for roots in found] for x in shared}

    def _of_sum(self, f: sp.Expr) -> dict[sp.Expr, sp.Expr | None]:
        y = self.y
        if not (self.thorough or self.is_own(f)):
            return {}
        constant, rest = f.as_independent(y, as_Add=True)
        # What a term without y holds must also meet y, or it could not cancel.
        if not constant.free_symbols - self.parameters <= rest.free_symbols:
            return {}
        small = len(f.args) <= _MOST_TERMS and all(
            power.exp.is_Integer and abs(power.exp) <= _HIGHEST_POWER
            for power in f.atoms(sp.Pow)
            if power.has(y)
        )
        if self.is_own(f) and small and f.is_polynomial(y) and f.diff(y).diff(y).diff(y) == 0:
            return self._of_quadratic(f)
        if small and self.thorough and self._may_factorise(f):
            product = factored(exact(f))
            if not product.is_Add and any(x.has(y) and x != y for x in _own_parts(self, product)):
                return _Search(y, self.parameters, False).factors(product)
        return dict.fromkeys(self._inverted(f))

    def _may_factorise(self, f: sp.Expr) -> bool:
        """Whether f is small, and each thing that varies stands beside two powers of y."""
        beside: dict[frozenset[sp.Symbol], int] = {}
        for term in f.args:
            key = frozenset(term.free_symbols - self.parameters - {self.y})
            beside[key] = beside.get(key, 0) + (2 if term.has(sp.Add) else 1)
        return min(beside.values()) > 1 and sp.count_ops(f) <= 5 * _MOST_TERMS

    def _of_quadratic(self, f: sp.Expr) -> dict[sp.Expr, sp.Expr | None]:
        y = self.y
        c, b, a = (f.diff(y, k).xreplace({y: 0}) / max(k, 1) for k in range(3))
        if a == 0:
            return {-c / b: b} if b != 0 else {}
        if c == 0:
            return {-b / a: a * y}
        root = sp.sqrt(factored(exact(b**2 - 4 * a * c))).replace(sp.Abs, lambda x: x)
        low, high = (factored(exact((-b + sign * root) / (2 * a))) for sign in (-1, 1))
        return {low: a * (y - high), high: a * (y - low)}

    def _inverted(self, f: sp.Expr) -> list[sp.Expr]:
        """Return the root of something in which y stands once, such as log(K / y)."""
        value = sp.S.Zero
        if not self.is_own(f) or f.count(self.y) != 1:
            return []
        while f != self.y:
            if f.is_Add or f.is_Mul:
                others, inner = f.as_independent(self.y, as_Add=f.is_Add)
                value, f = value - others if f.is_Add else value / others, inner
            elif f.is_Pow and f.base.has(self.y) and value != 0:
                value, f = value ** (1 / f.exp), f.base
            elif isinstance(f, sp.log | sp.exp):
                value, f = (sp.exp if f.func == sp.log else sp.log)(value), f.args[0]
            else:
                return []
        return [value] if value != 0 else []


def _own_parts(search: _Search, product: sp.Expr) -> list[sp.Expr]:
    return [x.as_base_exp()[0] for x in sp.Mul.make_args(product) if search.is_own(x)]


SIGMOIDS = (sp.tanh, sp.cosh, sp.sech, sp.erf, sp.erfc, sp.atan)


class Switches(NamedTuple):
    """Switching times in closed form, and functions of t whose sign changes give the others."""

    times: list[sp.Expr]
    functions: list[sp.Expr]


def find_switches(expressions: Iterable[sp.Basic], parameters: Collection[sp.Symbol]) -> Switches:
    """Collect the switches that depend on time and parameters alone, inner ones first."""
    allowed = {t, *parameters}
    found: dict[sp.Expr, None] = {}
    for expression in expressions:
        if expression.has(t):
            for part in _inner_first(expression):
                found |= {
                    g: None
                    for g in _switching(part, allowed)
                    if g.has(t) and g.free_symbols <= allowed
                }
    times = {-g.subs(t, 0) / g.diff(t): None for g in found if _is_linear(g)}
    return Switches(list(times), [g for g in found if not _is_linear(g)])


def _inner_first(expression: sp.Basic) -> Iterator[sp.Basic]:
    for argument in expression.args:
        yield from _inner_first(argument)
    yield expression


def abrupt_levels(part: sp.Basic) -> list[sp.Expr]:
    """Return functions whose sign changes include every jump and kink of `part` itself."""
    if isinstance(part, sp.floor | sp.ceiling | sp.frac | sp.Mod):
        period = part.args[1] if isinstance(part, sp.Mod) else 1
        return [sp.sin(sp.pi * part.args[0] / period, evaluate=False)]
    return switch_levels(part)


def _switching(part: sp.Basic, allowed: set[sp.Symbol]) -> list[sp.Expr]:
    if levels := abrupt_levels(part):
        return levels
    return _landmarks(part) if part.has(t) and part.free_symbols <= allowed else []


def _landmarks(part: sp.Basic) -> list[sp.Expr]:
    """A smooth pulse or step is no switch, but a step that lands on its centre cannot miss it."""
    if isinstance(part, SIGMOIDS):
        return [part.args[0], differentiate(part.args[0], t)]
    if isinstance(part, sp.exp | sp.Pow):
        base, exponent = part.as_base_exp()
        if exponent.has(t):
            return [exponent if _is_linear(exponent) else differentiate(exponent, t)]
        if not (exponent.is_Number and exponent < 5):
            return [differentiate(base, t)]
    return []


def _is_linear(expression: sp.Expr) -> bool:
    if not expression.is_polynomial(t):
        return False
    slope = expression.diff(t)
    return slope != 0 and not slope.has(t)


_POLES = {sp.tan: sp.cos, sp.sec: sp.cos, sp.cot: sp.sin, sp.csc: sp.sin}


class Levels(NamedTuple):
    """The three kinds of level, as `runtime.Thresholds` describes them."""

    events: list[sp.Expr]
    edges: list[sp.Expr]
    centres: list[sp.Expr]


def find_levels(
    expressions: Iterable[sp.Basic], events: list[sp.Expr], variables: Collection[sp.Symbol]
) -> Levels:
    """Collect the levels that depend on `variables`. Those in time alone are switches."""
    edges: dict[sp.Expr, None] = {}
    centres: dict[sp.Expr, None] = {}
    seen: set[sp.Basic] = set()
    for part in (part for expression in expressions for part in _new_parts(expression, seen)):
        for found, levels in ((edges, _edges(part)), (centres, _centres(part, variables))):
            found |= {unsigned(g): None for g in levels if not g.free_symbols.isdisjoint(variables)}
    return Levels(events, [g for g in edges if g not in events], list(centres))


def unsigned(level: sp.Expr) -> sp.Expr:
    """Return a level or its negative, the same for both."""
    return -level if level.could_extract_minus_sign() else level


def _new_parts(expression: sp.Basic, seen: set[sp.Basic]) -> Iterator[sp.Basic]:
    if expression.args and expression not in seen:
        seen.add(expression)
        for argument in expression.args:
            yield from _new_parts(argument, seen)
        if not (expression.is_Add or expression.is_Mul):
            yield expression


def _is_denominator(part: sp.Basic) -> bool:
    return bool(part.is_Pow and part.exp.could_extract_minus_sign())


def _edges(part: sp.Basic) -> list[sp.Expr]:
    if _is_denominator(part):
        return [] if part.base.is_positive else [part.base]
    if part.func in _POLES:
        return [_POLES[part.func](part.args[0])]
    return abrupt_levels(part)


def _centres(part: sp.Basic, variables: Collection[sp.Symbol]) -> list[sp.Expr]:
    """Return a level for a sigmoid, an exponential, or a peak such as 1 / (w + x^2) or cos(x)^n."""
    if isinstance(part, SIGMOIDS):
        return [part.args[0]]
    if isinstance(part, sp.exp):
        return [part.args[0] + 1]
    if part.is_Pow and part.base.free_symbols.isdisjoint(variables):
        return [part.exp * sp.log(abs(part.base)) + 1] if part.base != 0 else []
    if part.is_Pow and part.base.has(sp.sin, sp.cos) and not (part.exp.is_Number and part.exp < 30):
        return [part.exp * (part.base**2 - 1) / 2 + 1]
    if _is_denominator(part) and part.base.is_Add and not part.base.has(sp.exp):
        own = part.base.free_symbols.intersection(variables)
        width, rest = part.base.as_independent(*own, as_Add=True)
        if width == 0:  # It may be a state, or a parameter that events set.
            squares = (x for x in rest.args if any(p.base.is_Add for p in x.atoms(sp.Pow)))
            rest = next(squares, sp.S.Zero)
            apart = rest.free_symbols.isdisjoint(own & (part.base - rest).free_symbols)
            width = part.base - rest if apart else width
        if width != 0 and any(power.base.has(*own) for power in rest.atoms(sp.Pow)):
            return [rest / width - 1]
    return []


def event_levels(conditions: Sequence[sp.Basic]) -> list[sp.Expr]:
    """Return the differences that the conditions compare with 0."""
    found = (unsigned(r.lhs - r.rhs) for when in conditions for r in _relations(when))
    return list(dict.fromkeys(found))


def _relations(condition: sp.Basic) -> list[sp.Rel]:
    if isinstance(condition, sp.Rel):
        return [condition]
    return [relation for part in condition.args for relation in _relations(part)]


def _test(condition: sp.Basic, levels: list[sp.Expr]) -> str:
    """Write a condition in terms of g, the signs of the levels."""
    if isinstance(condition, sp.Rel):
        level = unsigned(condition.lhs - condition.rhs)
        relation = condition if level == condition.lhs - condition.rhs else condition.reversed
        return f"g[{levels.index(level)}] {relation.rel_op} 0"
    parts = [_test(part, levels) for part in condition.args]
    if isinstance(condition, sp.And | sp.Or):
        return f"({f' {type(condition).__name__.lower()} '.join(parts)})"
    if isinstance(condition, sp.ITE):
        return "({1} if {0} else {2})".format(*parts)
    return f"(not {parts[0]})" if parts else str(bool(condition))


def event_definitions(
    model: Model, writer: Writer, levels: list[sp.Expr], lagged: Sequence[sp.Symbol]
) -> list[dict[str, Any]]:
    """Return what the template needs to define each event."""
    names, definitions = writer.names, []
    for k, event in enumerate(model.events):
        states = [symbol for symbol in model.states if symbol in event.set]
        parameters = [symbol for symbol in model.parameters if symbol in event.set]
        targets = [*states, *parameters]
        arguments = [literal(event.name)]
        if event.when is not None:
            arguments.append(f"when=_when{k}")
        if states:
            arguments.append(f"states={tuple(map(model.states.index, states))}")
        if parameters:
            arguments.append(f"parameters={tuple(map(list(model.parameters).index, parameters))}")
        arguments += ([f"values=_set{k}"] if targets else []) + (
            ["stop=True"] if event.stop else []
        )
        definitions.append(
            {
                "name": event.name,
                "arguments": arguments,
                "when": None if event.when is None else _test(names.convert(event.when), levels),
                "targets": [names.identifiers[names.convert(symbol)] for symbol in targets],
                "body": writer.body([names.convert(event.set[x]) for x in targets], lagged),
            }
        )
    return definitions


_LINE = 96


def find_readings(model: Model) -> list[tuple[Any, ...]]:
    """Return each use of a table: its function, and then the numbers of a `runtime.Reading`."""
    present = [
        *model.rhs,
        *model.outputs.values(),
        *model.initial.values(),
        *model.initial_slope.values(),
        *(part for event in model.events for part in event.expressions),
    ]
    found = _uses(present)
    for term in sorted({term for part in present for term in part.atoms(delayed)}, key=str):
        state, delay = term.args
        past = model.history.get(state, sp.S.Zero).xreplace({t: t - delay})
        found += [(*use, delay) for use in _uses([past])]
    return found


def _uses(expressions: Iterable[sp.Basic]) -> list[tuple[Any, ...]]:
    calls = {call for expression in expressions for call in expression.atoms(Interpolated)}
    return [(call.func, call.args[0].diff(t), call.args[0].subs(t, 0)) for call in ordered(calls)]


def reading_code(readings: list[tuple[Any, ...]], code: Iterator[str], names: Names) -> list[str]:
    """Write each reading. `code` yields that of their numbers, in order."""
    calls = (
        ", ".join([names.curve(function), *(next(code) for _ in numbers)])
        for function, *numbers in readings
    )
    return [f"Reading({call})".replace(", 1.0, 0.0)", ")") for call in calls]


def curve_definitions(names: Names) -> list[dict[str, Any]]:
    """Return what the template needs to define each table that has been named."""
    return [
        {
            "word": word,
            "points": function.points,
            "times": _lines(function.points.times),
            "values": _lines(function.points.values),
        }
        for function, word in names.curves.items()
    ]


def _lines(numbers: np.ndarray) -> list[str]:
    """Write numbers to the last bit. As text they load far faster than as a list."""
    words = [repr(number).removesuffix(".0") for number in numbers.tolist()]
    count = (_LINE - 8) // (max(map(len, words)) + 1)
    return [" ".join(words[k : k + count]) for k in range(0, len(words), count)]


class Happenings(NamedTuple):
    """The switching times in closed form, and the templates' fields for all the rest."""

    times: list[sp.Expr]
    fields: dict[str, Any]


def find_happenings(
    model: Model,
    writer: RollingWriter,
    rhs: Sequence[sp.Expr],
    recalled: Sequence[sp.Expr],
    lagged: Sequence[sp.Symbol],
) -> Happenings:
    """Find the switches, levels, barriers and events. `recalled` is the history that f reads.

    A parameter that an event sets varies like a state, so what depends on it is found on the way.
    """
    names = writer.names
    targets = {names.convert(symbol) for event in model.events for symbol in event.set}
    variables = {*names.states, *lagged, *targets}
    conditions = [names.convert(event.when) for event in model.events if event.when is not None]
    switches = find_switches([*rhs, *recalled, *conditions], set(names.parameters) - targets)
    levels = find_levels([*rhs, *conditions], event_levels(conditions), variables)
    barriers = find_barriers(rhs, names.states, names.parameters)
    rates = [barrier.rate for barrier in barriers if barrier.rate is not None]
    kinds = [
        kind for kind, group in zip(("event", "edge", "centre"), levels, strict=True) for _ in group
    ]
    words = [names.identifiers[names.states[barrier.state]] for barrier in barriers]
    labels = [*words, *(f"rate of {word}" for word in words[: len(rates)])]
    fields = {
        "switching": writer.kernel(switches.functions, share=False),
        "levels": writer.kernel([g for group in levels for g in group], lagged, labels=kinds),
        "level_kinds": kinds,
        "level_counts": {kind: len(group) for kind, group in levels._asdict().items() if group},
        "barriers": writer.kernel([*(b.value for b in barriers), *rates], lagged, labels=labels),
        "barrier_labels": labels,
        "barrier_states": [barrier.state for barrier in barriers],
        "barrier_factors": len(rates),
        "events": event_definitions(model, writer, levels.events, lagged),
    }
    return Happenings(switches.times, fields)
