"""How sweeps scale over cores, and what the plague paper's long runs cost.

python -m benchmarks.studies
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import modelc
from benchmarks.timing import HEADER, Result, best_times, spell
from generated import plague_p1, plague_p2

_SPEC = Path(__file__).parent.parent / "specs" / "plague.py"


def two_cores() -> list[Result]:
    """The same runs on one thread and on two."""
    orders, quiet = np.linspace(0.95, 0.99, 40), {"progress": False}
    studies = {
        "a sweep of p1 to t = 500": partial(modelc.sweep, plague_p1, {"alpha": orders}, (0, 500)),
        "p1's diagram": partial(modelc.bifurcation, plague_p1, "alpha", orders, "x3"),
    }
    results = []
    for name, study in studies.items():
        one, two = best_times(*(partial(study, workers=n, **quiet) for n in (1, 2)), rounds=5)
        work, detail = f"{name}, 40 orders: two threads over one", f"{spell(two)} and {spell(one)}"
        results.append(Result(work, one / two, "× as fast", detail, at_least=1.8))
    return results


def one_command() -> list[Result]:
    """The whole command, from starting Python to the saved picture."""
    command = [sys.executable, "-m", "modelc", "sweep", str(_SPEC), "--model", "p1"]
    command += ["--vary", "alpha=0.95:0.99:200", "--bifurcation", "x3"]
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
        (seconds,) = best_times(run, rounds=2)
    work = "`modelc sweep`: p1's diagram at 200 orders"
    return [Result(work, seconds, " s", "the whole command", at_most=20)]


def main() -> None:
    print(HEADER)
    for measure in (two_cores, one_command):
        print(*(result.row() for result in measure()), sep="\n", flush=True)
    spectrum = partial(modelc.lyapunov_exponents, plague_p2, (0, 500))
    solve = partial(plague_p2.solve, (0, 500), t_eval=[500])
    times = best_times(solve, spectrum, partial(spectrum, method="restart"))
    print(
        "\np2 to t = 500: a solve {}; its exponents {}, or by restarts {}".format(
            *map(spell, times)
        )
    )


if __name__ == "__main__":
    main()
