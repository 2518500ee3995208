"""Which runs suit a model, and their pictures."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import modelc
from modelc.analysis.equilibria import named_points
from modelc.analysis.equilibrium import Equilibrium, Hopf
from modelc.control import plot_control
from modelc.document import Block, Gap, Line, Picture, listed, symbol
from modelc.errors import ModelcError
from modelc.plotting import Figure, draws
from modelc.reporting.figures import Curves, panel_figure
from modelc.reporting.model_section import own_outputs
from modelc.reporting.results import MAX_STEPS, Results, limited
from modelc.runtime.solution import Solution, smooth_times
from modelc.spec import Model

MAX_PANELS = 9
MAX_OUTPUTS = 8
DIAGRAM_RUNS = 61
_OFF_SCALE = 1000  # Beside a run that is this much larger, the others would be flat lines.
_SIMPLE = ("equilibrium", "period 1")


def time_series(results: Results) -> Iterator[Block]:
    """Draw the run over the spec's span."""
    model, solution = results.model, results.solution
    if results.failure:
        yield Gap(results.failure)
    if solution is None:
        return
    if solution.jump.any():
        yield Line("This operator makes the states jump from their initial values at once.")
    ending = "." if results.complete else ", until the solve stopped."
    if results.is_loop:
        caption = f"States, errors and control effort{ending}"
        yield Picture("control", caption, lambda: plot_control(model, solution))
    else:
        outputs = own_outputs(results)
        drawn = outputs if len(outputs) <= MAX_OUTPUTS else []
        caption = f"The {'states and outputs' if drawn else 'states'} against time{ending}"
        if drawn != outputs:
            caption += f" The {len(outputs)} outputs are too many to draw."
        yield Picture("series", caption, lambda: _series(solution, drawn, results.complete))


@draws
def _series(solution: Solution, outputs: Sequence[str], complete: bool) -> Figure:
    figure = solution.plot([*solution.states, *outputs])
    if not complete and abs(solution.y).max() > 1e6:
        for axes in figure.axes:
            axes.set_yscale("symlog")
    return figure


def default_orders(own: Sequence[float]) -> list[float]:
    """Return the model's order, if it has just one, and the round ones that are not next to it."""
    usual = (0.5, 0.75, 1.0) if max(own) <= 1 else (1.0, 1.25, 1.5, 1.75)
    if len(set(own)) > 1:
        return list(usual)
    return sorted([own[0], *(order for order in usual if abs(order - own[0]) > 0.04)])


def orders(results: Results) -> Iterator[Block]:
    """Run at several orders: those that were asked for, or unless it is a loop, the usual ones."""
    if results.solution is None or not results.orders or (results.is_loop and not results.compared):
        return
    module, names = results.tunable
    label = names[0] if len(names) == 1 else "every order"
    runs: dict[str, Solution] = {}
    for order in results.compared or default_orders(list(results.orders.values())):
        yield from _run(runs, f"{label} = {order:g}", module, dict.fromkeys(names, order))
    usual = abs(results.solution.y).max()
    for name, size in [(name, abs(run.y).max()) for name, run in runs.items()]:
        if size > _OFF_SCALE * usual > 0:
            yield Line(
                [f"With {name} a state reaches ", size, " in size, so that run is not drawn."]
            )
            del runs[name]
    if runs:
        caption = f"The same start at several orders{_cut(results.model)}."
        yield Picture("orders", caption, lambda: panel_figure(_by_state(results.model, runs), "t"))


def _run(
    runs: dict[str, Solution], label: str, module: Any, values: Mapping[str, float], **options: Any
) -> Iterator[Block]:
    """Add a run to `runs`, or say why there is none."""
    try:
        runs[label] = module.solve(parameters=values, max_steps=MAX_STEPS, **options)
    except ModelcError as error:
        yield Gap(f"No curve for {label}. {error}")


def _by_state(model: Model, runs: Mapping[str, Solution]) -> dict[str, Curves]:
    times = {label: smooth_times(run) for label, run in runs.items()}
    return {
        x.name: {label: (times[label], run(times[label], x.name)) for label, run in runs.items()}
        for x in model.states[:MAX_PANELS]
    }


def _cut(model: Model) -> str:
    return f", for the first {MAX_PANELS} states" if len(model.states) > MAX_PANELS else ""


