"""`modelc fit`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import modelc
from modelc.arguments import read_number
from modelc.cli.options import (
    File,
    Json,
    Settings,
    Spec,
    Suffix,
    Text,
    Texts,
    chosen_model,
    chosen_models,
    option,
    read_names,
    read_pairs,
    read_ranges,
    read_settings,
    with_named,
)
from modelc.cli.output import check_outputs, show
from modelc.errors import UsageError, unknown_name

_rows = partial(option, heading="Choosing rows")
_format = partial(option, heading="Dates and formats")
_search = partial(option, heading="Search and intervals")


def fit(
    context: typer.Context,
    spec: Spec,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A CSV, TSV or xlsx file.")],
    free: Annotated[
        list[str], option("NAME,...", "What to estimate. A state means its initial value.")
    ],
    observe: Annotated[
        list[str], option("COLUMN=NAME", "A column, and the state or output that it measures.")
    ],
    increments: Annotated[
        Texts, option("COLUMN", "This column is the rise since the row before.")
    ] = None,
    cumulative: Annotated[Texts, option("COLUMN", "This column is a running total.")] = None,
    objective: Annotated[
        str, option("NAME", "least-squares, normal, log-normal, poisson or negative-binomial.")
    ] = "least-squares",
    bounds: Annotated[Texts, option("NAME=LOW:HIGH", "Bounds. Either end may be left out.")] = None,
    weights: Annotated[
        Texts, option("COLUMN=WEIGHT", "A number, or a column of 1/variance.")
    ] = None,
    settings: Settings = None,
    suffix: Suffix = None,
    by: Annotated[Text, option("COLUMN", "Fit the groups that this column names, at once.")] = None,
    each: Annotated[Texts, option("NAME,...", "Estimate these for each group.")] = None,
    forecast: Annotated[float | None, option("SPAN", "Forecast this far past the data.")] = None,
    bands: Annotated[
        Texts, option("NAME,...", "Give intervals for these states, outputs or 'R(t)'.")
    ] = None,
    compare: Annotated[
        bool, option(None, "Rank the spec's models, and order 1.", "--compare")
    ] = False,
    hold_out: Annotated[
        int | None, option("N", "The final times that --compare predicts. Default: a fifth.")
    ] = None,
    where: Annotated[Texts, _rows("COLUMN=VALUE", "Read only these rows. Repeat it.")] = None,
    first: Annotated[Text, _rows("DATE", "The first date or time to fit.")] = None,
    last: Annotated[Text, _rows("DATE", "The last date or time to fit.")] = None,
    add_rows: Annotated[
        bool, _rows(None, "Add up the rows that share a time.", "--add-rows")
    ] = False,
    count_rows: Annotated[
        Text, _rows("NAME", "Each row is one case. Observe their count by this name.")
    ] = None,
    period: Annotated[Text, _rows("week|month", "Sum counts into weeks or months.")] = None,
    corrections: Annotated[
        Text, _rows("drop|spread", "Leave out negative counts, or take them off earlier ones.")
    ] = None,
    missing: Annotated[Texts, _rows("TEXT", "A cell that stands for a missing value.")] = None,
    time: Annotated[Text, _format("COLUMN", "The time column, or YEAR,WEEK or YEAR,MONTH.")] = None,
    start: Annotated[
        Text, _format("DATE", "When the model starts. Default: the first date, or t0.")
    ] = None,
    unit: Annotated[
        Text, _format("NAME", "The model's time: hour, day, week, month, year.")
    ] = None,
    dated: Annotated[Text, _format("start|end", "Which end of its interval dates a count.")] = None,
    weeks: Annotated[Text, _format("iso|us", "Weeks run from Monday, or from Sunday.")] = None,
    dates: Annotated[
        Text, _format("ORDER", "day-first, month-first, year-first or serial.")
    ] = None,
    decimal: Annotated[Text, _format("MARK", "The decimal mark: point or comma.")] = None,
    sheet: Annotated[Text, _format("NAME", "The sheet of a workbook.")] = None,
    level: Annotated[float, _search("P", "The confidence level.")] = 0.95,
    profiles: Annotated[
        bool | None,
        _search(None, "Intervals from the likelihood (default), or quickly from standard errors."),
    ] = None,
    starts: Annotated[int, _search("N", "The number of starting points.")] = 8,
    seed: Annotated[int, _search("N", "The seed of the starting points.")] = 0,
    workers: Annotated[int | None, _search("N", "Threads. Default: one for each core.")] = None,
    plot: Annotated[File, option("FILE", "Draw data, fit and residuals.")] = None,
    as_json: Json = False,
) -> Any:
    """Estimate parameters, orders and initial values from data.

    Examples:
      modelc fit flu.py cases.csv --free beta,alpha --observe ill=I --plot fit.png
      modelc fit flu.py cases.csv --free beta --observe ill=I --forecast 14
    """
    from modelc.spec.loading import suffixes

    check_outputs([spec, data], plot=plot)
    if hold_out is not None and not compare:
        raise UsageError("--hold-out belongs to --compare.")
    if compare and (plot or context.obj == "report"):
        raise UsageError("--compare gives a table. To draw or report a fit, pick it with --model.")
    models = chosen_models(spec, suffix) if compare else dict([chosen_model(spec, suffix)])
    options = reading_options(context.params) | {name: context.params[name] for name in _AS_GIVEN}
    models, options["parameters"], options["initial"] = _set(settings or [], models)
    options |= {
        "free": read_names(free),
        "bounds": read_ranges(bounds, "--bounds", open_ended=True),
        "weights": {name: _weight(x) for name, x in read_pairs(weights, "--weights").items()},
        "objective": objective.lower(),
        "each": read_names(each),
        "bands": read_names(bands),
        "profiles": not compare if profiles is None else profiles,
    }
    if compare:
        named = dict(zip(suffixes(models, spec), models.values(), strict=True))
        ranking = modelc.compare(named, data, hold_out=hold_out, **options)
        show(ranking.document(), json=ranking if as_json else None)
        converged = all(scores.converged for scores in ranking.models.values())
    else:
        result = modelc.fit(next(iter(models.values())), data, **options)
        if context.obj == "report":  # `modelc report --data` shows it.
            return result
        show(result.document(), json=result if as_json else None, files=[(plot, result.plot)])
        converged = result.converged
    if not converged:
        raise typer.Exit(1)
    return None


_AS_GIVEN = ("forecast", "level", "starts", "seed", "workers")
_READ_AS_GIVEN = (
    *("by", "first", "last", "add_rows", "count_rows", "period", "corrections", "time", "start"),
    *("unit", "dated", "weeks", "dates", "decimal", "sheet"),
)


def reading_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the parsed options that say how to read the data, as keywords of `fit`."""
    observed = read_pairs(given["observe"], "--observe", bare=True)
    return {name: given[name] for name in _READ_AS_GIVEN} | {
        "observe": observed,
        "increments": _columns(given["increments"], observed),
        "cumulative": _columns(given["cumulative"], observed),
        "where": _conditions(given["where"]),
        "missing": given["missing"] or (),
    }


