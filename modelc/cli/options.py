"""The arguments that several commands share, and how they are read."""

import contextlib
import re
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from modelc.arguments import initial_label, read_number
from modelc.errors import SpecError, UsageError

if TYPE_CHECKING:
    from modelc.spec import Model


def read_names(texts: list[str] | None) -> list[str]:
    """Read names, repeated or joined by commas. One inside k_{1,2} or k[1,2] is kept."""
    outside = r",(?![^{]*\}|[^\[]*\])"
    parts = (part.strip() for text in texts or () for part in re.split(outside, text))
    return list(filter(None, parts))


def read_pairs(
    texts: list[str] | None, flag: str, form: str = "NAME=VALUE", bare: bool = False
) -> dict[str, str]:
    """Read pairs of this `form`, repeated or joined by commas. With `bare`, NAME is NAME=NAME."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        # In a lone pair a comma belongs to the value, or to a column such as "cases, total".
        lone = text.count("=") == 1 and (not bare or "=" in read_names([text])[-1])
        for part in [text] if lone else read_names([text]):
            name, equals, value = (piece.strip() for piece in part.rpartition("="))
            if not ((equals and name) or bare):
                raise UsageError(f"{flag} {part} has no equals sign: write {form}.")
            if (name := name or value) in pairs:
                raise UsageError(f"{flag} names {name!r} twice.")
            pairs[name] = value
    return pairs


def read_settings(settings: list[str] | None) -> dict[str, float]:
    """Read each --set. A later one for the same name counts."""
    pairs = (pair for text in settings or () for pair in read_pairs([text], "--set").items())
    return {name: read_number(text, f"--set {name}") for name, text in pairs}


def option(
    metavar: str | None, text: str, *flags: str, heading: str | None = None, **more: Any
) -> Any:
    """Declare an option: what stands for its value in the help, its help, and any other flags."""
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=heading, **more)


Text = str | None
Texts = list[str] | None
File = Path | None
Spec = Annotated[Path, typer.Argument(metavar="SPEC", help="A spec, or an SBML file.")]
Specs = Annotated[list[Path], typer.Argument(metavar="SPEC...", help="Specs, or SBML files.")]
Suffix = Annotated[Text, option("SUFFIX", "Pick one of the spec's models.", "--model")]
Settings = Annotated[Texts, option("NAME=VALUE", "Set a parameter or an initial value.", "--set")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Plot = Annotated[Path | None, option("FILE", "Save a plot: .png, .pdf or .svg.")]
EndTime = Annotated[float | None, option("T", "The end time.")]
Rtol = Annotated[float, option(None, "The relative tolerance.")]
Atol = Annotated[float, option(None, "The absolute tolerance.")]
MaxStep = Annotated[float | None, option(None, "The longest step.")]
Method = Annotated[str, option(None, "collocation or pece.")]
Step = Annotated[float | None, option(None, "The step of pece.")]
Workers = Annotated[int | None, option("N", "Threads to use.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")]


def read_range(text: str, flag: str, open_ended: bool = False) -> tuple[Any, Any]:
    """Read LOW:HIGH. If `open_ended`, an end may be left out or infinite, and is then None."""
    if text.count(":") != 1:
        raise UsageError(f"{flag}={text}: write a range as LOW:HIGH, such as 0.1:2.")
    low, high = (
        None if open_ended and end.strip(" +-") in ("", "inf") else read_number(end.strip(), flag)
        for end in text.split(":")
    )
    return low, high


def read_ranges(texts: list[str] | None, flag: str, open_ended: bool = False) -> dict[str, Any]:
    """Read NAME=LOW:HIGH, repeated or joined by commas."""
    pairs = read_pairs(texts, flag, "NAME=LOW:HIGH").items()
    return {name: read_range(text, f"{flag} {name}", open_ended) for name, text in pairs}


def refuse_setting(varied: Collection[str], settings: list[str] | None) -> None:
    """Refuse a name that is given to both --vary and --set."""
    for name in read_settings(settings):
        if name in varied or initial_label(name) in varied:
            raise UsageError(f"{name} is both varied and set. Choose one.")


def chosen_models(
    spec: Path, suffix: str | None = None, settings: list[str] | None = None
) -> dict[str, "Model"]:
    """Load a spec, keep what --model picks (all by default) and apply --set."""
    from modelc.loading import load
    from modelc.spec.loading import select

    with contextlib.redirect_stdout(sys.stderr):  # What a spec prints must not spoil JSON.
        models = select(load(spec), spec, suffix)
    return {name: with_settings(settings, model) for name, model in models.items()}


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
    return name, with_settings(settings, model)


def with_settings(settings: list[str] | None, model: "Model") -> "Model":
    """Apply each --set."""
    return with_named(read_settings(settings), model)


def with_named(values: dict[str, float], model: "Model") -> "Model":
    """Give parameters and states the values of --set."""
    from modelc.spec.model import with_values

    try:
        return with_values(model, *model._names.split(model._names.read(values, "--set")))
    except SpecError as error:
        raise UsageError("--set: {} {}".format(*error.args)) from error


def span_and_times(model: "Model", t_end: float | None, points: int | None) -> tuple[Any, Any]:
    """Apply --t-end, and give the times of --points or None."""
    import numpy as np

    from modelc.runtime.problem import time_span

    span = time_span((model.t_span[0], model.t_span[1] if t_end is None else t_end))
    return span, np.linspace(*span, points) if points else None