def portraits(results: Results) -> Iterator[Block]:
    """Draw the first state against the infected ones, or against the next ones."""
    if not results.complete or results.is_loop:
        return
    model, t = results.model, results.solution.t
    axes = list(dict.fromkeys([model.states[0], *model.infected, *model.states]))
    transient = (t[-1] - t[0]) / 2 if results.oscillation else 0.0
    since = [", from ", symbol("t"), " = ", t[0] + transient, " on"] if transient else ""

    def portrait(count: int) -> Figure:
        figure = modelc.phase_portrait(results.solution, axes[:count], transient=transient)
        figure.set_size_inches(4.4, 3.8)
        figure.axes[0].locator_params(nbins=4)  # Long numbers would touch.
        figure.axes[0].ticklabel_format(scilimits=(-2, 5))
        return figure

    for count in range(2, min(len(axes), 3) + 1):
        caption = ["Phase portrait of ", listed(axes[:count]), since, ". The dot is the end."]
        yield Picture(f"portrait{count}d", caption, partial(portrait, count))


def diagram(results: Results) -> Iterator[Block]:
    """Follow a lasting oscillation in the order, from where it is simple to past the model's."""
    if len(results.orders) != 1 or not results.oscillation:
        return
    (module, (name,)), (own,) = results.tunable, results.orders.values()
    runs = limited(partial(_in_the_order, module, name, own, results.model.states[-1]))
    for block in runs.document():
        if isinstance(block, Picture):
            caption = [block.caption, " The dashed line is the model's order."]
            yield Picture(block.name, caption, partial(_marked, block, own))


def _in_the_order(module: Any, name: str, own: float, state: Any) -> Any:
    from modelc.studies import bifurcation, classify

    for low in (own * (1 - drop) for drop in (0.03, 0.06, 0.12, 0.24)):
        if classify(module, state, parameters={name: low}, max_steps=MAX_STEPS).label in _SIMPLE:
            break
    values = np.linspace(low, min(own + (own - low) / 3, np.ceil(own)), DIAGRAM_RUNS)
    return bifurcation(module, name, values, state, progress=False, max_steps=MAX_STEPS)


@draws
def _marked(picture: Picture, order: float) -> Figure:
    picture.figure.axes[0].axvline(order, color="0.5", linewidth=0.8, linestyle="--", zorder=0)
    return picture.figure


def telling_crossings(point: Equilibrium) -> list[Hopf]:
    """Return the Hopf points, unless the equilibrium is unstable with and without its delays."""
    can_be_stable = point.stability == "stable" or all(z.real <= 0 for z in point.eigenvalues)
    return [crossing for crossing in point.hopf if crossing.direction and can_be_stable]


def hopf(results: Results) -> Iterator[Block]:
    """Run on both sides of the first Hopf point of an equilibrium that can be stable."""
    model = results.model
    crossings = (
        (name, point, crossing)
        for name, point in named_points(results.analysis).items()
        for crossing in telling_crossings(point)
        if crossing.delay in model.parameters
    )
    if results.module is None or not (found := next(crossings, None)):
        return
    name, point, crossing = found
    module = (
        modelc.build(dataclasses.replace(model, history={})) if model.history else results.module
    )
    start = model.t_span[0]
    span = (start, start + 12 * max(2 * np.pi / crossing.frequency, crossing.value))
    near = {x.name: 1.01 * value or 0.01 for x, value in point.state.items()}
    runs: dict[str, Solution] = {}
    for factor in (1.1, 0.9):
        delay = float(f"{factor * crossing.value:.3g}")
        label, values = f"{crossing.delay} = {delay:g}", {crossing.delay: delay}
        yield from _run(runs, label, module, values, t_span=span, initial=near)
    if runs:
        caption: list[Any] = [f"Runs from near {name.lower()}, on either side of its Hopf point "]
        caption += [symbol(crossing.delay), " = ", crossing.value, f"{_cut(model)}."]
        yield Picture("hopf", caption, lambda: panel_figure(_by_state(model, runs), "t"))


def effective_number(results: Results) -> Iterator[Block]:
    """Draw R(t) along the run, if the model has one."""
    module, solution = results.module, results.solution
    if solution is not None and module._infection and np.isfinite(module.rt(solution)).any():
        caption = "The effective reproduction number along the run, at the rates of each moment."
        yield Picture("effective_number", caption, lambda: module.plot_rt(solution))
