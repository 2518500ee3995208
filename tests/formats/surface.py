"""What programs can rely on: arguments, flags and JSON keys, each as an item of some subject.

released.txt holds a line for each subject. `python -m tests.formats.surface` adds what is new to
it, and never takes anything out. "2.data" is the second positional argument, "level=0.95" has a
default, and NAME stands for a name from the model or the data.
"""

import contextlib
import functools
import importlib
import inspect
import json
import re
import tempfile
from pathlib import Path

import numpy as np
import typer

import modelc
from modelc.cli import app
from modelc.runtime import rolled, special
from tests.helpers import SPECS, invoke

HERE = Path(__file__).parent
RELEASED, SPEC = HERE / "released.txt", HERE / "spec_2_studies.py"
PACKAGES = ("modelc", "modelc.control", "modelc.claims", "modelc.runtime")
HIDDEN = ("self", "location")
NEVER_CALLED = ("Certificate", "Solution", "Verdict", "t")
OWN_NAMES = re.compile(r"\b(S|I|R|N|R0|k\d|beta|gamma|mu|u|alpha|ill|North|South|sir|spec_\w+)\b")
IN_A_MODULE = "solve rhs jacobian delay_jacobians r0 r0_periods rt plot_rt"
IN_A_SOLUTION = "__call__ plot to_csv to_dataframe"
FIT = "cases.csv --free gamma --observe ill=I --starts 1 --no-profiles"
RUNS = {
    "analyse": "",
    "analyse (closed)": "",  # It has a continuum and a conserved total.
    "verify": "",
    "branches": "--vary beta=0.2:2",
    "branches (a map)": "--vary beta=0.2:2 --vary gamma=0.3:0.5",
    "sensitivity": "--vary beta=0.8:1.2 --vary gamma --samples 64",
    "optimise": "--strategies",
    "fit": f"{FIT} --free alpha --by town --each beta --forecast 2 --bands S",
    "fit (compared)": f"{FIT} --where town=North --compare",
}


def _with_default(name, default):
    is_plain = default is None or type(default) in (bool, int, float, str, tuple)
    return f"{name}={default!r}".replace(" ", "") if is_plain else name


def _arguments(function):
    arguments = [x for x in inspect.signature(function).parameters.values() if x.name not in HIDDEN]
    for place, argument in enumerate(arguments, 1):
        position = f"{place}." * (argument.kind <= argument.POSITIONAL_OR_KEYWORD)
        stars = {argument.VAR_POSITIONAL: "*", argument.VAR_KEYWORD: "**"}.get(argument.kind)
        yield stars or _with_default(position + argument.name, argument.default)


def signatures():
    """The public callables, and those that stored modules call."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        called = (name for name in module.__all__ if name not in NEVER_CALLED)
        found |= {f"{package}.{name}": getattr(module, name) for name in called}
    found["modelc.runtime.System"] = modelc.runtime.System.__init__
    for name in ("Table", "Chain", "keyed", "borrow", "release"):
        found[f"modelc.runtime.rolled.{name}"] = getattr(rolled, name)
    built = modelc.build(*modelc.load(SPEC).values())
    found |= {f"module.{name}": getattr(built, name) for name in IN_A_MODULE.split()}
    found |= {f"solution.{name}": getattr(modelc.Solution, name) for name in IN_A_SOLUTION.split()}
    items = {
        name: list(_arguments(thing))
        for name, thing in found.items()
        if not (inspect.isclass(thing) and issubclass(thing, Exception))
    }
    defined = vars(special).items()
    items["modelc.runtime.special"] = [
        name for name, x in defined if getattr(x, "__module__", "") == special.__name__
    ]
    return {name: [x for x in entries if x[0] != "_"] for name, entries in items.items()}


def flags():
    """Each command's arguments and options."""

    def items(command):
        for place, option in enumerate(command.params, 1):
            if option.param_type_name == "argument":
                yield f"{place}.{option.metavar}"
            else:
                default = option.default if option.default is not None else ...
                yield from (_with_default(flag, default) for flag in option.opts)
                yield from option.secondary_opts

    commands = typer.main.get_command(app).commands
    return {f"modelc {name}": list(items(command)) for name, command in commands.items()}


def _keys(value, path, found):
    if isinstance(value, dict):
        for key, entry in value.items():
            name = OWN_NAMES.sub("NAME", key)
            found.setdefault(path, {})[name] = None
            _keys(entry, f"{path}.{name}", found)
    elif isinstance(value, list):
        for entry in value:
            _keys(entry, f"{path}[]", found)


def json_keys():
    """The keys of each object that `--json` prints, by its path."""
    t, built = np.arange(1, 11), modelc.build(*modelc.load(SPEC).values())
    rows, found = ["day,town,ill"], {}
    for town, beta in (("North", 1), ("South", 1.5)):
        ill = built.solve(parameters={"beta": beta})(t, "I") * (1 + 0.01 * (-1) ** t)
        rows += [f"{day},{town},{value}" for day, value in zip(t, ill, strict=True)]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("cases.csv").write_text("\n".join(rows), "utf-8")
        for name, options in RUNS.items():
            spec = SPECS / "sir.py" if "closed" in name else SPEC
            result = invoke(name.split()[0], spec, *options.split(), "--json")
            assert result.code == 0, result
            _keys(json.loads(result.out), f"JSON of {name.removesuffix(' (closed)')} ", found)
    return {path.strip(): list(keys) for path, keys in found.items() if list(keys) != ["NAME"]}


@functools.cache
def current():
    return signatures() | flags() | json_keys()


def released():
    lines = (line.partition(":") for line in RELEASED.read_text("utf-8").splitlines())
    return {subject: items.split() for subject, _, items in lines}


def lacking(wanted, offered):
    """Return what `offered` lacks. An argument may gain a default, or a position."""

    def forms(item):
        name = item.partition(".")[2] if item[0].isdigit() else item
        return {item, name, item.partition("=")[0], name.partition("=")[0]}

    gaps = {subject: ["all"] for subject in wanted if subject not in offered}
    for subject in wanted.keys() & offered.keys():
        known = set().union(*map(forms, offered[subject]))
        if missing := [item for item in wanted[subject] if item not in known]:
            gaps[subject] = missing
    return gaps


if __name__ == "__main__":
    pinned = released()
    for subject, missing in lacking(current(), pinned).items():
        pinned[subject] = pinned[subject] + missing if subject in pinned else current()[subject]
    text = "".join(" ".join([f"{subject}:", *pinned[subject]]) + "\n" for subject in sorted(pinned))
    RELEASED.write_text(text, "utf-8")
