"""The parts of a generated module that hold interpolated tables, and say where they are read."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import sympy as sp

from modelc.algebra.terms import ordered
from modelc.codegen.names import Names
from modelc.spec import Model, delayed, t
from modelc.spec.interpolation import Interpolated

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
