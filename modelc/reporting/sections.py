"""Which sections a model's report has, and in which order."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from modelc import limits
from modelc.analysis.r0 import ranked_indices
from modelc.analysis.subjects import SUBJECTS, Subject
from modelc.claims.verdicts import checklist, tally
from modelc.control import Certificate
from modelc.control.fuzzy import Membership
from modelc.document import Block, Checklist, Gap, Heading, Line, Notation, Picture, symbol
from modelc.errors import collecting_warnings
from modelc.reporting import model_section, simulations
from modelc.reporting.diagram import compartment_diagram
from modelc.reporting.figures import Curves, eigenvalues, panel_figure, typeset_names
from modelc.reporting.results import MAX_UNCERTAIN, PERCENT, Results, claim_titles
from modelc.reporting.summary import summary
from modelc.spec import Model
from modelc.studies.branches.diagrams import R0
from modelc.studies.sensitivity.plots import local_bars


def collect(
    part: str, work: Callable[[], Iterable[Block] | None], seconds: float = math.inf
) -> list[Block]:
    """Collect the blocks that `work` yields. A failure becomes a Gap after them.

    So does a warning, unless one of the blocks gives its cause already.
    """
    blocks: list[Block] = []
    with collecting_warnings() as doubts:
        _, failure = limits.attempt(lambda: blocks.extend(work() or ()), seconds)
    if failure:
        blocks.append(Gap(f"Left out {part}: {failure.rstrip('.')}."))
    said = [block.text for block in blocks if isinstance(block, Gap)]
    new = (x for x in doubts if not any(text.endswith(x.split(": ", 1)[-1]) for text in said))
    return blocks + [Gap(f"In {part}: {doubt}") for doubt in dict.fromkeys(new)]


def _claims(results: Results) -> Iterator[Block]:
    """Count the verdicts, and give each a row."""
    if results.verdicts:
        counts = tally(results.verdicts)
        yield Line(counts[0].upper() + counts[1:])
        entries = zip(checklist(results.verdicts).entries, claim_titles(results), strict=True)
        yield Checklist([replace(entry, title=title) for entry, title in entries])


def _branches(results: Results) -> Iterator[Block]:
    """Show the equilibria in a rate of transmission, drawn against R0."""
    if (found := results.branches) is None:
        return
    for block in found.document():
        if isinstance(block, Picture):
            caption = ["The equilibria against ", R0, ", as ", symbol(found.parameter), " varies."]
            yield Picture(block.name, caption, partial(found.plot, against="R0"))
        else:
            yield block


def _local_sensitivity(results: Results) -> Iterator[Block]:
    """Draw the sensitivity indices."""
    r0 = results.analysis.r0
    if indices := {p.name: index for p, index in ranked_indices(r0).items()}:
        caption = ["The change in ", R0, ", in per cent, when a parameter rises by 1%."]
        yield Picture("sensitivities", caption, partial(local_bars, indices))


def _global_sensitivity(results: Results) -> Iterator[Block]:
    """Give PRCC and Sobol indices, and say what was varied."""
    if (study := results.sensitivity) is None:
        return
    r0 = results.analysis.r0
    assert r0 is not None
    many = len(ranked_indices(r0)) > MAX_UNCERTAIN
    which = [f"The {len(study.ranges)} parameters that move ", R0, " most" if many else ""]
    how = (
        f" are drawn independently and uniformly, up to {PERCENT}% on either side of their values, "
        f"at {study.runs:,} points. These ranges are a convention, and say nothing of how well "
        "the values are known."
    )
    first = [" This is ", R0, " in the first period."] if len(r0.periods) > 1 else ""
    yield Heading(["Global sensitivity of ", R0])
    yield Line([which, how, first])
    yield from study._findings()


def _controller(results: Results) -> Iterator[Block]:
    """Show the certificate, and the rules' membership functions."""
    if results.certificate is None:
        return
    yield from results.certificate.document()
    if panels := _memberships(results.certificate):
        caption = "The membership functions of the rules."
        yield Picture("memberships", caption, lambda: panel_figure(panels, y_label="membership"))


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


