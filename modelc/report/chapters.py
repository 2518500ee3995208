"""Which parts a model's report has, and in which order."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

import modelc.analysis
from modelc.analysis import Analysis
from modelc.analysis.document import Grid, Heading, Line
from modelc.analysis.layout import describe
from modelc.analysis.serialising import decimals
from modelc.control import Certificate, certify
from modelc.report import control, simulations, spectra, statement
from modelc.report.blocks import Block, Chapter, Claims, attempt
from modelc.report.figures import sensitivity_figure
from modelc.report.images import picture
from modelc.spec import Model

PART_SECONDS = 60.0


def compose(
    name: str, model: Model, orders: Sequence[float] = (), original: Model | None = None
) -> Chapter:
    """Solve, analyse, verify and draw a model. A part that fails leaves a Gap.

    Args:
        orders: The orders to compare. By default they are chosen around the model's own.
        original: The spec's model, if `model` is a variant of it with other values.
    """
    study = simulations.Study(model)
    opening: list[Block] = []
    if original is not None:
        opening += statement.changes(original, model)
        opening += attempt("the certificate", lambda: _certify_again(study, original))
    model = study.model
    blocks = [
        *opening,
        *attempt("the equations", lambda: statement.equations(model), PART_SECONDS),
        *attempt("the values", lambda: statement.values(model), PART_SECONDS),
        *attempt("the controller", lambda: control.controller(model), PART_SECONDS),
        *attempt("the claims", lambda: _claims(model)),
        Heading("Simulation"),
        *attempt("the simulation", study.solve),
        *simulations.pictures(study, orders),
        *attempt("the analysis", lambda: _analysis(study)),
    ]
    return Chapter(name, model.description, blocks)


def _certify_again(study: simulations.Study, original: Model) -> list[Block]:
    """A certificate speaks of the values it was made for, so decide it again at the new ones."""
    if isinstance(original.certificate, Certificate):
        certificate = certify(study.model.replace(certificate=original.certificate))
        study.model = study.model.replace(certificate=certificate)
    return []


def _claims(model: Model) -> Iterator[Block]:
    if not model.claims:
        return
    from modelc.claims import verify

    yield Heading("Claims")
    verdicts = verify(model)
    counts = Counter(verdict.verdict for verdict in verdicts)
    tally = ", ".join(f"{word}: {count}" for word, count in counts.most_common())
    unexpected = sum(not verdict.as_expected for verdict in verdicts)
    yield Line([f"{tally.capitalize()}. Not as the spec expects: {unexpected or 'none'}."])
    yield Claims(verdicts)


def _analysis(study: simulations.Study) -> Iterator[Block]:
    """Take the analysis as the terminal shows it, and put each figure after its numbers."""
    model = study.model
    analysis = modelc.analysis.analyse(model, bounds=study.solution if study.complete else None)
    blocks = [_typeset(block) for block in describe(analysis)]
    first = len(describe(analysis.r0)) if analysis.r0 else 0
    bare = describe(replace(analysis, characteristic=None))
    last = bare.index(Heading("Well-posedness"))
    yield from blocks[:first]
    yield from attempt("the sensitivity chart", lambda: _sensitivities(model, analysis))
    yield from blocks[first:last]
    yield from attempt("the eigenvalue plot", lambda: spectra.eigenvalues(model, analysis))
    yield from attempt("the runs at a Hopf point", lambda: simulations.hopf(study, analysis))
    yield from blocks[last:]


def _sensitivities(model: Model, analysis: Analysis) -> Iterator[Block]:
    found = analysis.r0.sensitivities if analysis.r0 else {}
    if indices := {p.name: index for p, index in found.items() if abs(index) > 1e-9}:
        caption = ["Sensitivity of ", sp.Symbol("R0"), ": its change in per cent when a parameter"]
        caption.append(" rises by one per cent.")
        yield picture(model, "sensitivities", sensitivity_figure(indices), *caption)


def _typeset(block: Any) -> Block:
    """Write a block of the analysis with the signs that a page has and a terminal lacks."""
    if isinstance(block, Grid):
        header, *rows = block.rows
        if header[0] == "Hopf point in":
            rows = [(sp.Symbol(delay), *rest) for delay, *rest in rows]
        return Grid([header, *([_part(cell) for cell in row] for row in rows)])
    if isinstance(block, Line):
        head, *rest = map(_part, block.parts)
        opening = [sp.Symbol("R0"), " = "] if isinstance(head, str) and head == "R0 = " else [head]
        return Line([*opening, *rest])
    return block


def _part(part: Any) -> Any:
    if isinstance(part, str):
        return re.sub(r"(?<!\S)-(?=\d)", "−", part.replace(" +- ", " ± "))
    return decimals(part)
