"""A fit as plain text, made from its JSON form so that the two cannot disagree."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from modelc.fitting.observations import Observations

_WIDTH = 96


def describe(fit: Mapping[str, Any], observations: Observations) -> str:
    blocks = [_heading(fit, observations), _estimates(fit), _totals(fit)]
    determined = {name: row for name, row in fit["correlations"].items() if row[name] is not None}
    if len(determined) > 1:
        blocks.append(_correlations(determined))
    if fit["memory"]:
        blocks.append(textwrap.wrap(fit["memory"]["verdict"], _WIDTH))
    if fit["notes"]:
        blocks.append(["Notes", *(line for note in fit["notes"] for line in _bullet(note))])
    lines = [line for block in blocks for line in (*block, "")][:-1]
    return "\n".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line).rstrip() for line in lines)


def _heading(fit: Mapping[str, Any], observations: Observations) -> list[str]:
    pairs = ", ".join(
        f"{track.column} = {'' if track.since is None else 'increments of '}{track.target}"
        for track in observations.tracks
    )
    kind = "Poisson" if fit["objective"] == "poisson" else "Least-squares"
    start = f"Time is {observations.time_name!r}, and the model starts at t = {observations.t0:g}"
    if observations.origin:
        start += f" on {observations.origin.isoformat(' ').replace(' 00:00:00', ' ').strip()}"
    failure = [] if fit["converged"] else ["THE FIT DID NOT CONVERGE."]
    return [f"{kind} fit to {fit['count']} observations: {pairs}", f"{start}.", *failure]


def _estimates(fit: Mapping[str, Any]) -> list[str]:
    ordinary = fit["memory"]["estimates"] if fit["memory"] else {}
    undetermined = {name for group in fit["unidentified"] for name in group}
    header = ["", "estimate", "standard error", f"{100 * fit['level']:g}% interval"]
    rows = [header + ["at order 1"] * bool(ordinary)]
    for name, value in fit["estimates"].items():
        error, (low, high) = _number(fit["standard_errors"][name], 3), fit["intervals"][name]
        digits = _digits(low, high)
        interval = f"{_number(low, digits, '-inf')} to {_number(high, digits, 'inf')}"
        if name in undetermined:
            error = "not determined"
        elif name in fit["on_bound"]:
            error = "on a bound"
        rows.append([name, _number(value, digits), error, interval])
        rows[-1] += [_number(ordinary[name])] if ordinary else []
    if fit["r0"] is not None:
        error = _number(fit["r0_standard_error"], 3, "not determined")
        rows.append(["R0", _number(fit["r0"]), error, ""] + [""] * bool(ordinary))
    return _table(rows)


def _totals(fit: Mapping[str, Any]) -> list[str]:
    def totals(of: Mapping[str, Any]) -> list[str]:
        return [_number(of["sum_of_squares"], 6), f"{of['aic']:.2f}"]

    rows = [["", "sum of squares", "AIC"], ["fit", *totals(fit)]]
    if fit["memory"] and fit["memory"]["estimates"]:
        rows.append(["at order 1", *totals(fit["memory"])])
    return _table(rows)


def _correlations(correlations: Mapping[str, Mapping[str, float]]) -> list[str]:
    names = list(correlations)
    rows = [["correlation", *names[:-1]]]
    for index, name in enumerate(names[1:], 1):
        cells = [f"{correlations[name][other]:.3f}" for other in names[:index]]
        rows.append([name, *cells, *[""] * (len(names) - 1 - index)])
    return _table(rows)


def _digits(low: float | None, high: float | None) -> int:
    """Choose enough significant digits to show an interval's width."""
    if low is None or high is None or low == high:
        return 5
    return min(max(5, 2 + math.ceil(math.log10(max(-low, high) / (high - low)))), 12)


def _number(value: float | None, digits: int = 5, absent: str = "") -> str:
    return absent if value is None else f"{value:.{digits}g}"


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]


def _bullet(note: str) -> list[str]:
    return textwrap.wrap(
        note, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
    )
