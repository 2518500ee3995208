"""What the sensitivities at the estimate say: covariances, and what the data cannot determine."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

# Sensitivities are good to about six digits, so a smaller singular value may well be zero.
_RANK_TOLERANCE = 1e-5
_INVOLVED = 1e-3


@dataclass(frozen=True)
class Information:
    """The weighted sensitivities, with columns scaled to length 1, taken apart by their SVD.

    `inverse` is the pseudo-inverse of the Fisher information for noise of variance 1, and `blind`
    projects scaled unknowns on the directions that leave the fit unchanged.
    """

    lengths: np.ndarray
    inverse: np.ndarray
    blind: np.ndarray
    rank: int

    @classmethod
    def of(cls, sensitivities: np.ndarray) -> "Information":
        lengths = np.linalg.norm(sensitivities, axis=0)
        divisors = np.where(lengths > 0, lengths, 1)
        _, values, directions = np.linalg.svd(sensitivities / divisors, full_matrices=False)
        seen = values > _RANK_TOLERANCE
        root = directions[seen] / values[seen, None] / divisors
        return cls(lengths, root.T @ root, directions[~seen].T @ directions[~seen], int(seen.sum()))

    @property
    def determined(self) -> np.ndarray:
        return np.diag(self.blind) < _INVOLVED**2

    def confounded(self) -> list[list[int]]:
        """Group the unknowns that make up for one another. One with no effect stands alone."""
        _, labels = connected_components(np.abs(self.blind) > _INVOLVED**2 * 100)
        groups = [np.flatnonzero((labels == each) & ~self.determined) for each in np.unique(labels)]
        return [group.tolist() for group in groups if len(group)]

    def deviation(self, gradient: np.ndarray) -> float:
        """The standard error, for noise of variance 1, of a quantity with this gradient."""
        if gradient[self.lengths == 0].any():
            return np.inf
        scaled = gradient / np.where(self.lengths > 0, self.lengths, 1)
        if scaled @ self.blind @ scaled > _INVOLVED**2 * (scaled @ scaled):
            return np.inf
        return float(np.sqrt(max(gradient @ self.inverse @ gradient, 0)))

    def correlations(self) -> np.ndarray:
        """The correlations of the estimates, with NaN for those that are not determined."""
        deviations = np.where(self.determined, np.sqrt(np.diag(self.inverse)), np.nan)
        return np.clip(self.inverse / np.outer(deviations, deviations), -1, 1)