def _set(settings: list[str], models: dict[str, Any]) -> tuple[Any, Any, Any]:
    """Apply --set to the models. Return them, and the parameters and states such as N[North]."""
    own = {
        key: [symbol.name for symbol in (*model.states, *model.parameters, *model.derived)]
        for key, model in models.items()
    }
    known = [name for names in own.values() for name in names]
    states = {state.name for model in models.values() for state in model.states}
    parameters, initial = dict[str, float](), dict[str, float]()
    for name, value in (values := read_settings(settings)).items():
        if name not in known:
            if (symbol := name.rpartition("[")[0]) not in known:
                raise unknown_name("parameter or state", name, dict.fromkeys(known))
            (initial if symbol in states else parameters)[name] = value
    for key, names in own.items():
        models[key] = with_named({x: values[x] for x in values if x in names}, models[key])
    return models, parameters, initial


def _columns(texts: Texts, observed: Mapping[str, str]) -> list[str]:
    """A column's own name may hold a comma."""
    return [
        name
        for text in texts or ()
        for name in ([text] if text in observed else read_names([text]))
    ]


def _conditions(texts: Texts) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for text in texts or ():
        column, equals, value = text.partition("=")
        if not (equals and column.strip()):
            raise UsageError(f"--where {text}: write COLUMN=VALUE.")
        conditions.setdefault(column.strip(), []).append(value)
    return conditions


def _weight(text: str) -> float | str:
    try:
        return read_number(text, "--weights")
    except UsageError:
        return text
