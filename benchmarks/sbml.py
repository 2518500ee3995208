"""Check the reading of SBML against results that others have computed.

    python -m benchmarks.sbml suite FOLDER [SCOPE or CASE...]
    python -m benchmarks.sbml biomodels FOLDER
    python -m benchmarks.sbml exports [SPEC...]

`suite` takes the semantic cases of the SBML Test Suite: a folder for each, with its model at one or
more levels, its settings and its results. An `index.json` beside them may give each case's scope.
A file is right if every value is within the case's own tolerance.

`biomodels` takes SBML files and a `reference.json` of their species at some times.

`exports` has libroadrunner, of the extra [peers], solve exported models. It cannot solve delays.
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
import sympy as sp

import modelc
from modelc import t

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
    """Print each file that is not right, and the counts by scope. Return whether none is wrong."""
    index = folder / "index.json"
    scopes = json.loads(index.read_text()) if index.exists() else {}
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for case in sorted(path for path in folder.iterdir() if path.is_dir()):
        scope = scopes.get(case.name, {}).get("scope", "all")
        if chosen and not {scope, case.name} & set(chosen):
            continue
        for place, file in enumerate(sorted(case.glob("*-sbml-l[23]v?.xml"), reverse=True)):
            verdict, reason = check_file(file)
            counts[f"{scope}, older level" if place else scope][verdict] += 1
            if verdict != "right":
                print(f"{file.name} ({scope}) {verdict}: {reason}", flush=True)
    print(f"\n| scope | cases | {' | '.join(VERDICTS)} |\n{'|---' * 6}|")
    for scope, count in sorted(counts.items()):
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


def every_feature() -> modelc.Model:
    """Return a model with all that export has to translate, and that other tools can solve."""
    x, y, z, k, a, d, dose = sp.symbols("x y z k alpha d dose")
    rain = modelc.interpolated([0, 1, 2.5, 3], [1, 4, 0, 1], kind="cubic", outside="repeat")
    wave = sp.Heaviside(sp.Mod(t, 2) - 1) + sp.sinc(y) + sp.atan2(x, y - 1) + sp.sign(z) / 9
    return modelc.Model(
        equations={
            modelc.Caputo(a)(x): rain - k**a * x / sp.gamma(a + 1),
            modelc.AtanganaBaleanu(a, 2)(y): wave - y,
            modelc.FractalFractional(modelc.CaputoFabrizio(a), d)(z): sp.Max(x, y) - z,
        },
        parameters={k: 0.7, a: 0.8, d: 1.2, dose: k / 3},
        initial={x: sp.Rational(1, 3), y: dose, z: 1},
        t_span=(2, 12),
        outputs={"total": x + y + z},
        events=[
            modelc.Event(at=[0.55, 1.31], every=1.7, set={x: x + dose}),
            modelc.Event(at=5.65, set={x: x / 2, y: x}),
            modelc.Event(when=z > 2.2, set={k: 2 * k}),
        ],
    )


def exports(specs: list[Path]) -> bool:
    """Print how far libroadrunner is from modelc at order 1, over at most 12 units of time."""
    import roadrunner

    from modelc.sbml.exporting import export

    models = {"every_feature": every_feature()}
    for spec in specs:
        models |= {name: model for name, model in modelc.load(spec).items() if not model.delays}
    worst = 0.0
    for name, model in models.items():
        peer = roadrunner.RoadRunner(export(model, name)[0])
        peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-11, 1e-13
        peer.integrator.maximum_num_steps = 10**6
        start, end = model.t_span
        ids = [rule.getVariable() for rule in _rate_rules(peer.getSBML())]
        times, *theirs = np.array(peer.simulate(0, min(end - start, 12), 41, ["time", *ids])).T
        orders = {x: 1 for op in model.operators for x in op.order.free_symbols}
        module = modelc.build(model)
        ours = module.solve((start, start + times[-1]), parameters=orders, rtol=1e-11, atol=ATOL)
        errors = [
            np.abs(ours(start + times, x.name) - values).max() / (np.abs(values).max() or 1)
            for x, values in zip(model.states, theirs, strict=True)
        ]
        worst = np.max([worst, *errors])
        print(f"{name}: error {np.max(errors):.1e}", flush=True)
    print(f"The largest error is {worst:.1e}.")
    return bool(worst <= 1e-4)


def _rate_rules(text: str) -> list[Any]:
    document = libsbml.readSBMLFromString(text)
    return [rule.clone() for rule in document.getModel().getListOfRules() if rule.isRate()]


if __name__ == "__main__":
    warnings.simplefilter("ignore", modelc.ModelcWarning)
    match sys.argv[1:]:
        case ["suite", place, *wanted]:
            sys.exit(not suite(Path(place), wanted))
        case ["biomodels", place]:
            sys.exit(not biomodels(Path(place)))
        case ["exports", *files]:
            sys.exit(not exports(list(map(Path, files)) or sorted(Path("specs").glob("*.py"))))
    sys.exit(__doc__)