# To add a result, give `Results` a cached property for it, and `SECTIONS` a part that shows it:
#
#     "the branches": lambda results: results.branches.document(),


Part = Callable[[Results], Iterable[Block]]


class Chapter(NamedTuple):
    """All that is said of one model. The `summary` stands before the contents."""

    name: str
    description: str
    blocks: Sequence[Block]
    summary: Sequence[Block] = ()


def _analysed(section: str) -> dict[str, Part]:
    """Return a part for each subject of the analysis that names this section."""

    def part(subject: Subject) -> Part:
        return lambda results: subject.describe(results.analysis)

    return {subject.title: part(subject) for subject in SUBJECTS if subject.section == section}


def _fit(results: Results) -> Iterator[Block]:
    if results.fit is not None:
        yield Line("Only this section uses the estimates. The others use the spec's values.")
        yield from results.fit.document()


# Each section's parts, by the name that a failure gives them. An empty section is left out.
_DERIVED: Mapping[str, Mapping[str, Part]] = {
    "Model": {
        "the equations": model_section.equations,
        "the compartment diagram": compartment_diagram,
        "the values": model_section.values,
        "the outputs": model_section.outputs,
    },
    "Well-posedness": _analysed("Well-posedness"),
    "Equilibria and stability": {
        **_analysed("Equilibria and stability"),
        "the eigenvalue plot": lambda r: eigenvalues(r.model, r.analysis),
    },
    "Bifurcations": {
        "the branches": _branches,
        **_analysed("Bifurcations"),
        "the runs at a Hopf point": simulations.hopf,
        "the bifurcation diagram": simulations.diagram,
    },
    "Sensitivity": {
        **_analysed("Sensitivity"),
        "the plot of the indices": _local_sensitivity,
        "the global sensitivity": _global_sensitivity,
    },
}
SECTIONS: Mapping[str, Mapping[str, Part]] = {
    **_DERIVED,
    **{x.section: _analysed(x.section) for x in SUBJECTS if x.section not in _DERIVED},
    "Simulations": {
        "the time series": simulations.time_series,
        "R(t)": simulations.effective_number,
        "the comparison of orders": simulations.orders,
        "the phase portraits": simulations.portraits,
    },
    "Fit": {"the fit": _fit},
    "Control": {"the controller": _controller},
    "Optimal control": {"the optimal control": lambda r: r.optimum.document() if r.optimum else ()},
    "Claims": {"the claims": _claims},
}


def compose(
    name: str,
    model: Model,
    orders: Sequence[float] = (),
    original: Model | None = None,
    fit: Any = None,
) -> Chapter:
    """Gather a model's results, and put their documents in order. A part that fails leaves a Gap.

    The other arguments are those of `Results`.
    """
    results = Results(model, orders, original, fit)
    failures = {
        "Control": collect("the certificate", results.certify_again),
        "Simulations": collect("the simulation", results.solve),
    }
    blocks: list[Block] = []
    for title, parts in SECTIONS.items():
        body = failures.get(title, [])
        for label, part in parts.items():
            body += collect(label, partial(_drawn, part, results))
        blocks += _section(title, body, Notation(model.states))
    opening = collect(
        "the summary", lambda: summary(results, blocks), limits.seconds("summary of a report")
    )
    return Chapter(name, model.description, blocks, opening)


def _drawn(part: Part, results: Results) -> Iterator[Block]:
    """Render pictures now, while a failure can still become a Gap."""
    for block in part(results):
        if not isinstance(block, Picture) or typeset_names(block, results.model).uri:
            yield block


def _section(title: str, body: Sequence[Block], notation: Notation) -> list[Block]:
    """Put the blocks under a title, and their own headings a level lower."""
    inner = (x for x in body if x != Heading(title))
    lowered = [replace(x, level=2) if isinstance(x, Heading) else x for x in inner]
    return [notation, Heading(title), *lowered] if lowered else []
