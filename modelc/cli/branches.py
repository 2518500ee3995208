"""`modelc branches`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from modelc.cli.lists import read_pairs
from modelc.cli.options import (
    Json,
    Settings,
    Spec,
    Suffix,
    chosen_model,
    read_range,
    refuse_overwriting,
    refuse_setting,
)
from modelc.cli.output import check_outputs, show
from modelc.errors import UsageError, unknown_name


def branches(
    spec: Spec,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LOW:HIGH", help="A parameter, order or delay. Give two for a map."
        ),
    ] = None,
    model: Suffix = None,
    settings: Settings = None,
    as_json: Json = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the picture: .png, .pdf or .svg.")
    ] = None,
    state: Annotated[str | None, typer.Option(metavar="NAME", help="The state to plot.")] = None,
    against: Annotated[
        str | None, typer.Option(metavar="R0", help="Plot against R0, not the parameter.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the branches, or a map's curves.")
    ] = None,
) -> None:
    """Follow equilibria through a parameter, to their bifurcations.

    Examples:
      modelc branches flu.py --vary beta=0.05:1 --plot branches.png
      modelc branches flu.py --vary beta=0.05:1 --vary gamma=0.1:0.5 --plot map.png
    """
    import modelc

    pairs = read_pairs(vary, "--vary")
    if not pairs:
        raise UsageError("Say what to vary: --vary NAME=LOW:HIGH.")
    ranges = {name: read_range(text, f"--vary {name}") for name, text in pairs.items()}
    view = {key: value for key, value in (("state", state), ("against", against)) if value}
    if view and (not plot or len(ranges) > 1):
        raise UsageError("--state and --against belong to the --plot of one parameter.")
    refuse_setting(ranges, settings)
    refuse_overwriting([spec], csv, plot)
    _, chosen = chosen_model(spec, model, settings)
    if state and state not in chosen.initial:
        raise unknown_name("state", state, [x.name for x in chosen.states])
    check_outputs(csv, plot=plot)
    result = modelc.branches(chosen, ranges)
    draw: Callable[..., object] = result.plot
    show(
        result.document(),
        json=result if as_json else None,
        files=[(csv, result.to_csv), (plot, lambda path: draw(path, **view))],
    )
