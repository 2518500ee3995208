"""The arguments that several commands share, and how they are read."""

import contextlib
import re
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modelc.arguments import read_number, refuse_derived
from modelc.errors import SpecError, UsageError, unknown_name

if TYPE_CHECKING:
    from modelc.spec import Model


def read_names(texts: list[str] | None) -> list[str]:
    """Read names, repeated or joined by commas. A comma inside one such as k_{1,2} is kept."""
    parts = (part.strip() for text in texts or () for part in re.split(r",(?![^{]*\})", text))
    return list(filter(None, parts))


def read_pairs(texts: list[str] | None, option: str, bare: bool = False) -> dict[str, str]:
    """Read NAME=VALUE, repeated or joined by commas. With `bare`, NAME means NAME=NAME."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        # A lone pair may name a column such as "cases, total".
        lone = text.count("=") == 1 and "=" in read_names([text])[-1]
        for part in [text] if lone else read_names([text]):
            name, equals, value = (piece.strip() for piece in part.rpartition("="))
            if not (equals or bare):
                raise UsageError(f"{option} {part}: write a name, an equals sign and a value.")
            if (name := name or value) in pairs:
                raise UsageError(f"{option} names {name!r} twice.")
            pairs[name] = value
    return pairs


Spec = Annotated[Path, typer.Argument(metavar="SPEC", help="A spec, or an SBML file.")]
Specs = Annotated[list[Path], typer.Argument(metavar="SPEC...", help="Specs, or SBML files.")]
Suffix = Annotated[
    str | None, typer.Option("--model", metavar="SUFFIX", help="Pick one of the spec's models.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter or an initial value."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def read_setting(setting: str) -> tuple[str, float]:
    """Read the NAME=VALUE of a --set."""
    name, equals, text = (part.strip() for part in setting.rpartition("="))
    if not equals:
        raise UsageError(f"--set {setting}: write NAME=VALUE.")
    return name, read_number(text, f"--set {name}")


def read_range(text: str, option: str) -> tuple[float, float]:
    """Read LOW:HIGH."""
    if text.count(":") != 1:
        raise UsageError(f"{option}={text}: write a range as LOW:HIGH, such as 0.1:2.")
    low, high = (read_number(end.strip(), option) for end in text.split(":"))
    return low, high


def refuse_setting(varied: Collection[str], settings: list[str] | None) -> None:
    """Refuse a name that is given to both --vary and --set."""
    for setting in settings or ():
        name = setting.rpartition("=")[0].strip()
        if name in varied or f"{name}(0)" in varied:
            raise UsageError(f"{name} is both varied and set. Choose one.")


def refuse_overwriting(inputs: list[Path], *outputs: Path | None) -> None:
    """Refuse an output file that is one of the command's inputs, or another of its outputs."""
    taken = {file.resolve() for file in inputs}
    for file in filter(None, outputs):
        if file.resolve() in taken:
            raise UsageError(
                f"This command already uses {file}. Choose another name for the output."
            )
        taken.add(file.resolve())


def chosen_models(
    spec: Path, suffix: str | None = None, settings: list[str] | None = None
) -> dict[str, "Model"]:
    """Load a spec, keep what --model picks (all by default) and apply --set."""
    from modelc.loading import load
    from modelc.spec.loading import select

    with contextlib.redirect_stdout(sys.stderr):  # What a spec prints must not spoil JSON.
        models = select(load(spec), spec, suffix)
    return {
        name: with_settings(settings, model) if settings else model
        for name, model in models.items()
    }


def chosen_model(
    spec: Path, suffix: str | None = None, settings: list[str] | None = None
) -> tuple[str, "Model"]:
    """Do as `chosen_models`, for a command that works on exactly one model."""
    from modelc.spec.loading import suffixes

    models = chosen_models(spec, suffix)
    if len(models) > 1:
        choices = ", ".join(suffixes(models, spec))
        raise UsageError(f"{spec} has several models. Pick one with --model: {choices}.")
    ((name, model),) = models.items()
    return name, with_settings(settings, model) if settings else model


def with_settings(settings: list[str], model: "Model") -> "Model":
    """Apply each --set."""
    changes: dict[str, dict[str, float]] = {"parameters": {}, "initial": {}}
    for setting in settings:
        name, value = read_setting(setting)
        refuse_derived([name], model.derived)
        if name not in model.parameters and name not in model.initial:
            known = [symbol.name for symbol in (*model.parameters, *model.states)]
            raise unknown_name("parameter or state", name, known)
        field = "parameters" if name in model.parameters else "initial"
        changes[field][name] = value
    try:
        return model.replace(**changes)
    except SpecError as error:
        raise UsageError("--set: {} {}".format(*error.args)) from error
