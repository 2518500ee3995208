"""The opening of a report: what a reader with one minute should know."""

import math
from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from modelc.control.description import VERDICTS
from modelc.document import (
    Block,
    Fields,
    Gap,
    Inline,
    Notation,
    digits_apart,
    listed,
    number,
    symbol,
)
from modelc.report import claims, outlook
from modelc.report.results import Results
from modelc.report.statement import operator_name, with_value
from modelc.report.wording import counted, few, few_values
from modelc.spec import Model


def summary(results: Results, body: Sequence[Block]) -> Iterator[Block]:
    """Sum up the results that the sections in `body` have shown."""
    gaps = sum(isinstance(block, Gap) for block in body)
    first, *rest = outlook.long_run(results)
    rows = [
        ("Model", _model(results.model)),
        ("Changed", _changes(results)),
        (symbol("R0"), outlook.reproduction(results)),
        ("Long run", first),
        *(("", paragraph) for paragraph in rest),
        ("Bifurcations", outlook.bifurcations(results)),
        ("Fit", _fit(results)),
        ("Control", _control(results)),
        ("Optimal control", _optimum(results)),
        *_claims(results),
        ("Gaps", f"{counted(gaps, 'part')} missing or in doubt, marked below." if gaps else ""),
    ]
    yield Notation(results.model.states)
    yield Fields(rows)


def _of_order(orders: Iterable[sp.Expr]) -> str:
    return ", with " if all(str(x).startswith("order") for x in orders) else ", of order "


def _model(model: Model) -> Inline:
    orders: dict[str, dict[sp.Expr, None]] = {}
    for operator in (left.operator for left in model.written.equations):
        orders.setdefault(operator_name(operator), {})[operator.order] = None
    operators = [
        name
        if [*found] == [1]
        else [name, _of_order(found), few([with_value(x, model) for x in found])]
        for name, found in orders.items()
    ]
    size = [counted(len(model.states), "state"), " (", few(model.states), ") and "]
    parts = [size, counted(len(model.parameters), "parameter"), ", under "]
    parts.append(listed(operators, ", and "))
    if delays := [with_value(delay, model) for delay in model.delays]:
        parts.append([", with the delay", "s" * (len(delays) > 1), " ", few(delays)])
    return [parts, f", and {counted(len(model.events), 'event')}" * bool(model.events), "."]


def _changes(results: Results) -> Inline:
    if (original := results.original) is None:
        return ""
    before = {**original.parameters, **original.initial}
    after = {**results.model.parameters, **results.model.initial}
    changed = [
        ["the initial " * (x in original.initial), x, " = ", sp.S(value)]
        for x, value in after.items()
        if value != before.get(x)
    ]
    claims = "The claims speak of the spec's own values, and are left out." * bool(original.claims)
    return [[listed(changed), ", unlike in the spec. "] if changed else "", claims]


def _fit(results: Results) -> Inline:
    if (fit := results.fit) is None:
        return ""
    if not fit.converged:
        return "The fit did not converge."
    open_ended = [name for group in fit.unidentified for name in group]
    sure = [(symbol(name), x) for name, x in fit.estimates.items() if name not in open_ended]
    data = counted(fit.count, "observation")
    parts: list[Inline] = [[f"The fit to {data} gives ", few_values(sure)]] if sure else []
    if sure and fit.r0 is not None and math.isfinite(fit.r0_interval[1] - fit.r0_interval[0]):
        interval = [f" ({100 * fit.level:g}% interval ", listed(fit.r0_interval, " to "), ")"]
        parts += [", and ", symbol("R0"), " = ", fit.r0, " at the start" * fit._timed, interval]
    parts.append(". " * bool(sure))
    if open_ended:
        parts += ["The data do not determine ", few([*map(symbol, open_ended)]), ". "]
    if on_bound := [symbol(name) for name in fit.on_bound if name not in open_ended]:
        parts += ["A bound holds back ", few(on_bound), ". "]
    parts += [f"Warning: {warning} " for warning in fit.warnings]
    if others := len(set(fit.notes) - set(fit.warnings)):
        parts.append(f"See its {counted(others, 'note')}. ")
    return [parts, "All other results use the spec's values."]


def _optimum(results: Results) -> Inline:
    if (found := results.known("optimum")) is None:
        return ""
    if not found.converged:
        return "The search for the best controls did not converge."
    _, without, remark = found._uncontrolled
    costs = [found.cost] if without is None else [found.cost, without]
    cost, *other = (number(x, digits_apart([x] for x in costs)) for x in costs)
    controls = few(list(results.model.objective.controls)) if results.model.objective else ""
    against = [" Without control it is ", other, f" ({remark})" * bool(remark), "."] * bool(other)
    return ["The least cost found for ", controls, " is ", cost, ", a local minimum.", against]


def _control(results: Results) -> Inline:
    if (certificate := results.certificate) is None:
        return ""
    return [f"Certificate: {VERDICTS[certificate.holds]}. ", certificate.reason]


def _claims(results: Results) -> Iterator[tuple[str, Inline]]:
    """Count the claims that hold, and name each of the others."""
    if not (verdicts := results.known("verdicts")):
        return
    holding = [verdict for verdict in verdicts if verdict.verdict == "holds"]
    sampled = sum(verdict.method.startswith("sampled") for verdict in holding)
    unproved = f", {sampled} of them only as far as sampling shows" * bool(sampled)
    yield "Claims", f"{len(holding)} of {len(verdicts)} hold{'s' * (len(holding) == 1)}{unproved}."
    titled = zip(verdicts, claims.titles(results), strict=True)
    others = [(x, title) for x, title in titled if x.verdict != "holds" or not x.as_expected]
    for verdict, title in sorted(others, key=lambda x: (x[0].as_expected, x[0].verdict != "fails")):
        word = verdict.verdict.capitalize() + ", unexpectedly" * (not verdict.as_expected)
        yield "", [f"{word}: ", title, f" ({verdict.source})" * bool(verdict.source)]
