"""`modelc optimise`."""

from pathlib import Path
from typing import Annotated

import typer

from modelc.cli.options import Json, Settings, Spec, Suffix, chosen_model, refuse_overwriting
from modelc.cli.output import check_outputs, show


def optimise(
    spec: Spec,
    settings: Settings = None,
    strategies: Annotated[
        bool, typer.Option("--strategies", help="Compare each subset of the controls.")
    ] = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write states, controls and adjoints.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a plot: .png, .pdf or .svg.")
    ] = None,
    as_json: Json = False,
    suffix: Suffix = None,
) -> None:
    """Find the controls that minimise the spec's objective.

    Examples:
      modelc new vaccines --from vaccination
      modelc optimise vaccines.py --plot plan.png
    """
    from modelc.control import optimal

    _, model = chosen_model(spec, suffix, settings)
    refuse_overwriting([spec], csv, plot)
    check_outputs(csv, plot=plot)
    result = optimal.optimise(model, strategies=strategies)
    files = [(csv, result.solution.to_csv), (plot, result.plot)]
    show(result.document(), json=result if as_json else None, files=files)
    if not result.converged:
        raise typer.Exit(1)
