"""The dense output of collocation: on each step, the polynomial through its start and its nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modelc.runtime.collocation.past import ANCHOR, END, LENGTH, OFFSET
from modelc.runtime.collocation.radau import DENSE_BASIS, STAGES
from modelc.runtime.exponentials import Array

_BATCH_VALUES = 2**16


class Polynomials(NamedTuple):
    """Consecutive steps, laid out as in `records.Past`."""

    times: Array
    values: Array

    @property
    def end(self) -> float:
        return float(self.times[-1, END])

    @property
    def nbytes(self) -> int:
        return self.times.nbytes + self.values.nbytes

    def __call__(self, times: Array) -> Array:
        rows = np.minimum(np.searchsorted(self.times[:, END], times), len(self.times) - 1)
        result = np.empty((times.size, self.values.shape[1]))
        batch = max(1, _BATCH_VALUES // self.values.shape[1])
        for first in range(0, times.size, batch):
            part = slice(first, first + batch)
            result[part] = self._within(rows[part], times[part])
        return result

    def _within(self, rows: Array, times: Array) -> Array:
        steps, values = self.times[rows], self.values[rows]
        fraction = ((times - steps[:, ANCHOR]) - steps[:, OFFSET]) / steps[:, LENGTH]
        x = 2 * np.minimum(np.maximum(fraction, 0.0), 1.0) - 1
        basis = np.einsum("tk,kj->tj", np.vander(x, STAGES + 1, increasing=True), DENSE_BASIS)
        return values[:, :, 0] + np.einsum("tj,tij->ti", basis, values[:, :, 1:] - values[:, :, :1])

    def knots(self) -> tuple[Array, Array]:
        ends = self.times[:, END]
        new = ends > np.concatenate((self.times[:1, ANCHOR] + self.times[:1, OFFSET], ends[:-1]))
        if self.times[:, ANCHOR].any():  # The ends were rounded, and y may be steep there.
            return ends[new], self(ends[new])
        return ends[new], self.values[new, :, -1]

    def joined(self, later: Sequence["Polynomials"]) -> "Polynomials":
        parts = zip(self, *later, strict=True)
        return Polynomials(*(np.concatenate(part) for part in parts)) if later else self
