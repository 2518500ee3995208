"""The commands that solve one problem: `run` and `optimise`."""

from typing import Annotated

import typer

import modelc
from modelc.cli.options import (
    Atol,
    EndTime,
    File,
    Json,
    MaxStep,
    Method,
    Plot,
    Rtol,
    Settings,
    Spec,
    Step,
    Suffix,
    chosen_model,
    option,
    span_and_times,
)
from modelc.cli.output import check_outputs, show
from modelc.document import Aligned, Block, Fields, Line, number

_SHOWN, _SHOWN_TIMES = 30, 6


def run(
    spec: Spec,
    settings: Settings = None,
    t_end: EndTime = None,
    csv: Annotated[File, option("FILE", "Write the solution.")] = None,
    plot: Plot = None,
    points: Annotated[
        int | None, option("N", "Keep N evenly spaced times, not the steps.", min=2, max=10**7)
    ] = None,
    rtol: Rtol = 1e-6,
    atol: Atol = 1e-9,
    max_step: MaxStep = None,
    method: Method = "collocation",
    step: Step = None,
    suffix: Suffix = None,
) -> None:
    """Solve a model, and print its final state.

    Examples:
      modelc run flu.py --plot flu.png
      modelc run flu.py --set alpha=1 --points 201 --csv flu.csv
    """
    name, model = chosen_model(spec, suffix, settings)
    check_outputs([spec], csv, plot=plot)
    span, t_eval = span_and_times(model, t_end, points)
    solution = model.solve(
        span, t_eval=t_eval, rtol=rtol, atol=atol, max_step=max_step, method=method, step=step
    )
    labels, steps = solution.states + solution.outputs, solution.stats["steps"]
    stops = [
        event.name for event in model.events if event.stop and solution.events[event.name].size
    ]
    end = solution.events[stops[0]][-1] if stops else span[1]
    title = f"{name}: solved from t = {span[0]:g} to {end:g} in {steps} steps"
    if stops:
        title += f", and stopped by {stops[0]!r}"
        title += f". At t = {solution.t[-1]:g}, the last of the points:" if points else ""
    blocks: list[Block] = [
        Line(title),
        Aligned([(label, number(solution[label][-1], 7)) for label in labels[:_SHOWN]]),
    ]
    if len(labels) > _SHOWN:
        blocks.append(Line(f"and {len(labels) - _SHOWN} more, which --csv writes"))
    if fired := list(solution.events.items())[:_SHOWN]:
        blocks.append(Fields([(event, _times(times.tolist())) for event, times in fired]))
    if len(solution.events) > _SHOWN:
        blocks.append(Line(f"and {len(solution.events) - _SHOWN} more events"))
    show(blocks, files=[(csv, solution.to_csv), (plot, lambda path: solution.plot(path=path))])


def _times(times: list[float]) -> str:
    if len(times) > _SHOWN_TIMES:
        return f"fired {len(times):,} times, from t = {times[0]:.7g} to {times[-1]:.7g}"
    return f"fired at t = {', '.join(f'{time:.7g}' for time in times)}" if times else "did not fire"


def optimise(
    spec: Spec,
    settings: Settings = None,
    strategies: Annotated[
        bool, option(None, "Compare each subset of the controls.", "--strategies")
    ] = False,
    csv: Annotated[File, option("FILE", "Write states, controls and adjoints.")] = None,
    plot: Plot = None,
    as_json: Json = False,
    suffix: Suffix = None,
) -> None:
    """Find the controls that minimise the spec's objective.

    Examples:
      modelc new vaccines --from vaccination
      modelc optimise vaccines.py --plot plan.png
    """
    _, model = chosen_model(spec, suffix, settings)
    check_outputs([spec], csv, plot=plot)
    result = modelc.optimise(model, strategies=strategies)
    files = [(csv, result.solution.to_csv), (plot, result.plot)]
    show(result.document(), json=result if as_json else None, files=files)
    if not result.converged:
        raise typer.Exit(1)
