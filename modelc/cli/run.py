"""`modelc run`."""

from pathlib import Path
from typing import Annotated

import typer

from modelc.cli.options import Settings, Spec, Suffix, chosen_model, refuse_overwriting

_SHOWN = 30


def run(
    spec: Spec,
    settings: Settings = None,
    t_end: Annotated[float | None, typer.Option(metavar="T", help="The end time.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the solution.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a plot: .png, .pdf or .svg.")
    ] = None,
    points: Annotated[
        int | None,
        typer.Option(
            min=2, max=10**7, metavar="N", help="Keep N evenly spaced times, not the steps."
        ),
    ] = None,
    rtol: Annotated[float, typer.Option(help="The relative tolerance.")] = 1e-6,
    atol: Annotated[float, typer.Option(help="The absolute tolerance.")] = 1e-9,
    max_step: Annotated[float | None, typer.Option(help="The longest step.")] = None,
    method: Annotated[str, typer.Option(help="collocation or pece.")] = "collocation",
    step: Annotated[float | None, typer.Option(help="The step of pece.")] = None,
    suffix: Suffix = None,
) -> None:
    """Solve a model, and print its final state."""
    import numpy as np

    from modelc.codegen import build
    from modelc.runtime.arguments import time_span

    name, model = chosen_model(spec, suffix, settings)
    refuse_overwriting([spec], csv, plot)
    span = time_span((model.t_span[0], model.t_span[1] if t_end is None else t_end))
    t_eval = np.linspace(*span, points) if points else None
    solution = build(model).solve(
        span, t_eval=t_eval, rtol=rtol, atol=atol, max_step=max_step, method=method, step=step
    )
    print(f"{name}: solved from t = {span[0]:g} to {span[1]:g} in {solution.stats['steps']} steps")
    labels = solution.states + solution.outputs
    width = max(map(len, labels[:_SHOWN]))
    for label in labels[:_SHOWN]:
        print(f"  {label:<{width}} = {solution[label][-1]:.7g}")
    if len(labels) > _SHOWN:
        print(f"  and {len(labels) - _SHOWN} more, which --csv writes")
    if csv:
        solution.to_csv(csv)
        print(f"wrote {csv}")
    if plot:
        solution.plot(path=plot)
        print(f"wrote {plot}")
