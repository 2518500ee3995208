"""The objectives. Each is a sum of squared residuals, so that one optimiser serves both.

Here y are the observations, w their weights and mu the model's values for them.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special, stats

RESOLUTION = 1e-6  # Residuals below this share of the data may be a solver's error, not noise.
LEAST_MEAN = 1e-9


class Noise(NamedTuple):
    """The variance of a residual, and the degrees of freedom behind it (infinite if known)."""

    variance: float
    freedom: float

    def quantile(self, level: float) -> float:
        """The half-width of an interval at this level, in standard errors."""
        return float(stats.t.ppf((1 + level) / 2, self.freedom))

    def tail(self, statistic: float, count: int) -> float:
        """The chance that `count` useless parameters gain `statistic` variances or more."""
        if count == 0:
            return float(statistic <= 0)
        if math.isinf(self.freedom):
            return float(stats.chi2.sf(statistic, count))
        return float(stats.f.sf(statistic / count, count, self.freedom))


@dataclass(frozen=True)
class Objective(ABC):
    name: ClassVar[str]
    y: np.ndarray
    w: np.ndarray

    @abstractmethod
    def residuals(self, mu: np.ndarray) -> np.ndarray:
        """Residuals with the sign of y - mu, whose squares add up to the cost."""

    @abstractmethod
    def slopes(self, mu: np.ndarray) -> np.ndarray:
        """Each residual's derivative in its mu."""

    @abstractmethod
    def precisions(self, mu: np.ndarray) -> np.ndarray:
        """The reciprocal of each observation's standard deviation, up to `Noise.variance`."""

    @abstractmethod
    def noise(self, mu: np.ndarray, spent: int, notes: list[str]) -> Noise:
        """Estimate the noise, after the fit has used up `spent` degrees of freedom."""

    @abstractmethod
    def aic(self, mu: np.ndarray, parameters: int) -> float:
        """Twice the parameters, less twice the log likelihood with all its constants."""

    def telling(self, mu: np.ndarray) -> np.ndarray:
        """Mark the observations whose residuals say something about the noise."""
        return np.ones(len(mu), bool)

    def least_variance(self) -> float:
        """The variance of residuals at the limit of resolution."""
        return float(np.mean((RESOLUTION * self.y * self.precisions(self.y)) ** 2)) or 1e-300


class LeastSquares(Objective):
    """Normal errors of variance sigma^2 / w, with sigma estimated."""

    name = "least-squares"

    def residuals(self, mu: np.ndarray) -> np.ndarray:
        return np.sqrt(self.w) * (self.y - mu)

    def slopes(self, mu: np.ndarray) -> np.ndarray:
        return -np.sqrt(self.w)

    def precisions(self, mu: np.ndarray) -> np.ndarray:
        return np.sqrt(self.w)

    def noise(self, mu: np.ndarray, spent: int, notes: list[str]) -> Noise:
        freedom = max(len(self.y) - spent, 1)
        variance = float(np.sum(self.residuals(mu) ** 2)) / freedom
        return Noise(max(variance, self.least_variance()), freedom)

    def aic(self, mu: np.ndarray, parameters: int) -> float:
        variance = max(float(np.mean(self.residuals(mu) ** 2)), self.least_variance())
        deviance = len(self.y) * (math.log(2 * math.pi * variance) + 1) - np.log(self.w).sum()
        return float(deviance) + 2 * (parameters + 1)


class Poisson(Objective):
    """Counts. Scatter beyond Poisson's widens the intervals, as in quasi-likelihood."""

    name = "poisson"

    def residuals(self, mu: np.ndarray) -> np.ndarray:
        mu = np.maximum(mu, LEAST_MEAN)
        excess = (self.y - mu) / mu
        half_deviance = special.xlog1py(self.y, excess) - (self.y - mu)
        near = np.abs(excess) < 1e-5  # The line above cancels there.
        half_deviance[near] = mu[near] * excess[near] ** 2 / 2 * (1 - excess[near] / 3)
        return np.sign(excess) * np.sqrt(2 * self.w * half_deviance)

    def slopes(self, mu: np.ndarray) -> np.ndarray:
        residuals, mean = self.residuals(mu), np.maximum(mu, LEAST_MEAN)
        slopes = -np.sqrt(self.w / mean)
        np.divide(self.w * (mean - self.y) / mean, residuals, out=slopes, where=residuals != 0)
        return np.where(mu > LEAST_MEAN, slopes, 0)

    def precisions(self, mu: np.ndarray) -> np.ndarray:
        return np.where(mu > LEAST_MEAN, np.sqrt(self.w / np.maximum(mu, LEAST_MEAN)), 0)

    def telling(self, mu: np.ndarray) -> np.ndarray:
        """Where a count is expected to be 0 and is 0 or 1, residuals are alike in any model."""
        return np.maximum(mu, self.y - 1) >= 1

    def noise(self, mu: np.ndarray, spent: int, notes: list[str]) -> Noise:
        if impossible := int(np.sum((mu <= LEAST_MEAN) & (self.y > 0))):
            notes.append(
                f"The model gives 0 or less for {impossible} of the positive counts, which the "
                "Poisson objective cannot explain. Check the start and the initial values."
            )
        telling = self.telling(mu)
        pearson = float(np.sum((self.w * (self.y - mu) ** 2 / np.maximum(mu, 1))[telling]))
        freedom = int(telling.sum()) - spent
        if freedom < 1 or pearson <= freedom:
            return Noise(1.0, math.inf)
        dispersion = pearson / freedom
        if stats.chi2.sf(pearson, freedom) < 0.05:
            notes.append(
                f"The counts are overdispersed: their variance is {dispersion:.3g} times "
                "Poisson's. Standard errors, intervals and tests allow for that. AIC does not, so "
                "it favours larger models too much."
            )
        return Noise(dispersion, freedom)

    def aic(self, mu: np.ndarray, parameters: int) -> float:
        mu = np.maximum(mu, LEAST_MEAN)
        each = special.xlogy(self.y, mu) - mu - special.gammaln(self.y + 1)
        return float(-2 * np.sum(self.w * each)) + 2 * parameters


OBJECTIVES: dict[str, type[Objective]] = {"least-squares": LeastSquares, "poisson": Poisson}
