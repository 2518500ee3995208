"""The model: equations, values and what is known about them.

In the plain form, derived parameters are put in, each `delayed` holds a single state, and a fractal
operator has become its plain operator and a factor on the right side.
"""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

import modelc
from modelc.algebra.numbers import substitute
from modelc.algebra.switches import SWITCHES, switch_levels
from modelc.arguments import Names, as_float, derived_is_set, name_of
from modelc.document import Aligned, Math, Notation
from modelc.document.formulas import latex
from modelc.document.text import as_formula
from modelc.errors import SpecError, UsageError, suggest
from modelc.features import Feature, Features, collect_features
from modelc.limits import sympy_locked
from modelc.spec.entries import place
from modelc.spec.events import Event
from modelc.spec.expressions import (
    as_real,
    delayed,
    distribute_delays,
    in_symbols,
    rejoin_exponentials,
    t,
)
from modelc.spec.interpolation import Interpolated
from modelc.spec.locations import caller
from modelc.spec.lookup import Lookup
from modelc.spec.objective import Minimise
from modelc.spec.operators import Derivative, FractalFractional, Operator, Ordinary
from modelc.spec.reading import BY_STATE, check_value, keyed_equations, read_fields
from modelc.spec.validation import validate, validate_values, warn_of_instants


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


def left_side(left: Derivative) -> Math:
    """Write the left side of an equation."""
    operator, state = left.operator, latex(left.state)
    if isinstance(operator, Ordinary):
        return Math(f"d{left.name}/dt", rf"\frac{{d {state}}}{{dt}}")
    tag, orders = operator.tag, [operator.order]
    if isinstance(operator, FractalFractional):
        tag, orders = tag + operator.operator.tag, [operator.order, operator.dimension]
    formula = rf"{{}}^{{\mathrm{{{tag}}}}}D^{{{','.join(map(latex, orders))}}} {state}"
    return Math(f"D({left.name})", formula)


