"""The model as its spec states it: equations and values."""

from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from modelc.analysis.document import Grid, Heading, Line
from modelc.report.blocks import Block, Equations, Gap, listed
from modelc.report.control import inputs, open_loop
from modelc.spec import AtanganaBaleanu, Caputo, CaputoFabrizio, Model
from modelc.spec.typesetting import latex, latex_derivative, latex_name

MAX_EQUATIONS = 200
_OPERATORS = {
    Caputo: "the Caputo derivative",
    AtanganaBaleanu: "the Atangana-Baleanu derivative in the Caputo sense",
    CaputoFabrizio: "the Caputo-Fabrizio derivative",
}


def equations(model: Model) -> Iterator[Block]:
    """Show the equations, what their operators are, and the outputs."""
    yield Heading("Equations")
    sides, added = open_loop(model), inputs(model)
    yield Equations(
        [
            (latex_derivative(left), _right_side(side, added.get(left.state)))
            for left, side in list(zip(model.equations, sides, strict=True))[:MAX_EQUATIONS]
        ]
    )
    if len(sides) > MAX_EQUATIONS:
        yield Gap(f"Only the first {MAX_EQUATIONS} of {len(sides)} equations are shown.")
    for tag, kind, scale in dict.fromkeys(
        (op.tag, type(op), getattr(op, "normalisation", None)) for op in model.operators
    ):
        if kind in _OPERATORS:
            scaled = [] if scale is None else [", with the normalisation ", scale]
            yield Line([f"{tag} marks {_OPERATORS[kind]}", *scaled, "."])
    if outputs := {name: y for name, y in model.outputs.items() if name not in added.values()}:
        yield Line(["Outputs:"])
        yield Equations([(latex_name(name), latex(y)) for name, y in outputs.items()])


def _right_side(side: sp.Expr, added: str | None) -> str:
    return latex(side) + (f" + {latex_name(added)}" if added else "")


def values(model: Model) -> Iterator[Block]:
    """Tabulate the parameters and the initial state."""
    yield Heading("Parameters and initial state")
    if model.parameters:
        rows = [(p, sp.sympify(value)) for p, value in model.parameters.items()]
        yield _folded(("parameter", "value"), rows[: 3 * MAX_EQUATIONS])
    columns = {
        "initial value": model.initial,
        "initial slope": model.initial_slope,
        "history": model.history,
    }
    given = {title: column for title, column in columns.items() if column}
    starts = [(x, *(column.get(x, "") for column in given.values())) for x in model.states]
    yield _folded(("state", *given), starts[:MAX_EQUATIONS])
    if len(model.parameters) > 3 * MAX_EQUATIONS or len(starts) > MAX_EQUATIONS:
        yield Gap("The tables of values are cut short.")
    yield Line(["Time runs from {:g} to {:g}.".format(*model.t_span)])


def _folded(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Grid:
    """Set a long table of two columns as up to three tables side by side."""
    folds = min(3, -(-len(rows) // 6)) if len(header) == 2 else 1
    height = -(-len(rows) // folds)
    padded = [*rows, *[("",) * len(header)] * (folds * height - len(rows))]
    body = [[cell for row in padded[i::height] for cell in row] for i in range(height)]
    return Grid([[*header] * folds, *body])


def changes(original: Model, model: Model) -> Iterator[Block]:
    """Say how `model` differs from the spec's, and what follows for the claims."""
    before = {**original.parameters, **original.initial}
    after = {**model.parameters, **model.initial}
    changed = [sp.Eq(x, value, evaluate=False) for x, value in after.items() if value != before[x]]
    if changed:
        yield Line(["Changed from the spec: ", *listed(changed), "."])
    if original.claims:
        yield Line(["The claims speak of the spec's own values, and are left out."])
