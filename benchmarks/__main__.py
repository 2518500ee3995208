"""Measure modelc against its targets, print the table and draw error against time.

    python -m benchmarks [PICTURE]

Run it from the checkout, on an idle machine, with the extra [peers] and a C compiler for jitcdde.
"""

import sys
import warnings

from benchmarks import analysis, peers, scaling, startup, studies
from benchmarks.timing import HEADER
from modelc import ModelcWarning
from modelc.plotting import finish_axes, line_style, new_figure, save_figure

COMPARISONS = {
    "Plague p0, order 0.98": peers.fractional,
    "Plague p0, order 1": peers.ordinary,
    "Mackey-Glass, order 1": peers.delayed,
}
OTHERS = (
    scaling.cost_of_memory,
    scaling.ten_times,
    scaling.many_states,
    startup.new_processes,
    analysis.analyses,
    studies.two_cores,
    studies.one_command,
)


def main(picture: str = "speed.png") -> None:
    warnings.simplefilter("ignore", ModelcWarning)  # The coarsest steps are meant to be coarse.
    print(HEADER)
    figure = new_figure(10, 3.6)
    panels = figure.subplots(1, len(COMPARISONS), sharey=True)
    for axes, (title, compare) in zip(panels, COMPARISONS.items(), strict=True):
        results, curves = compare()
        print(*(result.row() for result in results), sep="\n", flush=True)
        for index, (name, points) in enumerate(curves.items()):
            errors, seconds = zip(*points, strict=True)
            axes.loglog(
                seconds, errors, marker="os^D"[index], markersize=4, label=name, **line_style(index)
            )
        axes.set_title(title)
        axes.legend(frameon=False)
        finish_axes(axes, "seconds", "relative error" if axes is panels[0] else "")
    save_figure(figure, picture)
    for measure in OTHERS:
        print(*(result.row() for result in measure()), sep="\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
