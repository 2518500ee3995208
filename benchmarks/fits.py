"""A Lotka-Volterra fit with six free names, against scipy's least_squares over odeint.

python -m benchmarks.fits
"""

from functools import partial

import numpy as np
import sympy as sp
from scipy.integrate import odeint
from scipy.optimize import least_squares

import modelc
from benchmarks.timing import HEADER, Result, best_times, spell
from modelc import Caputo, Model
from modelc.fitting.search import descend

x, y, a, b, c, d, alpha = sp.symbols("x y a b c d alpha")
D = Caputo(alpha)
START = {"a": 0.7, "b": 0.04, "c": 0.7, "d": 0.03, "x": 30, "y": 4}
TRUTH = (0.55, 0.028, 0.8, 0.024, 33, 6)
MODEL = Model(
    {D(x): a * x - b * x * y, D(y): d * x * y - c * y},
    parameters={a: START["a"], b: START["b"], c: START["c"], d: START["d"], alpha: 1},
    initial={x: START["x"], y: START["y"]},
)
YEARS = np.arange(21.0)


def _rhs(state: np.ndarray, _: float, a: float, b: float, c: float, d: float) -> list[float]:
    x, y = state.tolist()
    return [a * x - b * x * y, d * x * y - c * y]


def _solved(values: np.ndarray) -> np.ndarray:
    return odeint(_rhs, values[4:], YEARS, tuple(map(float, values[:4])))


DATA = _solved(np.array(TRUTH)) + np.random.default_rng(0).normal(0, 3, (len(YEARS), 2))


def by_scipy() -> np.ndarray:
    return least_squares(lambda values: (_solved(values) - DATA).ravel(), [*START.values()]).x


def lotka_volterra() -> list[Result]:
    """One start: the descent, which is all that scipy does, and the call with its statistics."""
    module, options = modelc.build(MODEL), {"starts": 1, "profiles": False, "progress": False}
    call = partial(modelc.fit, module, (YEARS, DATA), list(START), ["x", "y"], **options)
    problem = call()._problem
    descent = partial(descend, problem, problem.unknowns.start)
    apart = abs(descent().x / by_scipy() - 1).max()
    assert apart < 1e-3, "The two have not found the same optimum."
    *ours, theirs = best_times(descent, call, by_scipy, seconds=2)
    works = (
        "one start of a six-name Lotka-Volterra fit: speed over least_squares and odeint",
        "the same with reading, a finer finish, standard errors and checks",
    )
    return [
        Result(work, theirs / own, "×", f"{spell(own)} and {spell(theirs)}", at_least=10)
        for work, own in zip(works, ours, strict=True)
    ]


if __name__ == "__main__":
    print(HEADER, *(result.row() for result in lotka_volterra()), sep="\n")
