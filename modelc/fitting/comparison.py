"""`compare`: several models on the same data, by AIC and by how well they predict its end."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from modelc.arguments import as_names, by_name, whole_number
from modelc.document import Block, Grid, Heading, Inline, Line, Record, number
from modelc.document.wording import typeset
from modelc.errors import SolverError, UsageError, collecting_warnings, unknown_name, warn
from modelc.fitting.calibration import observed
from modelc.fitting.estimation import calibrate, find_optimum, fit
from modelc.fitting.result import Fit
from modelc.runtime.system import System, module_of, system_of

_ALIKE = 2  # A difference in AIC that is too small to choose by.


@dataclass(frozen=True)
class Contender:
    """One model's scores. `held_out_error` is the root mean square error of each column."""

    free: tuple[str, ...]
    aic: float
    delta_aic: float
    held_out_error: Mapping[str, float]
    converged: bool


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Record):
    """Models by name, with the lowest AIC first.

    Attributes:
        models: Each one's scores. A model with a free order stands there at order 1 too.
        hold_out: The number of final times that were held out, in each group.
        verdict: What the scores say, in a sentence or two.
        warnings: ResidualPatterns about the data, and the models that could not be fitted.
        fits: Each one's fit to all the data.
    """

    models: Mapping[str, Contender]
    hold_out: int
    verdict: str
    warnings: tuple[str, ...]
    fits: Mapping[str, Fit] = field(repr=False)

    def __repr__(self) -> str:
        return str(self)

    def document(self) -> Iterator[Block]:
        """Show the scores, the estimates and each fit's caveats."""
        yield from (Line(f"Warning: {warning}") for warning in self.warnings)
        columns = list(next(iter(self.models.values())).held_out_error)
        errors = [f"held-out error of {column}" for column in columns]
        rows: list[list[Inline]] = [["model", "free names", "AIC", "difference", *errors]]
        for name, scores in self.models.items():
            aics = (typeset(f"{value:.2f}") for value in (scores.aic, scores.delta_aic))
            shown = (
                number(e) if math.isfinite(e) else "none" for e in scores.held_out_error.values()
            )
            rows.append([name, str(len(scores.free)), *aics, *shown])
        yield Grid(rows)
        yield Line(
            f"A held-out error is the root mean square error at the last {self.hold_out} times, of "
            f"a fit to the times before them. {self.verdict}"
        )
        names = list(dict.fromkeys(name for each in self.fits.values() for name in each.estimates))
        values = (
            [name, *(one.estimates.get(key, "") for key in names)]
            for name, one in self.fits.items()
        )
        yield Grid([["estimates", *names], *values])
        notes: dict[str, list[str]] = {}
        for name, each in self.fits.items():
            for note in (note for note in each.notes if note not in self.warnings):
                notes.setdefault(note, []).append(name)
        if notes:
            yield Heading("Notes")
        for note, owners in notes.items():
            yield Line(note if len(owners) == len(self.fits) else f"{', '.join(owners)}: {note}")


def compare(
    models: Mapping[str, Any],
    data: Any,
    free: Any,
    observe: Any,
    *,
    hold_out: int | None = None,
    **options: Any,
) -> Comparison:
    """Fit several models to the same data, and rank them.

    Args:
        models: Models or generated modules by name, as from `modelc.load(spec)`.
        data: As for `fit`, as are `observe` and the other options. `profiles` is off at first.
        free: The names to estimate. Each model takes those that it has, here and in the options.
        hold_out: The number of final times to predict from the rest. The default is a fifth.
    """
    modules = {name: module_of(model) for name, model in by_name(models, "models").items()}
    options = {"profiles": False, **options, "free": as_names(free, "free")}
    options["each"] = as_names(options.get("each", ()), "each")
    _check_known(options, [system_of(module) for module in modules.values()])
    fits, failures = dict[str, Fit](), list[str]()
    with collecting_warnings() as doubts:
        for name, module, own in _entrants(modules, options):
            try:
                result = fit(module, data, observe=observe, **own)
            except SolverError as error:
                failures.append(f"{name} could not be fitted. {error}")
                continue
            if name in modules or not any(_same(result, other) for other in fits.values()):
                fits[name], hold_out = result, _held_out(result, hold_out)
    if not fits or hold_out is None:
        raise UsageError(" ".join(failures) or "There is no model to compare.")
    warnings = (*dict.fromkeys(doubts), *failures)
    for warning in warnings:
        warn(warning, stacklevel=2)
    fits = dict(sorted(fits.items(), key=lambda item: item[1].aic))
    least = min(each.aic for each in fits.values())
    scores = {
        name: Contender(tuple(f.estimates), f.aic, f.aic - least, _errors(f, hold_out), f.converged)
        for name, f in fits.items()
    }
    return Comparison(scores, hold_out, _verdict(scores, fits), warnings, fits)


