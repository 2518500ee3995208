"""`modelc analyse`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modelc.cli.options import (
    Json,
    Settings,
    Spec,
    Suffix,
    chosen_model,
    chosen_models,
    read_range,
    refuse_overwriting,
)
from modelc.cli.output import check_outputs, show
from modelc.document import Heading
from modelc.errors import ModelcError, UsageError

if TYPE_CHECKING:
    from modelc.analysis import Analysis
    from modelc.spec import Model

Bounds = Annotated[
    list[str] | None,
    typer.Option(
        "--bound",
        metavar="STATE=LOW:HIGH",
        help="Bound a state for the Lipschitz constants. Give all, or none to simulate them.",
    ),
]

MAX_STEPS = 50_000


def analyse(
    spec: Spec,
    model: Suffix = None,
    settings: Settings = None,
    bounds: Bounds = None,
    as_json: Json = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a plot of R(t): .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Find equilibria, R0, and local and global stability.

    It also finds Hopf points in a delay, a bounded region and Lipschitz constants.

    Examples:
      modelc analyse flu.py
      modelc analyse flu.py --set beta=0.1 --json
    """
    from modelc.loading import is_sbml

    box = dict(map(_read_bound, bounds or ()))
    models = chosen_models(spec, model, settings)
    if plot:
        _plot(chosen_model(spec, model, settings)[1], spec, plot)
    results = ((name, _analyse(chosen, box)) for name, chosen in models.items())
    if as_json:
        show([], json=dict(results))
        return
    for place, (name, result) in enumerate(results):
        if place:
            print()
        show([Heading(name, 0), *result.document()])
    if is_sbml(spec) and not any(chosen.infected for chosen in models.values()):
        print(f"\nFor R0, name the infected states in a spec: modelc new mine --from {spec}")


def _plot(model: "Model", spec: Path, path: Path) -> None:
    import modelc

    refuse_overwriting([spec], path)
    check_outputs(plot=path)
    module = modelc.build(model)
    module.plot_rt(module.solve(), path)


def _read_bound(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    if not name or ends.count(":") != 1:
        raise UsageError(f"--bound {text}: write STATE=LOW:HIGH.")
    return name.strip(), read_range(ends, f"--bound {name}")


def _analyse(model: "Model", box: dict[str, tuple[float, float]]) -> "Analysis":
    import modelc

    if box:
        return modelc.analyse(model, bounds=box)
    try:
        solution = modelc.build(model).solve(max_steps=MAX_STEPS)
    except ModelcError as error:
        result = modelc.analyse(model)
        note = f"Skipped Lipschitz constants, for want of simulated bounds: give --bound. {error}"
        return replace(result, notes=(*result.notes, note))
    return modelc.analyse(model, bounds=solution)
