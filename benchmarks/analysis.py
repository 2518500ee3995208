"""How long analyses take.

python -m benchmarks.analysis
"""

import itertools
import time
from collections.abc import Callable
from pathlib import Path

import modelc
from benchmarks.timing import HEADER, Result, best_times, spell
from modelc.analysis.equilibria import find_equilibria
from modelc.analysis.r0 import r0_value
from modelc.analysis.stability import stability_at
from modelc.analysis.stability.hopf import hopf_points
from modelc.spec import Model
from tests.analysis.textbook import twelve

SPECS = Path(__file__).parent.parent / "specs"


def _first_analysis(model: Model) -> float:
    """Time the first call, since later ones reuse its symbolic work."""
    began = time.perf_counter()
    modelc.analyse(model, bounds=dict.fromkeys(model.states, (1, 1000)))
    return time.perf_counter() - began


def analyses() -> list[Result]:
    """The slowest shipped model, and a model of twelve compartments."""
    specs = (modelc.load(spec) for spec in sorted(SPECS.glob("*.py")))
    times = {name: _first_analysis(model) for models in specs for name, model in models.items()}
    slowest = max(times, key=times.__getitem__)
    large = _first_analysis(twelve()[0])
    return [
        Result("analyse the slowest shipped model", times[slowest], " s", slowest, at_most=10),
        Result("analyse 12 compartments", large, " s", "25 parameters", at_most=30),
    ]


def parts() -> dict[str, float]:
    """One part of the analysis at new parameters, as a claim that samples them would call it."""
    model = modelc.load(SPECS / "schistosomiasis.py")["schistosomiasis_reduced"]
    state = modelc.analyse(model).equilibria[-1].closed_form or {}
    variants = itertools.cycle([model.replace(parameters={"sigma": 150 + k}) for k in range(50)])
    calls: dict[str, Callable[[], object]] = {
        "r0_value": lambda: r0_value(next(variants)),
        "find_equilibria": lambda: find_equilibria(next(variants)),
        "stability_at": lambda: stability_at(next(variants), state),
        "hopf_points": lambda: hopf_points(next(variants), state),
    }
    return dict(zip(calls, best_times(*calls.values()), strict=True))


if __name__ == "__main__":
    print(HEADER, *(result.row() for result in analyses()), sep="\n")
    print(*(f"{name}: {spell(seconds)}" for name, seconds in parts().items()), sep="\n")
