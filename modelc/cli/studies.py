"""The commands that make many runs: `sweep` and `sensitivity`."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import modelc
from modelc.arguments import read_number
from modelc.cli.options import (
    Atol,
    EndTime,
    File,
    Json,
    MaxStep,
    Method,
    Plot,
    Rtol,
    Scheduler,
    Settings,
    Spec,
    Step,
    Suffix,
    Text,
    Texts,
    Workers,
    chosen_model,
    option,
    read_names,
    read_pairs,
    read_range,
    read_settings,
    refuse_setting,
    span_and_times,
)
from modelc.cli.output import check_outputs, show
from modelc.document import Line
from modelc.errors import UsageError, collecting_warnings
from modelc.files import refuse_overwriting

if TYPE_CHECKING:
    from modelc.studies import Bifurcation, Sweep

_VARY = "NAME=START:STOP:COUNT, NAME=START:STOP:COUNT:log or NAME=A,B,C"


def sweep(
    context: typer.Context,
    spec: Annotated[
        Path, typer.Argument(metavar="SPEC", help="A spec, an SBML file or a saved --output.")
    ],
    vary: Annotated[
        Texts,
        option(
            "NAME=VALUES", f"{_VARY}. Repeat it for a grid. A state's name means its initial value."
        ),
    ] = None,
    samples: Annotated[
        File, option("FILE", "Run each row of a table, whose columns --vary NAME picks.")
    ] = None,
    bifurcation: Annotated[Text, option("STATE", "Class each run by this state's maxima.")] = None,
    settings: Settings = None,
    t_end: EndTime = None,
    transient: Annotated[float | None, option("T", "How long to run before maxima count.")] = None,
    points: Annotated[
        int | None, option("N", "Keep N even times, not just the end.", min=2, max=10**7)
    ] = None,
    keep: Annotated[Texts, option("NAME,...", "Keep only these states or outputs.")] = None,
    csv: Annotated[File, option("FILE", "Write the results.")] = None,
    plot: Plot = None,
    output: Annotated[
        File, option("FILE", "Keep finished runs, and resume.", "--output", "-o")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    rtol: Rtol = 1e-6,
    atol: Atol = 1e-9,
    max_step: MaxStep = None,
    method: Method = "collocation",
    step: Step = None,
    decimal: Annotated[Text, option("point|comma", "The decimal mark in --samples.")] = None,
    sheet: Annotated[Text, option(None, "The sheet of an xlsx --samples.")] = None,
    suffix: Suffix = None,
) -> None:
    """Solve a model at many values, or draw a bifurcation diagram.

    Examples:
      modelc sweep flu.py --vary alpha=0.7,0.85,1 --points 201 --plot orders.png
      modelc sweep flu.py --vary beta=0.2:1:9 --vary gamma=0.1:0.3:5 --csv grid.csv
    """
    from modelc.studies.journal import stored_format

    if stored_format(spec) is not None:
        _refuse_running(context, spec)
        _check_writable([spec], csv, plot)
        _present(str(spec), modelc.load_sweep(spec), csv, plot)
        return
    if not vary:
        which = "NAME,... for the columns to use" if samples else _VARY
        if not spec.exists():
            raise UsageError(f"Cannot read {spec}: there is no such file.")
        kind = "" if spec.suffix == ".py" else f"{spec} is not a saved sweep. "
        raise UsageError(f"{kind}Say what to vary: --vary {which}.")
    if bifurcation is None and transient is not None:
        raise UsageError("--transient belongs to --bifurcation.")
    if bifurcation is not None and (len(vary) > 1 or samples or points or keep):
        raise UsageError("--bifurcation takes one --vary, and no --samples, --points or --keep.")
    if samples is None and (decimal or sheet):
        raise UsageError("--decimal and --sheet belong to --samples.")
    varied: Any = (
        _read_grid(vary) if samples is None else _read_samples(samples, vary, decimal, sheet)
    )
    refuse_setting(varied if samples is None else varied[0], settings)
    name, model = chosen_model(spec, suffix, settings)
    if bifurcation is not None and not (plot or csv):
        plot = Path(f"{name}_bifurcation.png")
    _check_writable([spec, *filter(None, [samples])], csv, plot, output)
    span, times = span_and_times(model, t_end, points)
    options: dict[str, Any] = {"rtol": rtol, "atol": atol, "method": method, "step": step}
    options |= {"max_step": max_step, "workers": workers, "client": scheduler, "output": output}
    result: Sweep | Bifurcation
    try:
        if bifurcation is None:
            options |= {"t_eval": times, "keep": read_names(keep) or None}
            result = modelc.sweep(model, varied, span, **options)
        else:
            ((parameter, values),) = varied.items()
            options |= {"t_span": None if t_end is None else span, "transient": transient}
            result = modelc.bifurcation(model, parameter, values, bifurcation, **options)
    except KeyboardInterrupt:
        resume = f"Run the same command to resume from {output}."
        advice = resume if output else "With --output FILE it could resume."
        print(f"Interrupted. {advice}", file=sys.stderr)
        raise
    _present(name, result, csv, plot)


def _refuse_running(context: typer.Context, saved: Path) -> None:
    """Refuse options that a saved sweep would ignore."""
    for flag in context.command.params:
        given = getattr(context.get_parameter_source(flag.name or ""), "name", "") != "DEFAULT"
        if given and flag.name not in ("spec", "csv", "plot"):
            raise UsageError(
                f"{saved} is a saved sweep, which takes --csv and --plot but not {flag.opts[0]}. "
                "To resume it, repeat the command that began it."
            )


def _present(name: str, result: "Sweep | Bifurcation", csv: Path | None, plot: Path | None) -> None:
    files = [(csv, result.to_csv), (plot, lambda path: result.plot(path=path))]
    show([Line(f"{name}:"), *result.document()], files=files)


def _read_grid(options: list[str]) -> dict[str, Any]:
    grid = {}
    for name, text in read_pairs(options, "--vary", _VARY).items():
        what = f"--vary {name}"
        if re.search(r"\d,0\d", text):
            raise UsageError(
                f"{what}={text}: commas separate values. Write numbers as in 1000 and 0.05."
            )
        listed = ":" not in text
        grid[name] = (
            [read_number(x, what) for x in text.split(",")] if listed else _read_range(text, what)
        )
    return grid


def _read_range(text: str, what: str) -> Any:
    import numpy as np

    from modelc.studies.runs import check_memory

    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise UsageError(f"{what}={text}: write {_VARY}.")
    start, stop, count = (read_number(part, what) for part in parts[:3])
    if count < 2 or count % 1:
        raise UsageError(
            f"{what}={text}: the third number counts the values, from 2 up. It is not a step."
        )
    check_memory(int(count), 1)
    if not parts[3:]:
        return np.linspace(start, stop, int(count))
    if min(start, stop) <= 0:
        raise UsageError(f"{what}={text}: a logarithmic range needs positive ends.")
    return np.geomspace(start, stop, int(count))


def _read_samples(
    file: Path, names: list[str], decimal: str | None, sheet: str | None
) -> list[dict[str, float]]:
    from modelc.tables import read_samples

    if any("=" in name for name in names):
        raise UsageError("With --samples the file gives the values: write --vary NAME alone.")
    notes: list[str] = []
    samples = read_samples(file, read_names(names), decimal, sheet, notes)
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    return samples


def _check_writable(inputs: list[Path], csv: File, plot: File, output: File = None) -> None:
    """Refuse now what would lose the runs at the end, or those of a saved sweep."""
    from modelc.studies.journal import stored_format

    refuse_overwriting(inputs, csv, plot, output)
    for file in filter(None, (csv, plot)):
        if stored_format(file) is not None:
            raise UsageError(f"{file} is a saved sweep, which would be lost. Choose another name.")
    check_outputs([], csv, plot=plot)


def sensitivity(
    spec: Spec,
    vary: Annotated[
        Texts,
        option(
            "NAME[=LOW:HIGH]",
            "What to vary. Repeat it. By default, every parameter that is not 0 or set.",
        ),
    ] = None,
    of: Annotated[str, option("NAME", "R0, a state or an output.")] = "R0",
    at: Annotated[
        Text, option("end|peak|endemic|T", "Where a state or an output is measured.")
    ] = None,
    points: Annotated[
        int | None, option("N", "Measure it at N even times.", min=2, max=200)
    ] = None,
    percent: Annotated[
        float, option(None, "How far round its value a name with no range is varied.")
    ] = 20.0,
    samples: Annotated[int, option("N", "A power of 2.")] = 1024,
    seed: Annotated[int, option(None, "Fixes the samples.")] = 0,
    settings: Settings = None,
    t_end: EndTime = None,
    rtol: Rtol = 1e-6,
    atol: Atol = 1e-9,
    workers: Workers = None,
    scheduler: Scheduler = None,
    csv: Annotated[File, option("FILE", "Write the indices.")] = None,
    plot: Annotated[File, option("FILE", "Save their figure.")] = None,
    as_json: Json = False,
    suffix: Suffix = None,
) -> None:
    """Find which parameters matter most, by PRCC and Sobol indices.

    Examples:
      modelc sensitivity flu.py --of R0
      modelc sensitivity flu.py --vary beta=0.4:0.8 --vary gamma --of I --at peak
    """
    if at and points:
        raise UsageError("Give --at or --points, not both.")
    ranges = {
        name: None if text == name else read_range(text, f"--vary {name}")
        for name, text in read_pairs(vary, "--vary", bare=True).items()
    }
    refuse_setting(ranges, settings)
    check_outputs([spec], csv, plot=plot)
    name, model = chosen_model(spec, suffix, settings)
    named = read_settings(settings)
    span, times = span_and_times(model, t_end, points)
    where: Any = at if at is None or at.isalpha() else read_number(at, "--at")
    with collecting_warnings():  # The result repeats them.
        result = modelc.sensitivity(
            model,
            ranges or None,
            of,
            at=times if points else where,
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
