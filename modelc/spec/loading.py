"""Running a spec file and collecting its models."""

import builtins
import codecs
import copy
import inspect
import keyword
import linecache
import re
import sys
import traceback
import unicodedata
import uuid
from collections.abc import Mapping
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from modelc.errors import Location, SpecError, suggest, unknown_name
from modelc.files import PathLike
from modelc.spec.locations import locate
from modelc.spec.model import Model

MAX_BYTES = 10_000_000
_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def load(path: PathLike) -> dict[str, Model]:
    """Run the spec at `path` and return its models, keyed by the names of their modules.

    A spec is Python, so loading it runs it. Load only specs that you trust.
    """
    file = Path(path)
    namespace = vars(_Loader(file).run())
    description = inspect.cleandoc(str(namespace.get("__doc__") or ""))
    models: dict[str, Model] = {}
    for suffix, model in _declared_models(namespace, file).items():
        name = module_name(file, suffix)
        if name.casefold() in map(str.casefold, models):
            problem = f"Two models would build the same module, {name}."
            raise SpecError(problem, "Give them clearly different keys.", Location(str(file)))
        models[name] = copy.copy(model)
        vars(models[name])["description"] = model.description or description
    return models


def select(models: Mapping[str, Model], path: PathLike, suffix: str | None) -> dict[str, Model]:
    """Keep the one model of a loaded spec that `suffix` names, or all of them for None."""
    if suffix is None:
        return dict(models)
    for name in (module_name(Path(path), suffix), suffix):
        if name in models:
            return {name: models[name]}
    raise unknown_name("model", suffix, suffixes(models, path))


def suffixes(models: Mapping[str, Model], path: PathLike) -> list[str]:
    """Return the short names by which the models of a loaded spec are chosen."""
    return [name.removeprefix(module_name(Path(path)) + "_") for name in models]


def module_name(file: Path, suffix: str = "") -> str:
    """Return the importable name of the module that a spec's model builds."""
    text = unicodedata.normalize("NFKC", f"{file.stem}_{suffix}" if suffix else file.stem)
    name = "".join(letter if f"a{letter}".isidentifier() else "_" for letter in text)
    usable = name.isidentifier() and not keyword.iskeyword(name) and not name.startswith("__")
    return name if usable else f"model_{name}"


def _declared_models(namespace: Mapping[str, Any], file: Path) -> dict[str, Model]:
    declared = namespace.get("models")
    if declared is None and "model" in namespace:
        declared = {"": namespace["model"]}
    if not isinstance(declared, Mapping) or not declared:
        problem = "The spec defines neither `model` nor a dict `models`."
        remedy = 'End it with model = Model(...), or with models = {"suffix": Model(...), ...}.'
        raise SpecError(problem, remedy, Location(str(file)))
    for suffix, model in declared.items():
        if not isinstance(model, Model):
            what = f"models[{suffix!r}]" if suffix else "`model`"
            problem = f"{what} is a {type(model).__name__}."
            raise SpecError(problem, "It must be a modelc.Model.", Location(str(file)))
    return {str(suffix): model for suffix, model in declared.items()}


def read_bytes(file: Path, kind: str, limit: int) -> bytes:
    """Read a model's file, which messages call a `kind`, unless it has more than `limit` bytes."""
    try:
        with file.open("rb") as stream:
            data = stream.read(limit + 1)
    except OSError as error:
        others = (other for suffix in ("py", "xml") for other in file.parent.glob(f"*.{suffix}"))
        near = suggest(file.name, (other.name for other in others))
        problem = f"Cannot read the {kind}: {error.strerror}."
        raise SpecError(problem, near.strip(), Location(str(file))) from error
    if len(data) > limit:
        raise SpecError(f"The {kind} may hold at most {limit:,} bytes.", "", Location(str(file)))
    return data


def marked_encoding(data: bytes) -> str | None:
    """Return UTF-16 or UTF-32, if the data start with a byte-order mark of theirs."""
    return next((name for mark, name in _WIDE_ENCODINGS.items() if data.startswith(mark)), None)


