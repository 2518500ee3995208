"""libsbml's check of a document, within a limit of time.

That check takes minutes on some small files, such as long chains of rules, and cannot be
interrupted. So all but the smallest files are checked by running this module as a program.
"""

import faulthandler
import json
import signal
import subprocess
import sys
from typing import Any, NamedTuple

import libsbml

_LONGEST_CHECKED = 2001  # Values and conditions: the 1,000 pieces that a model may have.
DESCRIPTIVE_PACKAGES = ("groups", "layout", "render")
_CHECKED = (
    libsbml.LIBSBML_CAT_IDENTIFIER_CONSISTENCY,
    libsbml.LIBSBML_CAT_GENERAL_CONSISTENCY,
    libsbml.LIBSBML_CAT_MATHML_CONSISTENCY,
)
_UNCHECKED = (
    libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,  # SBML converts no units, so they change no number.
    libsbml.LIBSBML_CAT_MODELING_PRACTICE,
    libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
    libsbml.LIBSBML_CAT_OVERDETERMINED_MODEL,  # It concerns algebraic rules, which are refused.
)
# The numbers of the faults that change no result.
_COSMETIC = {
    *(*range(10401, 10405), *range(10801, 10806)),  # In annotations and notes
    *(*range(10311, 10314), *range(20401, 20422)),  # In units
    *(10307, 10308, 10309),  # In metaids and sboTerms
    *(20203, 21103, 21123, 21121, 21131),  # Empty lists, and modifiers that are not listed
}


class Fault(NamedTuple):
    """Why a document is not valid."""

    line: int
    summary: str
    detail: str


def logged_fault(document: Any) -> Fault | None:
    """Return the first error in libsbml's log that could change a result."""
    for error in map(document.getError, range(document.getNumErrors())):
        cosmetic = error.getErrorId() in _COSMETIC or error.getPackage() in DESCRIPTIVE_PACKAGES
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not cosmetic:
            detail = error.getMessage().strip().splitlines()[-1].strip()
            return Fault(error.getLine(), error.getShortMessage().rstrip("."), detail[:500])
    return None


def find_fault(document: Any) -> Fault | None:
    """Run the checks, one category at a time: after a cosmetic fault, libsbml skips the rest."""
    document = _without_tables(document)
    for check in _CHECKED:
        for category in (*_CHECKED, *_UNCHECKED):
            document.setConsistencyChecks(category, category == check)
        document.getErrorLog().clearLog()
        document.checkConsistency()
        if fault := logged_fault(document):
            return fault
    return None


def _without_tables(document: Any) -> Any:
    """Return a copy in which functions of very many pieces are constant.

    Such a function is an exported table, which modelc reads from the annotation and never calls.
    The time to check it grows with the square of its length.
    """
    copy = document.clone()
    for function in copy.getModel().getListOfFunctionDefinitions():
        if (body := function.getBody()) and body.getNumChildren() > _LONGEST_CHECKED:
            names = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
            function.setMath(libsbml.parseL3Formula(f"lambda({', '.join([*names, '0'])})"))
    return copy


def find_fault_within(seconds: float, text: str) -> Fault | None:
    """Check a document in another process. Raise ChildProcessError if that does not finish."""
    command = [sys.executable, "-P", __file__, str(seconds)]
    data = text.encode(errors="replace")
    done = subprocess.run(command, input=data, capture_output=True, check=False)
    if done.returncode:
        raise ChildProcessError(done.returncode)
    found = json.loads(done.stdout.splitlines()[-1])
    return Fault(*found) if found else None


def _main(seconds: float) -> None:
    document = libsbml.readSBMLFromString(sys.stdin.buffer.read().decode())
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_PROF, seconds)  # Its signal ends the process.
    else:  # Windows has no timer of CPU time.
        faulthandler.dump_traceback_later(3 * seconds, exit=True)
    print(json.dumps(find_fault(document)))


if __name__ == "__main__":
    _main(float(sys.argv[1]))
