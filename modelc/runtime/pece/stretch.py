"""The dense output of the predictor-corrector: straight lines between its points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modelc.runtime.exponentials import Array


class Lines(NamedTuple):
    """Points joined by lines. The first is where the stretch before it ended."""

    times: Array
    values: Array

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @property
    def nbytes(self) -> int:
        return self.times.nbytes + self.values.nbytes

    def __call__(self, times: Array) -> Array:
        after = np.clip(np.searchsorted(self.times, times), 1, self.times.size - 1)
        back = (self.times[after] - times) / (self.times[after] - self.times[after - 1])
        return self.values[after] + back[:, None] * (self.values[after - 1] - self.values[after])

    def knots(self) -> tuple[Array, Array]:
        return self.times[1:], self.values[1:]

    def joined(self, later: Sequence["Lines"]) -> "Lines":
        parts = zip(self, *(stretch.knots() for stretch in later), strict=True)
        return Lines(*(np.concatenate(part) for part in parts)) if later else self
