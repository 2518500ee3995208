"""The opening of a report. It claims no more than the sections prove."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from modelc.analysis.equilibria import named_points
from modelc.analysis.equilibrium import Equilibrium
from modelc.analysis.r0 import has_own_r0
from modelc.analysis.subjects import Analysis
from modelc.control.certificate import VERDICTS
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
from modelc.document.blocks import joined
from modelc.document.wording import LISTED, counted, few, few_values
from modelc.equations.timeline import acting, without_idle_forcing
from modelc.errors import of_kind
from modelc.reporting.model_section import operator_name, with_value
from modelc.reporting.results import Results, claim_titles
from modelc.reporting.simulations import telling_crossings
from modelc.spec import Model, t

_SHORT_FORMULA = 14
_NAMED = 3  # Of the stable equilibria.
_FATES = {
    "stable": ", so a small outbreak dies out",
    "unstable": ", so a small outbreak grows",
    "marginal": ", which is the threshold itself",
}


def reproduction(results: Results) -> Inline:
    """Give R0, and what it means if it is known to be a threshold."""
    if (analysis := results.known("analysis")) is None or (r0 := analysis.r0) is None:
        return ""
    if len(r0.periods) > 1:
        values = [x.value for x in r0.periods]
        shown = listed(values) if len(values) <= LISTED else [values[0], ", …, ", values[-1]]
        doubt = "" if r0.threshold else " It is not known to be a threshold here."
        return [f"It changes in time. In its {len(values)} periods it is ", shown, ".", doubt]
    if r0.value is None:
        return listed(r0.notes, " ")
    formula = r0.expression
    short = formula is not None and formula.free_symbols and formula.count_ops() <= _SHORT_FORMULA
    short = short and not has_own_r0(formula)
    meaning = _FATES.get(r0.stability, ", but it is not known to be a threshold here")
    idle = " before the controls are optimised" if results.model.objective is not None else ""
    return [[formula, " = "] if short else "", r0.value, idle, meaning, "."]


def long_run(results: Results) -> Iterator[Inline]:
    """Yield a paragraph on the equilibria, and one on the simulation."""
    if analysis := results.known("analysis"):
        yield listed(_rest(analysis, results.model), " ")
    yield _run(results)


def _rest(analysis: Analysis, model: Model) -> Iterator[Inline]:
    places = analysis.equilibria or analysis.continua or analysis.steady_states
    if not (places or analysis.equilibria_complete):
        searched = of_kind(analysis.notes, "searched")
        yield "No equilibrium was found" if searched else "No equilibrium is given"
        yield "(see the notes on equilibria)."
        return
    changing = acting(model) or any(side.has(t) for side in without_idle_forcing(model))
    subject = "After its last switch or event, the model" if changing else "The model"
    yield f"{subject} has {_census(analysis)}"
    points = named_points(analysis).items()
    stable = [(name, x) for name, x in points if x.stability == "stable" or x.globally_stable]
    for name, point in stable[:_NAMED]:
        yield [name, _kind(point, model), ", at ", few_values(point.state.items()), _reach(point)]


def _census(analysis: Analysis) -> str:
    hidden = analysis.is_population and any(x.negative for x in analysis.equilibria)
    verdicts = Counter(x.stability for x in analysis.equilibria if not (hidden and x.negative))
    kinds = [f"{count} {verdict}" for verdict, count in sorted(verdicts.items())]
    noun = "equilibrium" if verdicts.total() <= 1 else "equilibria"
    found = [f"{joined(kinds)} {noun}"] if kinds else []
    if continua := len(analysis.continua):
        many = "a continuum" if continua == 1 else f"{continua} continua"
        found.append(f"{many} of equilibria")
    none = "no equilibrium" if analysis.equilibria_complete else "no known equilibrium"
    text = ", and ".join(found) or none
    if hidden:
        text += " without negative entries"
    if found and not analysis.equilibria_complete:
        text += ", and there may be others"
    if steady := len(analysis.steady_states):
        text += f". It has {counted(steady, 'steady state')}, where only cumulative states change"
    return text + "."


def _kind(point: Equilibrium, model: Model) -> str:
    if not model.infected:
        return ""
    if point.negative:
        return " (with negative entries)"
    return " (endemic)" if any(point.state.get(x) for x in model.infected) else " (disease-free)"


def _reach(point: Equilibrium) -> str:
    if point.globally_stable:
        return ", is proved globally stable. Its theorem says from which starts."
    if point.globally_stable is False:
        return ", is locally stable, but not globally."
    return ", is locally stable."


def _run(results: Results) -> Inline:
    solution, model = results.solution, results.model
    if solution is None:
        return "The model could not be simulated."
    end = [symbol("t"), " = ", solution.t[-1]]
    if not results.complete:
        return ["The simulation failed at ", end, "."]
    if behaviour := results.known("oscillation"):
        cycle = [", with a cycle of length ", behaviour.cycle_time]
        manner = cycle if behaviour.period else ", and no cycle was found"
        peaks = f" that has {behaviour.period} maxima" if behaviour.period > 1 else ""
        oscillates = [model.states[-1], " keeps oscillating"]
        return ["In a longer simulation ", oscillates, manner, peaks, "."]
    stopped = solution.t[-1] < model.t_span[1]
    opening = "An event ends the simulation at " if stopped else "The simulation ends at "
    ends = few_values(zip(model.states, solution.y[:, -1], strict=True))
    return [opening, end, " with ", ends, "."]


def bifurcations(results: Results) -> Inline:
    """Say which way the bifurcation at R0 = 1 goes, and where stability is lost by oscillation."""
    sentences: list[Inline] = []
    if found := results.known("branches"):
        r0, name = symbol("R0"), symbol(found.parameter)
        for point in found.points:
            if point.direction in ("forward", "backward"):
                where = [name, " = ", point.value, ", where ", r0, " = ", "1"]
                sentences.append(["The bifurcation at ", where, f", is {point.direction}."])
        if found.persistence is not None and found.persistence < 1:
            sentences.append(
                ["Endemic equilibria exist down to ", r0, " = ", found.persistence, "."]
            )
        if values := [(name, x.value) for x in found.points if x.kind == "hopf"]:
            opening = (
                "There is a Hopf point at " if len(values) == 1 else "There are Hopf points at "
            )
            sentences.append([opening, few_values(values), "."])
    analysis = results.known("analysis")
    for title, point in named_points(analysis).items() if analysis else ():
        if firsts := {x.delay: x.value for x in reversed(telling_crossings(point))}:
            delays = few_values((symbol(x), firsts[x]) for x in sorted(firsts))
            sentences.append(
                [
                    f"{title} has a Hopf point at ",
                    "each of " if len(firsts) > 1 else "",
                    delays,
                    ".",
                ]
            )
    return listed(sentences, " ")


def summary(results: Results, body: Sequence[Block]) -> Iterator[Block]:
    """Sum up the results that the sections in `body` have shown."""
    gaps = sum(isinstance(block, Gap) for block in body)
    first, *rest = long_run(results)
    rows = [
        ("Model", _model(results.model)),
        ("Changed", _changes(results)),
        (symbol("R0"), reproduction(results)),
        ("Long run", first),
        *(("", paragraph) for paragraph in rest),
        ("Bifurcations", bifurcations(results)),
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
        parts.append([", with the delays " if delays[1:] else ", with the delay ", few(delays)])
    return [parts, f", and {counted(len(model.events), 'event')}" if model.events else "", "."]


def _changes(results: Results) -> Inline:
    if (original := results.original) is None:
        return ""
    before = {**original.parameters, **original.initial}
    after = {**results.model.parameters, **results.model.initial}
    changed = [
        ["the initial " if x in original.initial else "", x, " = ", sp.S(value)]
        for x, value in after.items()
        if value != before.get(x)
    ]
    claims = (
        "The claims speak of the spec's own values, and are left out." if original.claims else ""
    )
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
        parts += [
            ", and ",
            symbol("R0"),
            " = ",
            fit.r0,
            " at the start" if fit._timed else "",
            interval,
        ]
    if sure:
        parts.append(". ")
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
    aside = f" ({remark})" if remark else ""
    against = [" Without control it is ", other, aside, "."] if other else ""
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
    sampled = sum(1 for verdict in holding if of_kind([verdict.method], "searched"))
    unproved = f", {sampled} of them only as far as sampling shows" if sampled else ""
    verb = "holds" if len(holding) == 1 else "hold"
    yield "Claims", f"{len(holding)} of {len(verdicts)} {verb}{unproved}."
    titled = zip(verdicts, claim_titles(results), strict=True)
    others = [(x, title) for x, title in titled if x.verdict != "holds" or not x.as_expected]
    for verdict, title in sorted(others, key=lambda x: (x[0].as_expected, x[0].verdict != "fails")):
        word = verdict.verdict.capitalize() + ("" if verdict.as_expected else ", unexpectedly")
        yield "", [f"{word}: ", title, f" ({verdict.source})" if verdict.source else ""]
