"""Long runs, and many of them: sweeps, bifurcation diagrams and Lyapunov exponents."""

from contextlib import closing
from pathlib import Path

from modelc.errors import UsageError, warn
from modelc.files import PathLike
from modelc.studies.behaviour import Behaviour
from modelc.studies.bifurcation_diagrams import Bifurcation, bifurcation, classify, phase_portrait
from modelc.studies.journal import Journal
from modelc.studies.lyapunov import LyapunovExponents, lyapunov_exponents
from modelc.studies.sweeps import Sweep, sweep


def load_sweep(path: PathLike) -> Sweep | Bifurcation:
    """Return the result that `sweep` or `bifurcation` kept in its `output` file.

    It needs neither the model nor the call, and solves nothing. Runs that were never done count as
    failed, or in a diagram as undecided, and a warning says how many there are.
    """
    if not Path(path).exists():
        raise UsageError(f"Cannot read {path}: there is no such file.")
    with closing(Journal(Path(path))) as journal:
        table = journal.read()
    try:
        result = Sweep(table) if table.settings["kind"] == "sweep" else Bifurcation(table)
    except (LookupError, TypeError, ValueError) as error:
        raise UsageError(f"{path} is damaged: its settings do not describe its runs.") from error
    if not table.done.all():
        message = f"{path} holds only {table.done.sum()} of its {table.done.size} runs."
        warn(message, stacklevel=2)
    return result
