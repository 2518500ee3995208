"""How often the intervals of `modelc.fit` cover the truth, and how often it finds memory.

Each case fits many simulated data sets. Run `python benchmarks/intervals.py [REPEATS] [CASE...]`.
"""

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

import modelc
from modelc import Caputo, Model, Ordinary

S, I, C, beta, gamma, alpha = sp.symbols("S I C beta gamma alpha")
D, infections = Caputo(alpha), beta * S * I / 10_000
EPIDEMIC = Model(
    {D(S): -infections, D(I): infections - gamma * I, Ordinary()(C): infections},
    parameters={beta: 0.6, gamma: 0.3, alpha: 0.9},
    initial={S: 9_990, I: 10, C: 0},
)
Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]


class Case(NamedTuple):
    """Levels of I under least squares, or new cases under the Poisson objective."""

    order: float
    count: int
    objective: str
    draw: Draw


def normal(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return rng.normal(mean, 40)


def poisson(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return rng.poisson(mean)


def fivefold(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    """Counts of variance 5 * mean."""
    return rng.negative_binomial(mean / 4, 1 / 5)


def quadratic(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    """Counts of variance mean + mean^2 / 50, which neither objective assumes."""
    return rng.negative_binomial(50, 50 / (50 + mean))


CASES = {
    "normal": Case(0.85, 30, "least-squares", normal),
    "few": Case(0.85, 8, "least-squares", normal),
    "normal-order-1": Case(1, 30, "least-squares", normal),
    "poisson": Case(0.85, 30, "poisson", poisson),
    "poisson-order-1": Case(1, 30, "poisson", poisson),
    "fivefold": Case(0.85, 30, "poisson", fivefold),
    "quadratic": Case(0.85, 30, "poisson", quadratic),
}


def run_case(module: Any, case: Case, repeats: int) -> list[float]:
    """Return the shares of fits that cover each truth, find memory, and doubt the residuals."""
    truth = {"beta": 0.5, "gamma": 0.25, "alpha": case.order}
    t = np.linspace(0, 80, case.count + 1)
    solution = module.solve((0, 80), truth, rtol=1e-10)
    counts = case.objective == "poisson"
    mean = np.diff(solution(t, "C")) if counts else solution(t[1:], "I")
    rng, rows = np.random.default_rng(0), []
    for _ in range(repeats):
        fit = modelc.fit(
            module,
            (t[1:], case.draw(rng, mean)),
            list(truth),
            {"y": "C" if counts else "I"},
            increments=["y"] if counts else [],
            objective=case.objective,
            starts=1,
            workers=1,
        )
        covered = [low <= truth[name] <= high for name, (low, high) in fit.intervals.items()]
        doubted = any("too narrow" in note for note in fit.notes)
        rows.append([*covered, fit.memory.supported is True, doubted])
    return np.mean(rows, axis=0).tolist()


def main(repeats: str = "200", *names: str) -> None:
    module = modelc.build(EPIDEMIC)
    error = math.sqrt(0.95 * 0.05 / int(repeats))
    print(f"{repeats} data sets a case. A true rate of 95% is measured to within {2 * error:.1%}.")
    print(f"{'case':16}", *(f"{h:>8}" for h in ("beta", "gamma", "alpha", "memory", "doubted")))
    for name in names or CASES:
        shares = run_case(module, CASES[name], int(repeats))
        print(f"{name:16}", *(f"{share:8.1%}" for share in shares), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
