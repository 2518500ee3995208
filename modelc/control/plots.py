"""A figure of a closed loop's states, errors and control effort."""

from typing import TYPE_CHECKING, Any

import numpy as np

from modelc.control.certificate import Certificate
from modelc.errors import UsageError
from modelc.files import PathLike
from modelc.spec import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEGEND_ENTRIES = 8
_DECADES = 10


def plot_control(loop: Model, solution: Any, path: PathLike | None = None) -> "Figure":
    """Draw the states, the size of the errors and the inputs of a solution of `loop`.

    Save the figure if given a `path`, and return it.
    """
    from modelc.plotting import finish_axes, line_style, new_figure, plain, save_figure

    certificate = getattr(loop, "certificate", None)
    if not isinstance(certificate, Certificate):
        raise UsageError(
            "plot_control takes a loop from stabilise or synchronise, then its solution."
        )
    problem, times = certificate._problem, solution.t
    inputs = problem.label("u", problem.law)
    figure = new_figure(7.5, 7.0)
    states, errors, effort = figure.subplots(3, sharex=True)
    for index, (x, e) in enumerate(problem.errors.items()):
        style = line_style(index) | {"linewidth": 1.1}
        states.plot(times, solution[x.name], label=plain(x.name), **style)
        if problem.reference[x] in problem.rhs:
            name = problem.reference[x].name
            dashed = style | {"linestyle": "--", "linewidth": 0.8, "alpha": 0.7}
            states.plot(times, solution[name], label=plain(name), **dashed)
        errors.plot(times, abs(solution[e.name]), label=plain(f"|{e.name}|"), **style)
        if x in inputs:
            effort.plot(times, solution[inputs[x]], label=plain(inputs[x]), **style)
    _use_decades(errors)
    start = None if problem.start is None else _start(problem, solution)
    for axes, label in ((states, "state"), (errors, "error"), (effort, "input")):
        finish_axes(axes, "t" if axes is effort else "", label)
        if start is not None and times[0] < start < times[-1]:
            axes.axvspan(
                times[0], start, color="0.94", zorder=0, label="control off" * (axes is effort)
            )
        if 0 < len(axes.lines) <= _LEGEND_ENTRIES:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        axes.margins(x=0)
    if path is not None:
        save_figure(figure, path)
    return figure


def _use_decades(axes: "Axes") -> None:
    """Use a logarithmic axis, which shows the slow tail of a fractional decay."""
    sizes = np.max([line.get_ydata() for line in axes.lines], axis=0)
    if sizes.max() > 0:
        axes.set_yscale("log")
        axes.set_ylim(max(sizes.min() / 100, sizes.max() / 10**_DECADES), 3 * sizes.max())


def _start(problem: Any, solution: Any) -> float:
    """Return the time of switching on, at the parameters of this solve."""
    used = {p: solution.parameters[p.name] for p in problem.start.free_symbols}
    return float(problem.start.xreplace(used))
