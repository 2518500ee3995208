"""`modelc sensitivity`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from modelc.cli.lists import read_pairs
from modelc.cli.options import (
    Json,
    Settings,
    Spec,
    Suffix,
    chosen_model,
    read_number,
    read_range,
    refuse_overwriting,
    refuse_setting,
)
from modelc.cli.output import check_outputs, show
from modelc.document import Line
from modelc.errors import UsageError, collecting_warnings


def sensitivity(
    spec: Spec,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=LOW:HIGH]",
            help="What to vary. Repeat it. By default, every parameter that is not 0 or set.",
        ),
    ] = None,
    of: Annotated[str, typer.Option(metavar="NAME", help="R0, a state or an output.")] = "R0",
    at: Annotated[
        str | None,
        typer.Option(metavar="end|peak|endemic|T", help="Where a state or an output is measured."),
    ] = None,
    points: Annotated[
        int | None, typer.Option(min=2, max=200, metavar="N", help="Measure it at N even times.")
    ] = None,
    percent: Annotated[
        float, typer.Option(help="How far round its value a name with no range is varied.")
    ] = 20.0,
    samples: Annotated[int, typer.Option(metavar="N", help="A power of 2.")] = 1024,
    seed: Annotated[int, typer.Option(help="Fixes the samples.")] = 0,
    settings: Settings = None,
    t_end: Annotated[float | None, typer.Option(metavar="T", help="The end time.")] = None,
    rtol: Annotated[float, typer.Option(help="The relative tolerance.")] = 1e-6,
    atol: Annotated[float, typer.Option(help="The absolute tolerance.")] = 1e-9,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Threads to use.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the indices.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Save their figure.")] = None,
    as_json: Json = False,
    suffix: Suffix = None,
) -> None:
    """Find which parameters matter most, by PRCC and Sobol indices.

    Examples:
      modelc sensitivity flu.py --of R0
      modelc sensitivity flu.py --vary beta=0.4:0.8 --vary gamma --of I --at peak
    """
    import numpy as np

    from modelc.codegen import build
    from modelc.studies.sensitivity import study

    if at and points:
        raise UsageError("Give --at or --points, not both.")
    ranges = {
        name: None if text == name else read_range(text, f"--vary {name}")
        for name, text in read_pairs(vary, "--vary", bare=True).items()
    }
    refuse_setting(ranges, settings)
    refuse_overwriting([spec], csv, plot)
    check_outputs(csv, plot=plot)
    name, model = chosen_model(spec, suffix, settings)
    named = {setting.rpartition("=")[0].strip() for setting in settings or ()}
    span = model.t_span[0], model.t_span[1] if t_end is None else t_end
    where: Any = at if at is None or at.isalpha() else read_number(at, "--at")
    with collecting_warnings():  # The result repeats them.
        result = study.sensitivity(
            build(model),
            ranges or None,
            of,
            at=np.linspace(*span, points) if points else where,
            percent=percent,
            samples=samples,
            seed=seed,
            t_span=span,
            parameters={p: float(x) for p, x in model.parameters.items() if p.name in named},
            rtol=rtol,
            atol=atol,
            workers=workers,
            client=scheduler,
        )
    files = [(csv, result.to_csv), (plot, lambda path: result.plot(path=path))]
    show([Line(f"{name}:"), *result.document()], json=result if as_json else None, files=files)
