"""The forecast and the bands that a fit reports."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from modelc.fitting.data.observations import Observations, Track, in_group
from modelc.fitting.inference import reproduction
from modelc.fitting.inference.bands import Band, find_bands
from modelc.fitting.inference.forecasts import for_observations
from modelc.fitting.inference.uncertainty import Estimate
from modelc.fitting.settings import Settings

Curves = dict[str, dict[str, Any]]

_POINTS = 100


class WantedCurves(NamedTuple):
    """The rows to forecast, and the names to give bands for."""

    ahead: Sequence[Track] = ()
    names: Sequence[str] = ()


def forecast(
    best: Estimate, wanted: WantedCurves, settings: Settings, notes: list[str]
) -> Curves | None:
    if not (wanted.ahead and (bands := _found(best, wanted.ahead, settings, "forecast", notes))):
        return None
    return {
        track.name: _curve(
            best.problem.observations, track.t, for_observations(best, track, band, settings.level)
        )
        | {"mean_low": band.low, "mean_high": band.high}
        for track, band in zip(wanted.ahead, bands, strict=True)
    }


def bands(
    module: Any, best: Estimate, wanted: WantedCurves, settings: Settings, notes: list[str]
) -> Curves:
    """Give each name's band from the start to the end of the data, or of the forecast."""
    observations, curves = best.problem.observations, Curves()
    for group in observations.groups if wanted.names else ():
        own = [t.t for t in (*observations.tracks, *wanted.ahead) if t.group == group]
        t = np.unique(np.concatenate([[observations.t0], *own]))
        t = t[np.unique(np.linspace(0, len(t) - 1, _POINTS).round().astype(int))]
        tracks = [Track(name, name, t, None, 0 * t, 0 * t, group) for name in wanted.names]
        solved = [track for track in tracks if track.target != reproduction.EFFECTIVE]
        found = _found(best, solved, settings, "band", notes) if solved else []
        for track, band in zip(solved, found, strict=False):
            curves[track.name] = _curve(observations, t, band)
        if reproduction.EFFECTIVE in wanted.names:
            wide = replace(best, problem=best.problem.watching(tracks))
            band = reproduction.effective(module, wide, group, t, settings.level)
            curves[in_group(reproduction.EFFECTIVE, group)] = _curve(observations, t, band)
    return curves


def _found(
    best: Estimate, tracks: Sequence[Track], settings: Settings, kind: str, notes: list[str]
) -> list[Band]:
    if (found := find_bands(best, tracks, settings)) is None:
        end = max(track.t[-1] for track in tracks)
        notes.append(f"There is no {kind}: the fitted model has no finite value up to t = {end:g}.")
        return []
    for track, band in zip(tracks, found, strict=True):
        if np.isinf(band.high).any():
            notes.append(
                f"The {kind} of {track.name!r} has no limits, since it depends on what the data "
                "do not determine."
            )
    return found


def _curve(observations: Observations, t: np.ndarray, band: Band) -> dict[str, Any]:
    curve: dict[str, Any] = {"t": t, **band._asdict()}
    if observations.origin:
        curve["date"] = [observations.written(time) for time in t.tolist()]
    return curve
