"""From the runs of a sensitivity study to its result, with all that qualifies it."""

from typing import Any

import numpy as np

from modelc.errors import UsageError
from modelc.runtime.exponentials import Array
from modelc.studies.running.runs import spell
from modelc.studies.sensitivity import estimators
from modelc.studies.sensitivity.results import INDICES, Sensitivity
from modelc.studies.sensitivity.varied import Ranges

ROUNDING = 1e-11  # The relative error of a quantity that takes no solve.
_MOST_LOST = 0.05  # Of the samples. Past it, the names are too far from independent for Sobol.
_NEGLIGIBLE = 1e-3  # A total index below which the direction of an effect is not worth a warning.


def summarise(
    of: str,
    at: Any,
    ranges: Ranges,
    x: Array,
    y: Array,
    remarks: Any,
    accuracy: tuple[float, float],
    seed: int,
) -> Sensitivity:
    """Estimate the indices from the design x, and a row of y and a remark for each of its points.

    `accuracy` is the relative and the absolute error of y.
    """
    names, (blocks, samples, _) = list(ranges), x.shape
    worked = np.asarray(np.isfinite(y).all(axis=1))
    notes = _notes_on_runs(names, x.reshape(len(y), -1), worked, remarks)
    worked, y = worked.reshape(blocks, samples), y.reshape(blocks, samples, -1)
    if worked[:2].sum() < len(names) + 16:
        raise UsageError(f"Too few runs gave a value. {notes[0]}")
    independent, whole = y[:2][worked[:2]], np.flatnonzero(worked.all(axis=0))
    noise = 10 * (accuracy[0] * abs(y) + accuracy[1])
    varies = np.ptp(independent, axis=0) > noise[:2][worked[:2]].max(axis=0)
    found = np.full((len(INDICES), 3, len(names), y.shape[2]), np.nan)
    found[0] = estimators.partial_rank_correlations(x[:2][worked[:2]], independent)
    if whole.size < (1 - _MOST_LOST) * samples:
        notes.append("The Sobol indices are undecided: too many runs failed. Narrow the ranges.")
    elif varies.any():  # scipy needs a power of 2, so whole samples stand in for the lost ones.
        kept = y[:, np.resize(whole, samples)][..., varies] / abs(independent).max(axis=0)[varies]
        found[1:, ..., varies] = estimators.sobol_indices(kept, seed)
    found[..., ~varies] = np.nan
    if not varies.any():
        notes.append(f"{of} does not change by more than its error, so its indices are undecided.")
    turning = estimators.turns(x[:, whole], y[:, whole], noise[0, whole])
    turning &= varies & ~(found[2, 0] < _NEGLIGIBLE)
    not_monotone = tuple(name for name, row in zip(names, turning, strict=True) if row.any())
    if not_monotone:
        when = " at some of the times" if np.ndim(at) else ""
        notes.append(
            f"{of} is not monotone in {', '.join(not_monotone)}{when}, so PRCC understates the "
            "effect there. Rely on the Sobol indices."
        )
    if not np.ndim(at):
        found = found[..., 0]
    prcc, first, total = (dict(zip(names, index[0], strict=True)) for index in found)
    intervals = {
        index: dict(zip(names, zip(low, high, strict=True), strict=True))
        for index, (_, low, high) in zip(INDICES, found, strict=True)
    }
    where, t = (at, None) if isinstance(at, str | None) else ("time", at[()])
    counts = worked.size, int((~worked).sum())
    return Sensitivity(
        of, where, t, ranges, prcc, first, total, intervals, *counts, not_monotone, tuple(notes)
    )


def _notes_on_runs(names: list[str], x: Array, worked: np.ndarray, remarks: Any) -> list[str]:
    notes = []
    for chosen, what in (
        (~worked, "failed, and the indices hold only where the model could be run"),
        (worked & (remarks != ""), "are in doubt"),
    ):
        if chosen.any():
            first = int(chosen.argmax())
            point = spell(dict(zip(names, x[first].tolist(), strict=True)))
            reason = remarks[first] or "It stopped before that time, or its value is not finite."
            notes.append(f"{chosen.sum():,} of {chosen.size:,} runs {what}. At {point}: {reason}")
    return notes
