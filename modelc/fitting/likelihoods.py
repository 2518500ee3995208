"""The objectives. Each is a sum of squared residuals, so that one optimiser serves all.

Here y are the observations, w their weights and mu the model's values for them. Some
objectives have a level of noise for each column. That is held while the model is fitted and then
estimated again, which leads to the joint maximum of the likelihood.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import optimize, special

RESOLUTION = 1e-6  # Residuals below this share of the data may be a solver's error, not noise.
_LEAST_MEDIAN = 1e-100


class Noise(NamedTuple):
    """The variance of a residual, and the degrees of freedom behind it (infinite if known)."""

    variance: float
    freedom: float

    def quantile(self, level: float) -> float:
        """The half-width of an interval at this level, in standard errors."""
        return float(special.stdtrit(min(self.freedom, 1e10), (1 + level) / 2))

    def tail(self, statistic: float, count: int) -> float:
        """The chance that `count` useless parameters gain `statistic` variances or more."""
        if count == 0:
            return float(statistic <= 0)
        if math.isinf(self.freedom):
            return float(special.chdtrc(count, statistic))
        return float(special.fdtrc(count, self.freedom, statistic / count))


@dataclass(frozen=True)
class Objective(ABC):
    """`source` gives each observation's column, and `levels` each column's level of noise."""

    name: ClassVar[str]
    counts: ClassVar[bool] = False
    positive: ClassVar[bool] = False  # Whether it needs the model's values to be.
    y: np.ndarray
    w: np.ndarray
    source: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    levels: tuple[float, ...] = ()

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

    def tuned(self, mu: np.ndarray | None) -> Self:
        """Take the levels of noise that are likeliest at mu, or for None a first guess."""
        return self

    def telling(self, mu: np.ndarray) -> np.ndarray:
        """Mark the observations whose residuals say something about the noise."""
        return np.ones(len(mu), bool)

    @cached_property
    def least_variance(self) -> float:
        """The variance of residuals at the limit of resolution."""
        return float(np.mean((RESOLUTION * self.y * self.precisions(self.y)) ** 2)) or 1e-300

    def _by_column(self) -> list[np.ndarray]:
        return [self.source == column for column in range(self.source.max() + 1)]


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
        return Noise(max(variance, self.least_variance), freedom)

    def aic(self, mu: np.ndarray, parameters: int) -> float:
        variance = max(float(np.mean(self.residuals(mu) ** 2)), self.least_variance)
        deviance = len(self.y) * (math.log(2 * math.pi * variance) + 1) - np.log(self.w).sum()
        return float(deviance) + 2 * (parameters + 1)


class Normal(LeastSquares):
    """Normal errors of variance level^2 / w, with a level for each column."""

    name = "normal"

    def residuals(self, mu: np.ndarray) -> np.ndarray:
        return self._factors * (self._scaled(self.y) - self._scaled(mu))

    def slopes(self, mu: np.ndarray) -> np.ndarray:
        return -self.precisions(mu)

    def precisions(self, mu: np.ndarray) -> np.ndarray:
        return self._factors

    def tuned(self, mu: np.ndarray | None) -> Self:
        y = self._scaled(self.y)
        errors = y if mu is None else y - self._scaled(mu)
        squares = self.w * np.maximum(errors**2, self._resolution() ** 2)
        levels = (math.sqrt(squares[kept].mean()) or 1.0 for kept in self._by_column())
        return replace(self, levels=tuple(levels))

    def aic(self, mu: np.ndarray, parameters: int) -> float:
        own = self.tuned(mu)
        each = own.residuals(mu) ** 2 + math.log(2 * math.pi) - 2 * np.log(own.precisions(self.y))
        return float(each.sum()) + 2 * (parameters + len(own.levels))

    @cached_property
    def _factors(self) -> np.ndarray:
        return np.sqrt(self.w) / np.array(self.levels)[self.source]

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return values

    def _resolution(self) -> np.ndarray:
        return RESOLUTION * self.y


class LogNormal(Normal):
    """The same for the logarithms, so that errors are in proportion and mu is the median."""

    name = "log-normal"
    positive = True

    def precisions(self, mu: np.ndarray) -> np.ndarray:
        return np.where(mu > _LEAST_MEDIAN, self._factors / np.maximum(mu, _LEAST_MEDIAN), 0)

    def tuned(self, mu: np.ndarray | None) -> Self:
        return super().tuned(self.y / math.e if mu is None else mu)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(values, _LEAST_MEDIAN))

    def _resolution(self) -> np.ndarray:
        return np.full(len(self.y), RESOLUTION)


LEAST_MEAN = 1e-9


class Poisson(Objective):
    """Counts. Scatter beyond Poisson's widens the intervals, as in quasi-likelihood."""

    name = "poisson"
    counts = positive = True

    def residuals(self, mu: np.ndarray) -> np.ndarray:
        mu = np.maximum(mu, LEAST_MEAN)
        return np.sign(self.y - mu) * np.sqrt(2 * self.w * self._half_deviance(mu))

    def slopes(self, mu: np.ndarray) -> np.ndarray:
        residuals, mean = self.residuals(mu), np.maximum(mu, LEAST_MEAN)
        weights = self.w / self._variances(mean)
        slopes = -np.sqrt(weights)
        np.divide(weights * (mean - self.y), residuals, out=slopes, where=residuals != 0)
        return np.where(mu > LEAST_MEAN, slopes, 0)

    def precisions(self, mu: np.ndarray) -> np.ndarray:
        variances = self._variances(np.maximum(mu, LEAST_MEAN))
        return np.where(mu > LEAST_MEAN, np.sqrt(self.w / variances), 0)

    def telling(self, mu: np.ndarray) -> np.ndarray:
        """Where a count is expected to be 0 and is 0 or 1, residuals are alike in any model."""
        return np.maximum(mu, self.y - 1) >= 1

    def noise(self, mu: np.ndarray, spent: int, notes: list[str]) -> Noise:
        self._check_possible(mu, notes)
        telling = self.telling(mu)
        pearson = float(np.sum((self.w * (self.y - mu) ** 2 / np.maximum(mu, 1))[telling]))
        freedom = int(telling.sum()) - spent
        if freedom < 1 or pearson <= freedom:
            return Noise(1.0, math.inf)
        dispersion = pearson / freedom
        if special.chdtrc(freedom, pearson) < 0.05:
            notes.append(
                f"The counts are overdispersed: their variance is {dispersion:.3g} times "
                "Poisson's. Standard errors, intervals and tests allow for that. AIC does not, so "
                "it favours larger models too much. If their scatter grows in proportion to them, "
                "use --objective negative-binomial."
            )
        return Noise(dispersion, freedom)

    def aic(self, mu: np.ndarray, parameters: int) -> float:
        each = _log_chances(self.y, np.maximum(mu, LEAST_MEAN), np.array(math.inf))
        return float(-2 * self.w @ each) + 2 * parameters

    def _half_deviance(self, mu: np.ndarray) -> np.ndarray:
        return _shortfall(self.y - mu, mu)

    def _variances(self, mu: np.ndarray) -> np.ndarray:
        return mu

    def _check_possible(self, mu: np.ndarray, notes: list[str]) -> None:
        if impossible := int(np.sum((mu <= LEAST_MEAN) & (self.y > 0))):
            notes.append(
                f"The model gives 0 or less for {impossible} of the positive counts, which the "
                "objective cannot explain. Check the start and the initial values."
            )


