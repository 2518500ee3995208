"""`modelc verify`."""

import json
import shutil
import textwrap
from collections import Counter
from typing import TYPE_CHECKING

import typer

from modelc.cli.options import Json, Specs, Suffix, chosen_models
from modelc.errors import UsageError

if TYPE_CHECKING:
    from modelc.claims import Verdict


def verify(specs: Specs, suffix: Suffix = None, as_json: Json = False) -> None:
    """Check the results that specs state. Exit with 1 if a verdict is not the expected one."""
    from modelc import claims

    models = [
        entry for spec in dict.fromkeys(specs) for entry in chosen_models(spec, suffix).items()
    ]
    if len(dict(models)) < len(models):
        raise UsageError("Two of these specs have models of the same name. Verify them apart.")
    results = {}
    for name, model in models:
        results[name] = verdicts = claims.verify(model)
        if not as_json:
            print(f"{name}\n{'=' * len(name)}\n")
            print("\n\n".join(map(_describe, verdicts)) or "No claims.", end="\n\n", flush=True)
    everything = [verdict for verdicts in results.values() for verdict in verdicts]
    unexpected = sum(not verdict.as_expected for verdict in everything)
    if as_json:
        data = {name: [verdict.to_dict() for verdict in found] for name, found in results.items()}
        print(json.dumps(data, indent=2, allow_nan=False))
    elif everything:
        counts = Counter(verdict.verdict for verdict in everything).most_common()
        tally = ", ".join(f"{kind}: {count}" for kind, count in counts)
        print(f"{tally}. {f'Not as expected: {unexpected}' if unexpected else 'All as expected'}.")
    raise typer.Exit(1 if unexpected else 0)


def _describe(verdict: "Verdict") -> str:
    remark = "" if verdict.verdict == "holds" else ", as expected"
    if not verdict.as_expected:
        remark = f", NOT AS EXPECTED (the spec expects: {verdict.expected})"
    values = (verdict.counterexample or {}).items()
    rows = {
        "stated": verdict.stated,
        "computed": verdict.computed,
        "at": ", ".join(f"{name}={value:.10g}" for name, value in values),
        "verdict": f"{verdict.verdict} ({verdict.method}){remark}",
        "correction": verdict.correction,
    }
    width = max(60, min(shutil.get_terminal_size().columns, 120))
    lines = (
        textwrap.fill(text, width, initial_indent=f"  {label:12}", subsequent_indent=" " * 14)
        for label, text in rows.items()
        if text
    )
    return "\n".join([verdict.title + (f" [{verdict.source}]" if verdict.source else ""), *lines])
