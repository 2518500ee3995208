"""Measure modelc against its targets, print the table and draw error against time.

    python -m benchmarks [GROUP...] [PICTURE]

The groups are compiled, fractional, large, startup, optimal, report and others: by default all.
Run it from the checkout, on an idle machine, with the extra [peers], gfortran and a C compiler.
"""

import importlib
import sys
import warnings

from benchmarks.timing import HEADER, Result
from modelc import ModelcWarning
from modelc.plotting import finish_axes, line_style, new_figure, save_figure

# Each group imports its own peers, and only if it runs.
GROUPS = {
    "compiled": ("compiled.sweeps", "compiled.one_solve", "compiled.stiff"),
    "fractional": (),
    "large": ("large.networks", "large.grids", "large.stiff_growth", "large.first_solutions"),
    "startup": ("startup.first_run", "startup.new_processes"),
    "optimal": ("optimal.seir",),
    "report": ("report.shipped",),
    "others": (
        "scaling.ten_times",
        "fits.lotka_volterra",
        "analysis.analyses",
        "branches.diagrams",
        "studies.two_cores",
        "studies.one_command",
    ),
}


def _show(results: list[Result]) -> None:
    print(*(result.row() for result in results), sep="\n", flush=True)


def _compare(picture: str) -> None:
    from benchmarks import peers

    comparisons = {
        "Plague p0, order 0.98": peers.fractional,
        "Mackey-Glass, order 1": peers.delayed,
    }
    figure = new_figure(8, 3.6)
    panels = figure.subplots(1, len(comparisons), sharey=True)
    for axes, (title, compare) in zip(panels, comparisons.items(), strict=True):
        results, curves = compare()
        _show(results)
        for index, (name, points) in enumerate(curves.items()):
            errors, seconds = zip(*points, strict=True)
            axes.loglog(
                seconds, errors, marker="os^D"[index], markersize=4, label=name, **line_style(index)
            )
        axes.set_title(title)
        axes.legend(frameon=False)
        finish_axes(axes, "seconds", "relative error" if axes is panels[0] else "")
    save_figure(figure, picture)


def main(*arguments: str) -> None:
    pictures = [word for word in arguments if word not in GROUPS]
    if len(pictures) > 1 or not all("." in word for word in pictures):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ModelcWarning)  # The coarsest steps are meant to be coarse.
    print(HEADER)
    for group in [word for word in arguments if word in GROUPS] or GROUPS:
        if group == "fractional":
            _compare(pictures[0] if pictures else "speed.png")
        for module, function in (name.split(".") for name in GROUPS[group]):
            _show(getattr(importlib.import_module(f"benchmarks.{module}"), function)())


if __name__ == "__main__":
    main(*sys.argv[1:])
