"""The commands that work from the equations: `analyse`, `branches` and `verify`."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

import modelc
from modelc.cli.options import (
    File,
    Json,
    Settings,
    Spec,
    Specs,
    Suffix,
    Text,
    Texts,
    chosen_model,
    chosen_models,
    option,
    read_ranges,
    refuse_setting,
)
from modelc.cli.output import check_outputs, show
from modelc.document import Heading, Line, Notation
from modelc.errors import ModelcError, Note, UsageError

if TYPE_CHECKING:
    from modelc.analysis.subjects import Analysis
    from modelc.spec import Model

Bounds = Annotated[
    Texts,
    option(
        "STATE=LOW:HIGH",
        "Bound a state for the Lipschitz constants. Give all, or none to simulate them.",
        "--bound",
    ),
]

MAX_STEPS = 50_000


def analyse(
    spec: Spec,
    model: Suffix = None,
    settings: Settings = None,
    bounds: Bounds = None,
    as_json: Json = False,
    plot: Annotated[File, option("FILE", "Save a plot of R(t): .png, .pdf or .svg.")] = None,
) -> None:
    """Find equilibria, R0, and local and global stability.

    It also finds Hopf points in a delay, a bounded region and Lipschitz constants.

    Examples:
      modelc analyse flu.py
      modelc analyse flu.py --set beta=0.1 --json
    """
    from modelc.loading import is_sbml

    box = {x: ends for text in bounds or () for x, ends in read_ranges([text], "--bound").items()}
    models = chosen_models(spec, model, settings)
    if plot:
        check_outputs([spec], plot=plot)
        module = modelc.build(chosen_model(spec, model, settings)[1])
        module.plot_rt(module.solve(), plot)
    results = ((name, _analyse(chosen, box)) for name, chosen in models.items())
    if as_json:
        show([], json=dict(results))
        return
    for place, (name, result) in enumerate(results):
        if place:
            print()
        show([Heading(name, 0), *result.document()])
    if is_sbml(spec) and not any(chosen.infected for chosen in models.values()):
        print(f"\nFor R0, name the infected states in a spec: modelc new mine --from {spec}")


def _analyse(model: "Model", box: dict[str, tuple[float, float]]) -> "Analysis":
    if box:
        return modelc.analyse(model, bounds=box)
    try:
        solution = modelc.build(model).solve(max_steps=MAX_STEPS)
    except ModelcError as error:
        result = modelc.analyse(model)
        note = f"Skipped Lipschitz constants, for want of simulated bounds: give --bound. {error}"
        return replace(result, notes=(*result.notes, Note(note, "failed")))
    return modelc.analyse(model, bounds=solution)


def branches(
    spec: Spec,
    vary: Annotated[
        Texts, option("NAME=LOW:HIGH", "A parameter, order or delay. Give two for a map.")
    ] = None,
    model: Suffix = None,
    settings: Settings = None,
    as_json: Json = False,
    plot: Annotated[File, option("FILE", "Save the picture: .png, .pdf or .svg.")] = None,
    state: Annotated[Text, option("NAME", "The state to plot.")] = None,
    against: Annotated[Text, option("R0", "Plot against R0, not the parameter.")] = None,
    csv: Annotated[File, option("FILE", "Write the branches, or a map's curves.")] = None,
) -> None:
    """Follow equilibria through a parameter, to their bifurcations.

    Examples:
      modelc branches flu.py --vary beta=0.05:1 --plot branches.png
      modelc branches flu.py --vary beta=0.05:1 --vary gamma=0.1:0.5 --plot map.png
    """
    if not (ranges := read_ranges(vary, "--vary")):
        raise UsageError("Say what to vary: --vary NAME=LOW:HIGH.")
    view = {key: value for key, value in (("state", state), ("against", against)) if value}
    if view and (not plot or len(ranges) > 1):
        raise UsageError("--state and --against belong to the --plot of one parameter.")
    refuse_setting(ranges, settings)
    _, chosen = chosen_model(spec, model, settings)
    if state:
        chosen._names.find(state, "state")
    check_outputs([spec], csv, plot=plot)
    result = modelc.branches(chosen, ranges)
    draw: Callable[..., object] = result.plot
    show(
        result.document(),
        json=result if as_json else None,
        files=[(csv, result.to_csv), (plot, lambda path: draw(path, **view))],
    )


def verify(specs: Specs, suffix: Suffix = None, as_json: Json = False) -> None:
    """Check the results that specs state.

    It exits with 1 if a verdict is not the expected one.

    Examples:
      modelc new zombie --from zombie
      modelc verify zombie.py
    """
    from modelc import claims
    from modelc.claims.verdicts import checklist, tally
    from modelc.claims.verification import verdicts_on

    models = [
        entry for spec in dict.fromkeys(specs) for entry in chosen_models(spec, suffix).items()
    ]
    if len(dict(models)) < len(models):
        raise UsageError("Two of these specs have models of the same name. Verify them apart.")
    results = {}
    for name, model in models:
        results[name] = verdicts = (claims.verify if len(models) == 1 else verdicts_on)(model)
        if not as_json:
            found = checklist(verdicts) if verdicts else Line("No claims.")
            show([Heading(name, 0), Notation(model.states), found])
            print()
    everything = [verdict for verdicts in results.values() for verdict in verdicts]
    if as_json or everything:
        show([Line(tally(everything))], json=results if as_json else None)
    raise typer.Exit(0 if all(verdict.as_expected for verdict in everything) else 1)
