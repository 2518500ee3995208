"""How long a report takes, beside `analyse` and `verify` of the same spec.

python -m benchmarks.report [SPEC...]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.analysis import SPECS
from benchmarks.timing import HEADER, Result, spell


def _seconds(*arguments: object) -> float:
    """Return the CPU time of a command in a new process, once the solver's parts are compiled."""
    command = [sys.executable, "-m", "modelc", *map(str, arguments)]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    for _ in range(2):
        before = os.times()
        done = subprocess.run(command, env=environment, capture_output=True, check=False)
        after = os.times()
        if done.returncode > 1:  # 1 is a claim that fails.
            sys.exit(done.stderr.decode())
        if b"compiling the solver" not in done.stderr:
            break
    return sum(after[2:4]) - sum(before[2:4])


def cost(spec: Path) -> Result:
    """The report comes first, so it pays for building a model that is new."""
    with tempfile.TemporaryDirectory() as folder:
        ours = _seconds("report", spec, "-o", Path(folder) / "report.html")
    base = _seconds("analyse", spec) + _seconds("verify", spec)
    work = f"`modelc report` of {spec.stem}, over `analyse` and `verify`"
    return Result(work, ours / base, "×", f"{spell(ours)} and {spell(base)}", at_most=2)


def shipped() -> list[Result]:
    """Each spec that comes with modelc."""
    return [cost(spec) for spec in sorted(SPECS.glob("*.py"))]


if __name__ == "__main__":
    print(HEADER)
    for name in sys.argv[1:] or sorted(SPECS.glob("*.py")):
        print(cost(Path(name)).row(), flush=True)