class NegativeBinomial(Poisson):
    """Counts of variance mu + mu^2 / k. A column's level of noise is its size k."""

    name = "negative-binomial"

    def tuned(self, mu: np.ndarray | None) -> Self:
        sizes = (10.0 if mu is None else self._likeliest(mu, kept) for kept in self._by_column())
        return replace(self, levels=tuple(sizes))

    def noise(self, mu: np.ndarray, spent: int, notes: list[str]) -> Noise:
        """Allow for k being estimated, as Student's t does for a variance."""
        self._check_possible(mu, notes)
        count = int(self.telling(mu).sum())
        if count <= spent or math.isinf(min(self.levels)):
            return Noise(1.0, math.inf)
        return Noise(count / (count - spent), count - spent)

    def aic(self, mu: np.ndarray, parameters: int) -> float:
        own = self.tuned(mu)
        each = _log_chances(self.y, np.maximum(mu, LEAST_MEAN), own._sizes)
        return float(-2 * self.w @ each) + 2 * (parameters + len(own.levels))

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.array(self.levels)[self.source]

    def _half_deviance(self, mu: np.ndarray) -> np.ndarray:
        k = np.minimum(self._sizes, 1e100)
        return np.maximum(super()._half_deviance(mu) - _shortfall(self.y - mu, mu + k), 0)

    def _variances(self, mu: np.ndarray) -> np.ndarray:
        return mu + mu**2 / self._sizes

    def _likeliest(self, mu: np.ndarray, kept: np.ndarray) -> float:
        y, w, mean = self.y[kept], self.w[kept], np.maximum(mu[kept], LEAST_MEAN)

        def cost(logarithm: float) -> float:
            return float(-w @ _log_chances(y, mean, np.exp(logarithm)))

        # Past this size the variance is Poisson's to within a thousandth.
        ends = math.log(1e-3), math.log(1e3 * max(mean.max(), 1))
        best = optimize.minimize_scalar(cost, bounds=ends, options={"xatol": 1e-6})
        return (
            math.exp(best.x) if best.fun < cost(math.inf) and best.x < ends[1] - 0.1 else math.inf
        )


def _shortfall(difference: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """Return y log(y / mu) - (y - mu) from y - mu, by a series where its terms cancel."""
    e = difference / mu
    series = e * e * (1 / 2 - e * (1 / 6 - e * (1 / 12 - e * (1 / 20 - e * (1 / 30 - e / 42)))))
    with np.errstate(all="ignore"):
        return mu * np.where(abs(e) < 0.01, series, special.xlog1py(1 + e, e) - e)


def _log_chances(y: np.ndarray, mu: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Return the log of each count's probability. An infinite k gives Poisson's law."""
    poisson = special.xlogy(y, mu) - mu - special.gammaln(y + 1)
    with np.errstate(all="ignore"):
        ways = -special.betaln(k, y + 1) - np.log(k + y)
        return np.where(np.isinf(k), poisson, ways - k * np.log1p(mu / k) - y * np.log1p(k / mu))
