"""Check the reading of SBML against results that others have computed.

    python -m benchmarks.sbml suite FOLDER [SCOPE or CASE...]
    python -m benchmarks.sbml biomodels FOLDER

`suite` takes the semantic cases of the SBML Test Suite: a folder for each, with its model at one or
more levels, its settings and its results. An `index.json` beside them may give each case's scope.
A case is right only if every file of it is, at every time, within the case's own tolerance.

`biomodels` takes SBML files and a `reference.json` of their species at some times.
"""

import csv
import json
import sys
import warnings
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import libsbml
import numpy as np

import modelc

RTOL, ATOL = 1e-9, 1e-14
VERDICTS = ("right", "refused", "stopped", "wrong")  # A solve that stops gives an error too.


def solve(model: modelc.Model, times: np.ndarray) -> dict[str, np.ndarray]:
    """Return each state, output and parameter at the times."""
    solution = modelc.build(model).solve((0, times[-1]), t_eval=times, rtol=RTOL, atol=ATOL)
    constants = {x.name: np.full(times.size, float(v)) for x, v in model.parameters.items()}
    return constants | {name: solution[name] for name in solution.states + solution.outputs}


def _in_asked_units(
    name: str, values: dict[str, np.ndarray], sbml: Any, settings: dict[str, list[str]]
) -> np.ndarray:
    """Convert a species to an amount or a concentration, as the settings ask."""
    species = sbml.getSpecies(name)
    if species is None or species.getCompartment() not in values:
        return values[name]
    size, is_amount = values[species.getCompartment()], species.getHasOnlySubstanceUnits()
    if name in settings["amount"] and not is_amount:
        return values[name] * size
    return values[name] / size if name in settings["concentration"] and is_amount else values[name]


def check_file(file: Path) -> tuple[str, str]:
    """Return the verdict on one file of a case, and the reason if it is not right."""
    stem = file.parent / file.parent.name
    lines = (line.partition(":") for line in Path(f"{stem}-settings.txt").read_text().splitlines())
    settings = {key: [x.strip() for x in text.split(",") if x.strip()] for key, _, text in lines}
    with Path(f"{stem}-results.csv").open() as stream:
        header, *rows = (row for row in csv.reader(stream) if row)
    times, *columns = np.array(rows, float).T
    try:
        (model,) = modelc.load(file).values()
        values = solve(model, times)
    except modelc.SolverError as error:
        return "stopped", str(error)
    except modelc.ModelcError as error:
        return "refused", str(error.args[0])
    document = libsbml.readSBMLFromFile(str(file))
    if document.getPlugin("comp"):
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        document.convert(options)
    absolute, relative = (float(settings[key][0]) for key in ("absolute", "relative"))
    for name, expected in zip(map(str.strip, header[1:]), columns, strict=True):
        if name not in values:
            return "wrong", f"{name} is missing"
        found = _in_asked_units(name, values, document.getModel(), settings)
        close = np.isclose(found, expected, relative, absolute, equal_nan=True)
        for k in np.flatnonzero(~close):
            return "wrong", f"{name}({times[k]:g}) is {found[k]:.8g}, not {expected[k]:.8g}"
    return "right", ""


def suite(folder: Path, chosen: list[str]) -> bool:
    """Print each case that is not right, and the counts by scope. Return whether none is wrong."""
    index = folder / "index.json"
    scopes = json.loads(index.read_text()) if index.exists() else {}
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for case in sorted(path for path in folder.iterdir() if path.is_dir()):
        scope = scopes.get(case.name, {}).get("scope", "all")
        if chosen and not {scope, case.name} & set(chosen):
            continue
        results = [(*check_file(file), file.name) for file in case.glob("*-sbml-l[23]v?.xml")]
        verdict, reason, name = max(results, key=lambda result: VERDICTS.index(result[0]))
        counts[scope][verdict] += 1
        if verdict != "right":
            print(f"{name} ({scope}) {verdict}: {reason}", flush=True)
    print(f"\n| scope | cases | {' | '.join(VERDICTS)} |\n{'|---' * 6}|")
    for scope, count in counts.items():
        print(f"| {scope} | {count.total()} | {' | '.join(str(count[v]) for v in VERDICTS)} |")
    return not any(count["wrong"] for count in counts.values())


def biomodels(folder: Path) -> bool:
    """Print each model's largest error, as a share of the species' own largest value."""
    worst = 0.0
    for name, reference in json.loads((folder / "reference.json").read_text()).items():
        (model,) = modelc.load(folder / f"{name}.xml").values()
        values = solve(model, np.array(reference["t"]))
        errors = [
            np.abs(values[x] - expected).max() / (np.abs(expected).max() or 1)
            for x, expected in reference["species"].items()
        ]
        worst = np.max([worst, *errors])
        print(f"{name}: {len(model.states)} states, error {np.max(errors):.1e}", flush=True)
    print(f"The largest error is {worst:.1e}.")
    return bool(worst <= 1e-4)


if __name__ == "__main__":
    warnings.simplefilter("ignore", modelc.ModelcWarning)
    match sys.argv[1:]:
        case ["suite", place, *wanted]:
            sys.exit(not suite(Path(place), wanted))
        case ["biomodels", place]:
            sys.exit(not biomodels(Path(place)))
    sys.exit(__doc__)
