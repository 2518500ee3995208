"""What is explored: a module, its dials and its data. `Values` say where the dials stand."""

import os
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import sympy as sp

from modelc.algebra.budgets import in_turn
from modelc.analysis.evaluation import numeric
from modelc.arguments import by_name, name_of
from modelc.codegen.building import model_of
from modelc.document import formulas
from modelc.errors import UsageError, unknown_name, warn
from modelc.explorer.dials import END, Dial, Scale, find_dials, within_limits
from modelc.fitting.calibration.objectives import LeastSquares
from modelc.fitting.data.counts import Counting
from modelc.fitting.posing import Read, observations_in
from modelc.runtime.system import system_of
from modelc.tables import Reading

# The dials that have been set, by name. Any other has the spec's value, or follows its formula.
Values = Mapping[str, float]

_COUNTING = {"cumulative": (), "add_rows": False, "period": None, "corrections": None}


def read_data(module: Any, data: Any, observe: Any, **options: Any) -> Read | None:
    """Read observations as a fit does."""
    known = ["increments", *_COUNTING, *(field.name for field in fields(Reading))]
    for name in options.keys() - known:
        raise unknown_name("keyword", name, ["parameters", "initial", "port", *known])
    if data is None:
        if observe is not None or options:
            raise UsageError(f"{next(iter(options), 'observe')} needs data.")
        return None
    if observe is None:
        raise UsageError('Say what the data measure, as in observe={"cases": "I"}.')
    increments = options.pop("increments", ())
    counts = {name: options.pop(name, default) for name, default in _COUNTING.items()}
    reading, system = Reading(**options), system_of(module)
    counting = Counting.of(reading, **counts)
    read = observations_in(data, system, observe, increments, None, LeastSquares, reading, counting)
    for warning in read.warnings:
        warn(warning, stacklevel=3)
    return read


@dataclass(frozen=True)
class Setting:
    """`Values`, as a module's functions take them."""

    parameters: Values
    initial: Values
    span: tuple[float, float]


class Subject:
    """A module that is being explored. Its pages share it, and never change it.

    Attributes:
        model: The module's model, unless it was imported from a file.
        span: The spec's time span, or that which the data need.
        start: The values at which a page opens.
        title: The page's title.
        picking: The flags that pick this model from its spec.
    """

    def __init__(
        self,
        module: Any,
        parameters: Any = None,
        initial: Any = None,
        data: Read | None = None,
        title: str = "",
        picking: Sequence[str] = (),
    ) -> None:
        self.module, self.system, self.model = module, system_of(module), model_of(module)
        self.data, self.picking = data, picking
        described = self.model.description if self.model else module.__doc__
        self.description = (described or "").strip().partition("\n")[0]
        self.title = title or ("modelc" if self.model else module.__name__.rpartition(".")[2])
        self.tracks = data.observations.tracks if data else ()
        first, last = self.system.t_span
        self.span = (
            data.observations.t0 if data else first,
            max([last, *(float(track.t[-1]) for track in self.tracks)]),
        )
        self.dials = find_dials(self.system, self.model, self.span)
        given = by_name(parameters, "parameters"), by_name(initial, "initial")
        self.system.pose(None, *given)
        self.start = {x: self.dials[x].checked(float(v)) for x, v in (given[0] | given[1]).items()}
        self.curves = (*self.system.states, *self.system.outputs.names)
        operators = self.system.setup(self.system.parameter_values()).operators
        self.is_fractional = any(operator.name != "Ordinary" for operator in operators)
        self.meanings: dict[str, str] = {}
        self.formulas = dict(self.system.derived)
        self._derived: Any = None
        if self.model:
            self._read_model()

    @in_turn
    def _read_model(self) -> None:
        assert self.model is not None
        self.meanings = {name_of(key): text for key, text in self.model.meanings.items()}
        following = (*self.model.derived.items(), *self.model.written.initial.items())
        self.formulas |= {x.name: formulas.text(f) for x, f in following if f.free_symbols}
        if self.model.derived:
            plain = {p: sp.Symbol(f"p{i}") for i, p in enumerate(self.model.parameters)}
            derived = tuple(value.xreplace(plain) for value in self.model.derived.values())
            self._derived = numeric(derived, tuple(plain.values()))

    def setting(self, values: Values) -> Setting:
        """Tell the parameters from the initial values and the end."""
        return Setting(
            {name: value for name, value in values.items() if name in self.system.parameters},
            {name: value for name, value in values.items() if self.dials[name].kind == "initial"},
            (self.span[0], values.get(END, self.span[1])),
        )

    def numbers(self, values: Values) -> dict[str, float]:
        """Return the value of every dial, and of the derived parameters if the model is known."""
        system = self.system
        p = system.parameter_values(self.setting(values).parameters)
        found = dict(zip(system.states, map(float, system.setup(p).initial), strict=True))
        if self._derived:
            found |= zip(system.derived, self._derived(p).tolist(), strict=True)
        return {**found, **system.parameters, END: self.span[1], **values}

    def scale(self, dial: Dial, value: float, values: Values) -> Scale:
        """Return the range of a slider at `value`, while the others stand at `values`."""
        if dial.kind not in ("order", "delay"):
            return dial.scale(value)
        others = self.setting(values).parameters
        return dial.scale(value).where(
            lambda x: within_limits(
                self.system, self.system.parameter_values({**others, dial.name: x})
            )
        )

    def flags(self, values: Values) -> str:
        """Return what makes `modelc run` solve at these values, quoted for a shell."""
        implied = {**self.numbers(self.setting(values).parameters), **self.system.parameters}
        words = list(self.picking)
        for name in self.dials:
            if name != END and name in values and values[name] != implied[name]:
                words += ["--set", f"{name}={exactly(values[name])}"]
        if (end := self.setting(values).span[1]) != self.system.t_span[1]:
            words += ["--t-end", exactly(end)]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def exactly(value: float) -> str:
    """Write the shortest text that reads back as this float."""
    return repr(float(value)).removesuffix(".0")
