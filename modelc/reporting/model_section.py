"""The model as its spec states it: equations, events, values and meanings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy as sp

from modelc.algebra.numbers import substitute
from modelc.document import (
    Aligned,
    Block,
    Gap,
    Grid,
    Heading,
    Inline,
    Line,
    as_text,
    listed,
    number,
    symbol,
)
from modelc.reporting.results import Results
from modelc.spec import (
    AtanganaBaleanu,
    Caputo,
    CaputoFabrizio,
    Event,
    FractalFractional,
    Model,
    Operator,
    Ordinary,
)
from modelc.spec.model import left_side

MAX_EQUATIONS = 200
_TIMES_SHOWN = 6
_TABLE_WIDTH = 90  # In characters.
_OPERATORS = {
    Ordinary: "the ordinary derivative",
    Caputo: "the Caputo derivative",
    AtanganaBaleanu: "the Atangana-Baleanu derivative in the Caputo sense",
    CaputoFabrizio: "the Caputo-Fabrizio derivative",
}


def operator_name(operator: Operator) -> str:
    """Name an operator, as a sentence would."""
    if isinstance(operator, FractalFractional):
        return f"the fractal-fractional form of {operator_name(operator.operator)}"
    return _OPERATORS.get(type(operator), f"the {type(operator).__name__} derivative")


def _value_of(expression: sp.Expr, model: Model) -> float:
    """Evaluate an expression in the model's parameters."""
    return float(substitute(model.plain(expression), dict(model.parameters)))


def with_value(written: Any, model: Model) -> Inline:
    """Write a number as it is, and an expression in the parameters with its value."""
    expression = sp.S(written)
    return (
        [expression, " = ", _value_of(expression, model)] if expression.free_symbols else expression
    )


def equations(results: Results) -> Iterator[Block]:
    """Show the equations, what their operators are, and the events."""
    model = results.model
    sides: Sequence[Inline] = list(model.written.equations.values())
    if results.certificate is not None:  # The plant, with a name for each input.
        problem = results.certificate._problem
        inputs = problem.label("u", problem.law)
        plant = zip(model.states, problem.plant.written.equations.values(), strict=True)
        sides = [[side, " + ", symbol(inputs[x])] if x in inputs else side for x, side in plant]
    lefts = map(left_side, model.written.equations)
    yield Aligned(list(zip(lefts, sides[:MAX_EQUATIONS], strict=False)))
    if len(sides) > MAX_EQUATIONS:
        yield Gap(f"Only the first {MAX_EQUATIONS} of {len(sides)} equations are shown.")
    span = listed((number(t, 10) for t in model.t_span), " to ")
    yield Line([*_operators(model), "Time runs from ", span, "."])
    if model.events:
        yield Line("These events act on the model:")
        yield Grid(
            [("event", "when", "effect"), *map(_event, model.written.events[:MAX_EQUATIONS])]
        )


def _operators(model: Model) -> Iterator[Inline]:
    notes = {}
    for operator in (left.operator for left in model.written.equations):
        inner = operator.operator if isinstance(operator, FractalFractional) else None
        tag = operator.tag + (inner.tag if inner else "")
        scale = getattr(inner or operator, "normalisation", None)
        scaled = "" if scale is None else [", with the normalisation ", scale]
        notes[tag, scale] = [f"{tag} marks {operator_name(operator)}", scaled, ". "] if tag else ""
    return iter(notes.values())


def _event(event: Event) -> Sequence[Inline]:
    times = [*event.at[:_TIMES_SHOWN], *(["…"] if len(event.at) > _TIMES_SHOWN else [])]
    period = "" if event.every is None else [", and then every ", event.every]
    when = [symbol("t"), " = ", listed(times), period] if event.at else event.when
    effects: list[Inline] = [[x, " becomes ", new] for x, new in event.set.items()]
    return event.name, when, listed(effects + (["the run ends"] if event.stop else []))


def values(results: Results) -> Iterator[Block]:
    """Tabulate the states and the parameters, with their meanings."""
    model = results.model
    starts = {
        "initial value": {x: with_value(y, model) for x, y in model.written.initial.items()},
        "initial slope": model.written.initial_slope,
        "history": model.written.history,
    }
    yield Heading("States and parameters" if model.written.parameters else "States")
    yield from _table(model, "state", model.states, starts)
    numbers = {p: with_value(x, model) for p, x in model.written.parameters.items()}
    yield from _table(model, "parameter", list(numbers), {"value": numbers})


def outputs(results: Results) -> Iterator[Block]:
    """Show the outputs that say something new."""
    model, names = results.model, own_outputs(results)
    if names:
        yield Heading("Outputs")
        yield Aligned([(symbol(x), model.written.outputs[x]) for x in names[:MAX_EQUATIONS]])
        if len(names) > MAX_EQUATIONS:
            yield Gap(f"Only the first {MAX_EQUATIONS} of {len(names)} outputs are shown.")
        yield from _table(model, "output", [x for x in names if x in model.meanings], {})


def own_outputs(results: Results) -> list[str]:
    """Name the outputs, but for a loop's inputs and those that repeat a parameter of their name."""
    loop = results.certificate and results.certificate._problem
    inputs = loop.label("u", loop.law).values() if loop else ()
    written = results.model.written.outputs.items()
    return [name for name, y in written if name not in inputs and getattr(y, "name", "") != name]


def _table(
    model: Model, kind: str, names: Sequence[Any], columns: Mapping[str, Mapping[Any, Inline]]
) -> Iterator[Block]:
    """Leave out empty columns, and set a long table of two as up to three side by side."""
    columns = {"meaning": model.meanings, **columns}
    given = {title: x for title, x in columns.items() if any(name in x for name in names)}
    if not given:
        return
    folds = 1
    if len(given) == 1 and "meaning" not in given:
        (column,) = given.values()
        widest = max(len(str(x)) + len(as_text([Line(column.get(x, ""))])) for x in names)
        folds = max(1, min(3, -(-len(names) // 6), _TABLE_WIDTH // (widest + 6)))
    rows = [
        [symbol(x) if isinstance(x, str) else x, *(column.get(x, "") for column in given.values())]
        for x in names[: folds * MAX_EQUATIONS]
    ]
    height = -(-len(rows) // folds)
    padded = [*rows, *[["", ""]] * (folds * height - len(rows))]
    body = [[cell for row in padded[i::height] for cell in row] for i in range(height)]
    yield Grid([[kind, *given] * folds, *body])
    if len(rows) < len(names):
        yield Gap(f"Only the first {len(rows)} of {len(names)} {kind}s are listed.")