_NAMING = ("free", "each", "parameters", "initial", "bounds", "bands")


def _has(system: System, name: str) -> bool:
    known = (*system.parameters, *system.states, *system.derived, *system.outputs.names, "R(t)")
    return name in known or name.rpartition("[")[0] in known


def _check_known(options: Mapping[str, Any], systems: list[System]) -> None:
    known = dict.fromkeys(name for each in systems for name in (*each.parameters, *each.states))
    for option in _NAMING[:-1]:
        for name in map(str, options.get(option) or ()):
            if not any(_has(system, name) for system in systems):
                raise unknown_name("parameter or state", name, known)


def _entrants(
    modules: Mapping[str, Any], options: Mapping[str, Any]
) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Yield each model with its own options, and then at order 1 each that has a free order."""
    ordinary = []
    for name, module in modules.items():
        system = system_of(module)
        own = _keeping(options, lambda key, system=system: _has(system, key))
        yield name, module, own
        orders = {*own["free"], *own["each"]} & system.orders.keys()
        fixed = _keeping(own, lambda key, held=orders: not {key, key.rpartition("[")[0]} & held)
        if orders and (fixed["free"] or fixed["each"]):
            fixed["parameters"] = {**fixed.get("parameters", {}), **dict.fromkeys(orders, 1)}
            ordinary.append((f"{name} at order 1", module, fixed))
    yield from ordinary


def _keeping(options: Mapping[str, Any], wanted: Any) -> dict[str, Any]:
    kept = {key: value for key, value in options.items() if key not in _NAMING}
    for option in (option for option in _NAMING if options.get(option) is not None):
        if isinstance(given := options[option], Mapping):
            kept[option] = {key: x for key, x in by_name(given, option).items() if wanted(key)}
        else:
            kept[option] = list(filter(wanted, as_names(given, option)))
    return kept


def _same(one: Fit, other: Fit) -> bool:
    """Whether two fits agree, as those at order 1 do if their models differ only in operator."""
    return one.estimates.keys() == other.estimates.keys() and abs(one.aic - other.aic) < 1e-3


def _held_out(result: Fit, given: int | None) -> int:
    tracks = result._observations.tracks
    times = min(len(np.unique(track.t)) for track in tracks)
    count = max(1, times // 5) if given is None else whole_number(given, "hold_out")
    left = sum(int((track.t < _cut(result, track.group, count)).sum()) for track in tracks)
    if count >= times - 1 or left <= len(result.estimates):
        raise UsageError(f"Too few data are left to fit if the last {count} times are held out.")
    return count


def _cut(result: Fit, group: str, count: int) -> float:
    own = [track.t for track in result._observations.tracks if track.group == group]
    return float(np.unique(np.concatenate(own))[-count:][0])


def _errors(result: Fit, count: int) -> dict[str, float]:
    """Fit again without the last times, from the user's own starting values, and predict them."""
    whole, observations = result._problem, result._observations
    late = [track.t >= _cut(result, track.group, count) for track in observations.tracks]
    pairs = list(zip(observations.tracks, late, strict=True))
    early = replace(observations, tracks=[t.part(~kept) for t, kept in pairs if not kept.all()])
    problem = calibrate(whole.trials.system, whole.unknowns, early, type(whole.objective))
    misses: dict[str, list[float]] = {column: [] for column in observations.columns}
    try:
        x = find_optimum(problem, result._settings)[2].x
        for held in (track.part(kept) for track, kept in pairs if kept.any()):
            solution = whole.trials.solve(x, group=held.group)
            misses[held.column] += (held.values - observed(solution, held)).tolist()
    except (SolverError, UsageError):
        return dict.fromkeys(misses, math.nan)
    return {
        name: math.hypot(*own) / len(own) ** 0.5 if own else math.nan
        for name, own in misses.items()
    }


def _verdict(scores: Mapping[str, Contender], fits: Mapping[str, Fit]) -> str:
    for name, each in fits.items():
        if not each.converged:
            return f"Undecided: the fit of {name} did not converge."
        if changed := each._problem.unknowns.changed_sign(np.array([*each.estimates.values()])):
            return f"Undecided: {changed[0]} changed its sign in {name}."
    best, *others = scores
    near = [name for name in others if scores[name].delta_aic < _ALIKE]
    verdict = f"AIC favours {best}"
    if near:
        verdict += f", but too slightly to rule out {' or '.join(near)}"
    errors = np.nan_to_num(
        [[*each.held_out_error.values()] for each in scores.values()], nan=math.inf
    )
    winners = {list(scores)[row] for row in errors.argmin(axis=0)}
    if len(winners) > 1 or np.isinf(errors).all():
        return f"{verdict}. No model predicts every column best."
    return f"{verdict}. The held-out points are predicted best by {winners.pop()}."