def read_source(file: Path) -> str:
    """Decode a spec as Python does, and also from UTF-16 or UTF-32 with a byte-order mark."""
    data = read_bytes(file, "spec", MAX_BYTES)
    wide = marked_encoding(data)
    remedy = "Save it as UTF-8."
    try:
        text = re.sub(r"\r\n?", "\n", data.decode(wide)) if wide else decode_source(data)
    except (UnicodeError, SyntaxError) as error:
        lines = data.decode(errors="replace").splitlines()
        line = next((number for number, text in enumerate(lines, 1) if "\ufffd" in text), None)
        raise SpecError("The spec is not UTF-8 text.", remedy, Location(str(file), line)) from error
    if "\0" in text:
        raise SpecError("The spec is not UTF-8 text.", remedy, Location(str(file)))
    return text


class _Loader:
    """One load of a spec, with the specs beside it that it imports.

    They are always run from source and are visible to each other only, so an edit is never missed,
    and neither two folders nor a spec and an installed package can clash over a name.
    """

    def __init__(self, file: Path) -> None:
        self.file = file
        self.modules: dict[Path, ModuleType] = {}

    def run(self) -> ModuleType:
        try:
            return self._execute(self.file)
        except SpecError:
            raise
        except (Exception, SystemExit) as error:
            raise self._explain(error) from error
        finally:
            for module in self.modules.values():
                sys.modules.pop(module.__name__, None)

    def _execute(self, file: Path) -> ModuleType:
        source = read_source(file)
        linecache.cache[str(file)] = (len(source), None, source.splitlines(True), str(file))
        module = ModuleType(f"spec_{uuid.uuid4().hex}")
        self.modules[file] = sys.modules[module.__name__] = module
        own_builtins = {**vars(builtins), "__import__": self._import}
        vars(module).update(__file__=str(file), __builtins__=own_builtins)
        exec(compile(source, str(file), "exec", dont_inherit=True), vars(module))
        return module

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        sibling = self.file.with_name(f"{name}.py")
        importer = (globals or {}).get("__file__")
        if sibling.is_file() and str(sibling) != importer and name not in ("modelc", "sympy"):
            return self.modules.get(sibling) or self._execute(sibling)
        return builtins.__import__(name, globals, locals, fromlist, level)

    def _explain(self, error: BaseException) -> SpecError:
        files = {str(file) for file in self.modules}
        if isinstance(error, SyntaxError) and error.filename in files:
            location = locate(str(error.filename), error.lineno)
            return SpecError(f"SyntaxError: {error.msg}", "A spec must be valid Python.", location)
        frames = [
            f for f in traceback.walk_tb(error.__traceback__) if f[0].f_code.co_filename in files
        ]
        if not frames:
            return SpecError(f"{type(error).__name__}: {error}", "", Location(str(self.file)))
        frame, line = frames[-1]
        remedy = _remedy(error, [*frame.f_globals, *frame.f_locals])
        location = locate(frame.f_code.co_filename, line)
        return SpecError(f"{type(error).__name__}: {error}", remedy, location)


def _interpolates(error: BaseException) -> bool:
    """Whether numpy, scipy or a list failed to look a symbol up among numbers."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    places = [f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}" for frame in frames]
    inside = any(re.match(r"scipy\.interpolate|numpy\..*\.interp$", place) for place in places)
    symbolic = re.search(r"dtype\('O'\)|[Oo]bject|convert expression|Relational", str(error))
    indexed = re.search(r"convert symbols to int|indices must .* not (Symbol|floor)", str(error))
    return bool((inside and symbolic) or indexed)


def _remedy(error: BaseException, names: list[str]) -> str:
    """Return advice on the Python errors that people meet when they write a spec."""
    message = str(error)
    if isinstance(error, NameError):
        near = suggest(error.name or "", names)
        return f"{near}Create each symbol with sympy.symbols, or import the name, before using it."
    if _interpolates(error):
        return "Arrays cannot be read at a symbol. Use modelc.interpolated(times, values)."
    if "truth value of Relational" in message:
        return "Use sympy's Piecewise, Min, Max and & in place of Python's if, min, max and `and`."
    if "convert expression to float" in message or "ufunc" in message:
        return "Use sympy's functions, such as sympy.exp, in place of those of math or numpy."
    if "for ^" in message:
        return "Write powers with **."
    if unexpected := re.search(r"Model.*unexpected keyword argument '(\w+)'", message):
        return f"{suggest(unexpected[1], inspect.signature(Model).parameters)}See help(Model)."
    return "A spec is Python and runs when it is loaded. Correct this line."
