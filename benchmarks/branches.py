"""How long a diagram in one parameter takes, beside the analysis of the same model.

python -m benchmarks.branches
"""

import time
from collections.abc import Callable
from functools import partial

from sympy.core.cache import clear_cache

import modelc
from benchmarks.analysis import SPECS
from benchmarks.timing import HEADER, Result, spell
from modelc import equations
from modelc.equations import evaluation
from tests.studies import branching


def _afresh(call: Callable[[], object]) -> float:
    """Return the lesser CPU time of two calls, neither of which can reuse symbolic work."""
    times = []
    for _ in range(2):
        clear_cache()
        equations._right_sides.cache_clear()
        evaluation.numeric.cache_clear()
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return min(times)


def diagrams() -> list[Result]:
    """Rational models and others, with and without delays, of 2 to 6 states."""
    full = modelc.load(SPECS / "schistosomiasis.py")["schistosomiasis_full"]
    cases = {
        "Lorenz": (branching.lorenz(), {"rho": (0, 40)}),
        "vaccination": (branching.vaccination(), {"b": (20, 50)}),
        "HIV": (branching.hiv(), {"N": (100, 2000)}),
        "a reactor": (branching.reactor(), {"p": (0, 0.2)}),
        "two neurons": (branching.neurons(), {"a": (0, 3)}),
        "schistosomiasis": (full, {"sigma": (20, 400)}),
    }
    results = []
    for name, (model, ranges) in cases.items():
        ours = _afresh(partial(modelc.branches, model, ranges, progress=False))
        base = _afresh(partial(modelc.analyse, model))
        work, detail = f"branches of {name}: time over analyse", f"{spell(ours)} and {spell(base)}"
        results.append(Result(work, ours / base, "×", detail, at_most=3))
    return results


if __name__ == "__main__":
    print(HEADER, *(result.row() for result in diagrams()), sep="\n")
