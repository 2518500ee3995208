"""A closed loop's law, certificate and membership functions."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from modelc.analysis.document import Heading, Line
from modelc.control import Certificate, display
from modelc.control.fuzzy import Membership
from modelc.report.blocks import Block, listed
from modelc.report.figures import Curves, panel_figure
from modelc.report.images import picture
from modelc.spec import Model

_LABELS = {
    "V": ["Lyapunov function: ", sp.Symbol("V"), " = "],
    "W": ["Bound on the derivative of V: ", sp.Symbol("W"), " = "],
    "residual": ["Terms of W that are not plainly negative squares: "],
    "from": ["The inputs are zero before "],
    "law": [],
    "": [],
}


def is_loop(model: Model) -> bool:
    """Say whether the model comes from `stabilise` or `synchronise`."""
    return isinstance(model.certificate, Certificate)


def inputs(model: Model) -> dict[sp.Symbol, str]:
    """Return the name of the input to each actuated state."""
    if not is_loop(model):
        return {}
    problem = model.certificate._problem
    return problem.label("u", problem.law)


def open_loop(model: Model) -> tuple[sp.Expr, ...]:
    """Return the right sides without the inputs."""
    return model.certificate._problem.plant.rhs if is_loop(model) else model.rhs


def controller(model: Model) -> Iterator[Block]:
    """Show what the certificate shows in a terminal, and the rules' membership functions."""
    if not is_loop(model):
        return
    yield Heading("Controller and certificate")
    for label, content in display.summary_rows(model.certificate):
        if content:
            parts = [content] if isinstance(content, str) else listed(map(display.tidied, content))
            opening = _LABELS.get(label, [f"{label.capitalize()}: "])
            within_rule = model.certificate.rules and label in ("law", "", "W", "residual")
            yield Line([*opening, *parts], int(bool(within_rule)))
    if model.certificate.rules:
        yield Line(["Each input is the average of the rules' laws, by their weights."])
    if panels := _memberships(model.certificate):
        figure = panel_figure(panels, y_label="membership")
        yield picture(model, "memberships", figure, "The membership functions of the rules.")


def _memberships(certificate: Certificate) -> dict[str, Curves]:
    """Return each rule's membership function, for each variable that the rules read."""
    problem = certificate._problem
    shapes: dict[str, dict[str, Membership]] = {}
    for number, branch in enumerate(problem.branches, 1):
        for variable, shape in branch.premise:
            name = str(variable if variable.is_Symbol else problem.errors[variable.args[0]])
            shapes.setdefault(name, {})[f"rule {number}"] = shape
    return {name: _outlines(rules) for name, rules in shapes.items()}


def _outlines(rules: dict[str, Membership]) -> Curves:
    corners = sorted({x for shape in rules.values() for x in shape.corners}) or [sp.S.Zero]
    margin = (corners[-1] - corners[0]) / 8 or sp.S.One
    x = [corners[0] - margin, *corners, corners[-1] + margin]
    x = sorted(point + side * margin / 10**6 for point in x for side in (-1, 1))  # Steep sides.
    return {
        rule: (np.array(x, float), np.array([shape(point) for point in x], float))
        for rule, shape in rules.items()
    }
