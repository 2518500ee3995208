"""From a model as it is written to the plain form that is analysed and compiled.

In the plain form, derived parameters are put in, each `delayed` holds a single state, and a fractal
operator has become its plain operator and a factor on the right side.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp

from modelc.arguments import derived_is_set, name_of
from modelc.errors import SpecError
from modelc.spec.entries import place
from modelc.spec.events import Event
from modelc.spec.expressions import as_real, distribute_delays, rejoin_exponentials, t
from modelc.spec.lookup import Lookup
from modelc.spec.objective import Minimise
from modelc.spec.operators import Derivative, FractalFractional
from modelc.spec.reading import BY_STATE


class Written(NamedTuple):
    """A model's fields as its spec states them, for printing. `parameters` has derived ones too."""

    equations: Mapping[Derivative, sp.Expr]
    parameters: Mapping[sp.Symbol, Any]
    initial: Mapping[sp.Symbol, sp.Expr]
    initial_slope: Mapping[sp.Symbol, sp.Expr]
    history: Mapping[sp.Symbol, sp.Expr]
    outputs: Mapping[str, sp.Expr]
    events: Sequence[Event]
    new_infections: Mapping[sp.Symbol, sp.Expr]
    disease_free: Mapping[sp.Symbol, sp.Expr]
    objective: Minimise | None


class Forms(NamedTuple):
    """Both forms of a model's fields. A variant inherits them, and so keeps what was written."""

    written: Written
    plain: Mapping[str, Any]

    def restore(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return a variant's fields, with those that it left alone as they were written."""
        fields = dict(given)
        for name, value in self.written._asdict().items():
            if given[name] is self.plain[name]:
                fields[name] = value
        derived = self.plain["derived"]
        if derived and isinstance(fields["parameters"], Mapping):
            named = {name_of(key): value for key, value in fields["parameters"].items()}
            for symbol in derived:
                formula = self.written.parameters[symbol]
                if symbol.name not in named:
                    fields["parameters"] = {**fields["parameters"], symbol: formula}
                elif named[symbol.name] != formula:
                    problem = derived_is_set(symbol, derived[symbol])
                    raise SpecError(problem, "", place("parameters", symbol))
        return fields


def put_in_derived(written: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields in terms of the free parameters."""
    fields = {**written, "parameters": written["free"]}
    del fields["free"]
    if not (derived := dict(fields["derived"])):
        return fields

    def put_in(expression: Any) -> Any:
        return rejoin_exponentials(as_real(expression.xreplace(derived)))

    fields = _rewritten(fields, put_in, ("equations", "outputs", *BY_STATE))
    sides = fields["equations"].items()
    return fields | {"equations": Lookup((left.rewritten(put_in), side) for left, side in sides)}


def expand(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Spread the delays, and move each fractal factor to the right side."""
    states = {left.state for left in fields["equations"]}
    plain = _rewritten(
        fields, lambda x: distribute_delays(x, states), ("equations", "outputs", "new_infections")
    )
    equations, factors = [], {}
    for left, side in plain["equations"].items():
        if isinstance(left.operator, FractalFractional):
            dimension = left.operator.dimension
            factors[left.state] = dimension * t ** (dimension - 1)
            left = Derivative(left.operator.operator, left.state, left.location, dimension)
            side = factors[left.state] * side
        equations.append((left, side))
    new = ((x, factors.get(x, 1) * term) for x, term in plain["new_infections"].items())
    return plain | {"equations": Lookup(equations), "new_infections": Lookup(new)}


def _rewritten(
    fields: Mapping[str, Any], change: Callable[[Any], Any], names: Collection[str]
) -> dict[str, Any]:
    """Apply `change` to the expressions of the events, the objective and the fields named."""
    changed = {name: Lookup((k, change(v)) for k, v in fields[name].items()) for name in names}
    events = tuple(event.rewritten(change) for event in fields["events"])
    objective = fields["objective"] and fields["objective"].rewritten(change)
    return {**fields, **changed, "events": events, "objective": objective}