def shown_equations(equations: Mapping[Derivative, sp.Expr]) -> str:
    """Typeset equations for a notebook."""
    rows = [(left_side(left), right) for left, right in equations.items()]
    return as_formula([Notation(equations), Aligned(rows)])


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A system of fractional differential equations. It is checked when made, and immutable.

    Attributes:
        equations: `{D(x): right side}`, one for each state.
        parameters: The default value of every other symbol. One that is given as an expression in
            the others is derived: it moves to `derived`, and is put in wherever it is used.
        initial: Each state's value at the start, a number or an expression in parameters.
        t_span: The default start and end of a solve.
        initial_slope: dx/dt at the start, for states of order above 1.
        history: States before the start, as expressions in t. The default is the initial value.
        outputs: Named expressions to report beside the states.
        events: Doses, resets and other changes during a solve.
        objective: The cost and the controls for `modelc.optimise`.
        meanings: What states, parameters and outputs stand for, in words.
        infected: The infected states, from which R0 is derived.
        new_infections: The new-infection term of each infected state, if not found automatically.
        disease_free: The disease-free state, if not found automatically.
        claims: Stated results to verify.
        description: Text for generated modules and reports. The default is the spec's docstring.
        certificate: The proof that comes with a closed loop from `modelc.control`.
    """

    equations: Mapping[Derivative, sp.Expr]
    parameters: Mapping[sp.Symbol, Any] = field(default_factory=dict)
    initial: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    t_span: tuple[float, float] = (0.0, 10.0)
    _: KW_ONLY
    initial_slope: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    history: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    outputs: Mapping[str, sp.Expr] = field(default_factory=dict)
    events: Sequence[Event] = ()
    objective: Minimise | None = None
    meanings: Mapping[Any, str] = field(default_factory=dict)
    infected: Sequence[sp.Symbol] = ()
    new_infections: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    disease_free: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    claims: Sequence[Any] = ()
    description: str = ""
    certificate: Any = None
    _forms: Any = None

    @sympy_locked
    def __post_init__(self) -> None:
        inherited = self._forms and self.equations is self._forms.plain["equations"]
        written = read_fields(self._forms.restore(vars(self)) if self._forms else vars(self))
        fields = put_in_derived(written)
        validate(fields)
        if not inherited:
            warn_of_instants(written["equations"])
        plain = expand(fields)
        forms = Forms(Written(*(written[name] for name in Written._fields)), plain)
        vars(self).update({name: plain[name] for name in plain if name != "derived"}, _forms=forms)

    def replace(self, **changes: Any) -> "Model":
        """Return a variant. Mappings are merged with the present ones; other fields are replaced.

        Keys may be symbols or names. The variant keeps neither the claims nor the certificate,
        which speak of this model, unless they are passed again.
        """
        known = [entry.name for entry in dataclasses.fields(self) if entry.name != "_forms"]
        merged: dict[str, Any] = {"claims": (), "certificate": None}
        for name, new in changes.items():
            if name not in known:
                remedy = f"{suggest(name, known)}The fields are {', '.join(known)}."
                raise SpecError(f"A model has no field {name!r}.", remedy, caller(name))
            old = getattr(self.written if name in Written._fields else self, name)
            new = keyed_equations(new) if name == "equations" else new
            mergeable = isinstance(old, Lookup) and isinstance(new, Mapping)
            merged[name] = _merge(old, new) if mergeable else new
        return dataclasses.replace(self, **merged)

    @property
    def derived(self) -> Mapping[sp.Symbol, sp.Expr]:
        """Each derived parameter, as an expression in the free ones."""
        return self._forms.plain["derived"]

    @property
    def written(self) -> Written:
        """The fields as the spec states them, with derived parameters and fractal operators."""
        return self._forms.written

    def plain(self, expression: Any) -> Any:
        """Rewrite an expression from the spec's notation, as the model's own fields have been."""
        symbols = in_symbols(expression, self.initial)
        named = {s: self.derived[s] for s in symbols.atoms(sp.Symbol) if s in self.derived}
        return symbols.xreplace(named)

    @cached_property
    def states(self) -> tuple[sp.Symbol, ...]:
        """The states, in the order of the equations."""
        return tuple(left.state for left in self.equations)

    @cached_property
    def operators(self) -> tuple[Operator, ...]:
        """Each state's operator."""
        return tuple(left.operator for left in self.equations)

    @cached_property
    def rhs(self) -> tuple[sp.Expr, ...]:
        """Each state's right side. In it, `delayed` holds single states only."""
        return tuple(self.equations.values())

    @cached_property
    def delays(self) -> tuple[sp.Expr, ...]:
        """The distinct delays in the equations, in the order of the parameters they use."""
        found = {term.args[1] for side in self.rhs for term in side.atoms(delayed)}
        places = {p: sp.Symbol(f"p{i:05}") for i, p in enumerate(self.parameters)}
        return tuple(sorted(found, key=lambda delay: sp.default_sort_key(delay.xreplace(places))))

    def solve(self, *arguments: Any, **options: Any) -> "modelc.Solution":
        """Build the model, and solve it. The arguments are those of a module's `solve`."""
        return self._module.solve(*arguments, **options)

    @cached_property
    def _module(self) -> Any:
        return modelc.build(self)

    @cached_property
    def _names(self) -> Names:
        return Names(self.parameters, self.states, self.derived)

    @cached_property
    def _features(self) -> Features:
        """What is in the model, at its values. Each command says which of these it supports."""
        values = {symbol: sp.sympify(value) for symbol, value in self.parameters.items()}
        operators = (
            (type(op).__name__, *(as_float(substitute(x, values)) for x in (op.c0, op.power, dim)))
            for op, dim in dict.fromkeys((x.operator, x.dimension) for x in self.equations)
        )
        parts = [x for side in self.rhs for x in side.atoms(delayed, Interpolated, *SWITCHES)]
        levels = sp.Tuple(*(level for part in parts for level in switch_levels(part))).free_symbols
        return collect_features(
            operators,  # type: ignore[arg-type]
            ((event.name, event.when, event.set, event.stop) for event in self.events),
            {
                Feature.DELAYS: self.delays,
                Feature.TABLES: any(isinstance(part, Interpolated) for part in parts),
                Feature.TIME_SWITCHES: t in levels,
                Feature.STATE_SWITCHES: not levels.isdisjoint(self.states),
            },
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_module"}

    def __repr__(self) -> str:
        states = ", ".join(state.name for state in self.states)
        return f"<Model of {states} with {len(self.parameters)} parameters>"

    def _repr_latex_(self) -> str:
        return shown_equations(self.written.equations)


def model_of(given: Any, user: str, parameters: Any = None, initial: Any = None) -> Model:
    """Return a Model, or the one that a module was built from, at any new values.

    `user` names the function that it was passed to.
    """
    model = getattr(given, "_model", given)
    if isinstance(model, Model):
        try:
            return with_values(model, *model._names.numbers(parameters, initial))
        except SpecError as error:
            raise UsageError("{} {}".format(*error.args)) from error
    if hasattr(given, "_system"):
        raise UsageError(
            f"{user} needs the equations, and a module that was imported from a file has only "
            "their code. Pass the Model from its spec, or a module from modelc.build(model)."
        )
    raise UsageError(
        f"{user} needs a Model, not this {type(given).__name__}. Pass a symbolic modelc.Model, "
        "such as one from the dict that modelc.load(path) returns, or a module built from it."
    )


@sympy_locked
def with_values(model: Model, parameters: Mapping[str, Any], initial: Mapping[str, Any]) -> Model:
    """Do as `replace` for numbers that are keyed by known names, and check only those numbers."""
    if not (parameters or initial):
        return model
    numbers = {x: v if type(v) in (int, float) else sp.sympify(v) for x, v in parameters.items()}
    changes = {"parameters": numbers, "initial": {x: sp.sympify(v) for x, v in initial.items()}}

    def changed(fields: Mapping[str, Any]) -> dict[str, Any]:
        return {name: Lookup(_merge(fields[name], new).items()) for name, new in changes.items()}

    plain = {**model._forms.plain, **changed(model._forms.plain), "claims": ()}
    values = {symbol: sp.sympify(value) for symbol, value in plain["parameters"].items()}
    for symbol, value in plain["parameters"].items():
        if symbol.name in numbers:
            check_value(symbol, value)
    for symbol, formula in model.derived.items():
        check_value(symbol, substitute(formula, values))
    validate_values(plain)
    forms = Forms(model.written._replace(**changed(model.written._asdict())), plain)
    variant = object.__new__(Model)
    vars(variant).update({name: plain[name] for name in plain if name != "derived"}, _forms=forms)
    vars(variant)["certificate"] = None
    return variant


def names_in(model: Model) -> set[str]:
    """Return the names of the states, the parameters and the outputs."""
    return {*model.outputs, *(x.name for x in (*model.states, *model.written.parameters))}


def _merge(old: Lookup[Any, Any], new: Mapping[Any, Any]) -> dict[Any, Any]:
    """Put the entries of `new` in the places of their namesakes in `old`, and the rest after."""
    rest, named = dict(new), {name_of(key): key for key in reversed(list(new))}
    merged = {}
    for key, value in old.items():
        if (namesake := named.get(name_of(key))) is None:
            merged[key] = value
        else:
            merged[namesake if isinstance(namesake, Derivative) else key] = rest.pop(namesake)
    return merged | rest
