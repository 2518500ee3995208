"""Which sections a model's report has, and in which order.

To add a result, give `Results` a cached property for it, and `SECTIONS` a part that shows it:

    "the branches": lambda results: results.branches.document(),
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from modelc.analysis import description
from modelc.document import Block, Heading, Line, Notation, Picture
from modelc.report import (
    claims,
    compartments,
    control,
    sensitivity,
    simulations,
    spectra,
    statement,
    threshold,
)
from modelc.report.figures import typeset_names
from modelc.report.gaps import attempt
from modelc.report.results import Results
from modelc.report.summary import summary
from modelc.spec import Model

SUMMARY_SECONDS = 60.0

Part = Callable[[Results], Iterable[Block]]


class Chapter(NamedTuple):
    """All that is said of one model. The `summary` stands before the contents."""

    name: str
    description: str
    blocks: Sequence[Block]
    summary: Sequence[Block] = ()


def _fit(results: Results) -> Iterator[Block]:
    if results.fit is not None:
        yield Line("Only this section uses the estimates. The others use the spec's values.")
        yield from results.fit.document()


# Each section's parts, by the name that a failure gives them. An empty section is left out.
SECTIONS: Mapping[str, Mapping[str, Part]] = {
    "Model": {
        "the equations": statement.equations,
        "the compartment diagram": compartments.diagram,
        "the values": statement.values,
        "the outputs": statement.outputs,
    },
    "Well-posedness": {"well-posedness": lambda r: description.well_posedness(r.analysis)},
    "Equilibria and stability": {
        "R0": lambda r: description.reproduction(r.analysis.r0),
        "the equilibria": lambda r: description.equilibria(r.analysis),
        "global stability": lambda r: description.global_stability(
            description.named_points(r.analysis)
        ),
        "the eigenvalue plot": lambda r: spectra.eigenvalues(r.model, r.analysis),
        "the characteristic function": lambda r: description.characteristic(r.analysis),
        "the notes": lambda r: description.notes(r.analysis),
    },
    "Bifurcations": {
        "the branches": threshold.diagram,
        "the Hopf points": lambda r: description.hopf_points(description.named_points(r.analysis)),
        "the runs at a Hopf point": simulations.hopf,
        "the bifurcation diagram": simulations.diagram,
    },
    "Sensitivity": {
        "the sensitivity indices": sensitivity.local,
        "the global sensitivity": sensitivity.over_ranges,
    },
    "Simulations": {
        "the time series": simulations.time_series,
        "R(t)": simulations.effective_number,
        "the comparison of orders": simulations.orders,
        "the phase portraits": simulations.portraits,
    },
    "Fit": {"the fit": _fit},
    "Control": {"the controller": control.controller},
    "Optimal control": {"the optimal control": lambda r: r.optimum.document() if r.optimum else ()},
    "Claims": {"the claims": claims.table},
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
        "Control": attempt("the certificate", results.certify_again),
        "Simulations": attempt("the simulation", results.solve),
    }
    blocks: list[Block] = []
    for title, parts in SECTIONS.items():
        body = failures.get(title, [])
        for label, part in parts.items():
            body += attempt(label, partial(_drawn, part, results))
        blocks += _section(title, body, Notation(model.states))
    opening = attempt("the summary", lambda: summary(results, blocks), SUMMARY_SECONDS)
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
