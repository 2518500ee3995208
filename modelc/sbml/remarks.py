"""What the user of an exported file should know: how other tools will differ from modelc."""

from collections.abc import Sequence

import sympy as sp

from modelc.algebra.numbers import substitute
from modelc.document.inline import joined
from modelc.spec import Model, delayed


def remarks(model: Model, orders: Sequence[sp.Symbol], frozen: Sequence[sp.Expr]) -> list[str]:
    """Return whole sentences. `orders` are 1 in the file, and `frozen` are numbers there."""
    values = dict(model.parameters)
    above = [x.state for x in model.equations if substitute(x.operator.order, values) > 1]
    stops = [repr(event.name) for event in model.events if event.stop]
    formulas = [*model.rhs, *model.outputs.values()]
    formulas += [part for event in model.events for part in event.expressions]
    left_out = [name for name in ("objective", "claims", "certificate") if getattr(model, name)]
    with_orders = f", with {' = '.join(map(str, orders))} = 1" if orders else ""
    start = model.t_span[0]
    sign = "-" if start > 0 else "+"
    said = {
        f"Other tools will ignore the memory, and solve the model at order 1{with_orders}. "
        "modelc reads the operators back from the file's annotation.": True,
        f"That makes a first-order equation of the one for {_listed(above)}, whose order is "
        "above 1.": above,
        f"SBML starts at time 0, so its time is t {sign} {abs(start):.15g}.": start,
        f"An event of SBML cannot end a solve, so other tools go on after {_listed(stops)}.": stops,
        "The model has delays, which many tools cannot solve.": any(
            x.has(delayed) for x in formulas
        ),
        f"SBML cannot write {_listed(frozen)}, so other tools get its present value.": frozen,
        f"The file leaves out the model's {_listed(left_out)}.": left_out,
    }
    return [sentence for sentence, applies in said.items() if applies]


def _listed(items: Sequence[object]) -> str:
    names = list(map(str, items[:10])) + ["others"] * (len(items) > 10)
    return joined(names)
