"""`modelc verify`."""

import typer

from modelc.cli.options import Json, Specs, Suffix, chosen_models
from modelc.cli.output import show
from modelc.document import Heading, Line, Notation
from modelc.errors import UsageError


def verify(specs: Specs, suffix: Suffix = None, as_json: Json = False) -> None:
    """Check the results that specs state.

    It exits with 1 if a verdict is not the expected one.

    Examples:
      modelc new zombie --from zombie
      modelc verify zombie.py
    """
    from modelc import claims
    from modelc.claims.driver import verdicts_on
    from modelc.claims.verdicts import checklist, tally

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
