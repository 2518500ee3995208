"""Draw the README's picture from the tutorial's model: `python docs/images/overview.py`."""

import re
import tempfile
from pathlib import Path

import numpy as np

import modelc
from modelc.plotting import COLOURS, finish_axes, new_figure, save_figure

HERE = Path(__file__).parent
BLUE, RED, GREEN = COLOURS[:3]


def tutorial_models():
    text = (HERE.parent / "tutorial.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        for name, spec in re.findall(r"^# file: (\S+)\n(.*?)^```", text, re.M | re.S):
            Path(folder, name).write_text(spec, "utf-8")
        return modelc.load(Path(folder, "flu.py")) | modelc.load(Path(folder, "plans.py"))


def draw_orders(axes, module):
    t = np.linspace(0, 80, 400)
    for order, colour in zip((1, 0.85, 0.7), COLOURS, strict=False):
        ill = module.solve(parameters={"alpha": order})(t, "I")
        axes.plot(t, ill, color=colour, label=f"order {order}")
    finish_axes(axes, "day", "infected")


def draw_branches(axes, model):
    found = modelc.branches(model, {"beta": (0.01, 0.84)})
    module, named = modelc.build(model), set()
    for part in found.segments:
        r0 = [module.r0({"beta": value}) for value in part.values]
        colour, dashes = (BLUE, "-") if part.stability == "stable" else (RED, "--")
        label = None if part.stability in named else part.stability
        axes.plot(r0, part.state["I"], dashes, color=colour, label=label)
        named.add(part.stability)
    for point in found.points:
        axes.plot(point.r0, point.state["I"], "s", color="black", mfc="white")
    finish_axes(axes, "R0", "infected at equilibrium")


def draw_fit(axes, module):
    days = np.arange(2, 31, 2)
    truth = module.solve(parameters={"beta": 0.7, "alpha": 0.8})(days, "I")
    counts = np.random.default_rng(1).poisson(truth)
    fit = modelc.fit(
        module, (days, counts), ["beta", "alpha"], {"ill": "I"}, objective="poisson", forecast=40
    )
    ahead, t = fit.forecast["ill"], np.linspace(0, days[-1], 200)
    axes.plot(days, counts, "o", color="black", ms=3, zorder=3, label="simulated\ncounts")
    axes.plot(t, fit.solution(t, "I"), color=BLUE)
    axes.plot([t[-1], *ahead["t"]], [fit.solution(t[-1], "I"), *ahead["mean"]], "--", color=BLUE)
    band = {"color": BLUE, "alpha": 0.2, "linewidth": 0, "label": "95% band"}
    axes.fill_between(ahead["t"], ahead["low"], ahead["high"], **band)
    finish_axes(axes, "day", "infected")


def draw_plan(axes, model):
    t, best = np.linspace(*model.t_span, 400), modelc.optimise(model).solution
    axes.plot(t, modelc.build(model).solve()(t, "I"), "--", color="0.5", label="no vaccine")
    axes.plot(t, best(t, "I"), color=BLUE, label="best plan")
    axes.plot(t, best(t, "u") * best(t, "S"), color=GREEN, label="doses a day")
    finish_axes(axes, "day", "people")


def main():
    models = tutorial_models()
    module = modelc.build(models["flu"])
    panels = {
        "Solve with memory": (draw_orders, module),
        "Follow equilibria": (draw_branches, models["flu"]),
        "Fit and forecast": (draw_fit, module),
        "Optimise controls": (draw_plan, models["plans_vaccine"]),
    }
    figure = new_figure(11.5, 2.8)
    figure.get_layout_engine().set(wspace=0.05)
    for axes, (title, (draw, subject)) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        draw(axes, subject)
        axes.set_title(title, loc="left", fontweight="bold")
        axes.legend(frameon=False, fontsize=9, handlelength=1.4, borderaxespad=0)
        axes.margins(x=0)
    save_figure(figure, HERE / "overview.png")


if __name__ == "__main__":
    main()
