"""From a file to a valid SBML document with one flat model. Nothing is run or fetched."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from modelc import limits
from modelc.errors import Location, SpecError, warn
from modelc.sbml.validity import (
    DESCRIPTIVE_PACKAGES,
    Fault,
    find_fault,
    find_fault_within,
    logged_fault,
)
from modelc.spec.entries import MAX_TERMS
from modelc.spec.loading import marked_encoding, read_bytes

MAX_BYTES = 50_000_000
MAX_NESTING = 200
MAX_ARGUMENTS = 2000  # Of one operation. libsbml nests them, and then recurses.
MAX_PIECES = 10_000  # In a function, as an exported table is. Elsewhere a spec's limit holds.
MAX_CALL_DEPTH = 30
MAX_CALLS = 10_000  # That one call of a function leads to.
MAX_PARTS = 30_000  # Ids and formulas, also once submodels are written out. Checking is quadratic.

_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")
_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b", b"BZh", b"\xfd7zXZ")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d")
_HARMLESS = ("comp", *DESCRIPTIVE_PACKAGES)
_QUICK_ELEMENTS, _QUICK_FORMULAS = 3000, 30  # No such file is slow to check.
_WHOLE, _REAL = r"[-+]?\d+", r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|(?i:inf|infinity|nan))"
_NUMBERS = {  # libsbml would read 1,5 as 1, without a word.
    "real": _REAL,
    "integer": rf"{_WHOLE}(\.0*)?",
    "e-notation": rf"{_REAL}\s*<sep>\s*{_WHOLE}",
    "rational": rf"{_WHOLE}\s*<sep>\s*{_WHOLE}",
}


@dataclass
class Source:
    """An SBML file, for pointing at its lines."""

    file: str
    lines: list[str]
    size: float = 0.0  # Its ids and formulas, and a fortieth of its elements.

    def at(self, line: int) -> Location:
        """Return a line, with as much of its text as a message can show."""
        if not 1 <= line <= len(self.lines):
            return Location(self.file)
        text = "".join(filter(str.isprintable, self.lines[line - 1][:400])).strip()
        return Location(self.file, line, text if len(text) <= 160 else f"{text[:157]}...")

    def error(self, element: Any, problem: str, remedy: str = "") -> SpecError:
        """Make the error for one of libsbml's elements."""
        return SpecError(problem, remedy, self.at(element.getLine()))

    def warn(self, element: Any, message: str) -> None:
        """Warn of one of libsbml's elements."""
        warn(f"{self.file}:{element.getLine()}: {message}")


def read_text(file: Path) -> str:
    """Decode a file by its byte-order mark, or else as it declares."""
    data = read_bytes(file, "SBML file", MAX_BYTES)
    where = Location(str(file))
    if data.startswith(_ARCHIVES):
        raise SpecError("This is an archive.", "Unpack it, and give the SBML file in it.", where)
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", data)
    encoding = declared[1].decode() if declared else "utf-8"
    if re.match(r"utf-?(16|32)", encoding, re.IGNORECASE):  # Then it could not have been read.
        encoding = "utf-8"
    encoding = marked_encoding(data) or ("utf-8-sig" if data[:3] == b"\xef\xbb\xbf" else encoding)
    try:
        return re.sub(r"\r\n?", "\n", data.decode(encoding))
    except (UnicodeError, LookupError) as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        problem = f"The file is not text in the encoding {encoding}."
        remedy = "Save it as UTF-8, and let its first line declare that."
        raise SpecError(problem, remedy, Location(str(file), line)) from None


def open_document(text: str, file: str) -> tuple[Any, Source]:
    """Return libsbml's document, checked and flattened."""
    source = Source(file, text.split("\n"))
    old = _DECLARATION.match(text)  # The new one must leave the lines as they are numbered.
    body = "\n" * old[0].count("\n") + text[old.end() :] if old else text
    text = f'<?xml version="1.0" encoding="UTF-8"?>{body}'
    scan = _Scan(source)
    scan.run(text)
    document = libsbml.readSBMLFromString(text)
    _refuse(logged_fault(document), source)
    if document.getLevel() < 2:
        problem = "This is SBML of level 1, and modelc reads levels 2 and 3."
        raise source.error(document, problem, "Convert it with libsbml or COPASI.")
    if document.getModel() is None:
        raise source.error(document, "The file holds no model.")
    parts = document.getPlugin("comp")
    models = [document.getModel(), *(parts.getListOfModelDefinitions() if parts else ())]
    for model in models:
        _bound_calls(model, source)
    flattened = _bound_submodels(models, source) if parts else 0
    source.size = max(scan.parts, flattened) + scan.elements / 40
    if scan.formulas <= _QUICK_FORMULAS and max(scan.elements, 30 * flattened) <= _QUICK_ELEMENTS:
        _refuse(find_fault(document), source)
    else:
        seconds = limits.seconds("checking SBML") * (1 + source.size / 500)
        try:
            _refuse(find_fault_within(seconds, text), source)
        except ChildProcessError:
            problem = f"libsbml did not finish checking the file in {seconds:.0f} s, the limit."
            raise source.error(document, problem, "Shorten its longest chains of rules.") from None
    if parts:
        _flatten(document, source)
    return document, source


@dataclass
class _Element:
    """An element that is open. libsbml nests the terms of a sum in pairs, which `depth` counts."""

    name: str
    children: int = 0
    depth: int = 0


class _Scan:
    """A first pass over the XML, for what must not reach libsbml."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.open: list[_Element] = []
        self.parts = self.formulas = self.elements = 0
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.parser.StartElementHandler = self._enter
        self.parser.EndElementHandler = self._leave
        self.parser.CharacterDataHandler = self._characters
        self.number: list[str] = []  # The type and the text of the <cn> that is open.

    def run(self, text: str) -> None:
        try:
            self.parser.Parse(text.encode(errors="replace"), True)
        except expat.ExpatError as error:
            kind = "not well-formed XML" if self.open else "not SBML"
            problem = f"The file is {kind}: {expat.ErrorString(error.code)}."
            remedy = "It may be cut short." if self.open else "An SBML file is XML."
            raise SpecError(problem, remedy, self.source.at(error.lineno)) from None

    def _error(self, problem: str, remedy: str = "") -> SpecError:
        return SpecError(problem, remedy, self.source.at(self.parser.CurrentLineNumber))

    def _doctype(self, name: str, *_: Any) -> None:
        if name.lower() == "html":
            raise self._error("This is a web page, not SBML.", "Download the model's own file.")
        problem = "The file has a DOCTYPE. SBML needs none, and modelc expands no entities."
        raise self._error(problem, "Delete it, and write out any entity that it defines.")

    def _enter(self, qualified: str, attributes: dict[str, str]) -> None:
        namespace, _, name = qualified.rpartition(" ")
        if not self.open and name != "sbml":
            raise self._error(f"The file is not SBML: it starts with <{name}>, not <sbml>.")
        package = _PACKAGE.fullmatch(namespace)
        if package and not self._in_annotation():
            if package[1] not in _HARMLESS:
                problem = f"<{name}> is of the SBML package {package[1]}, which modelc cannot use."
                raise self._error(problem, "It reads models of reactions, rules and events.")
            if name == "externalModelDefinition":
                problem = "An external model definition names another file, which is not fetched."
                raise self._error(problem, "Flatten the model with libsbml first.")
        self.elements += 1
        self.formulas += name == "math"
        self.parts += name == "math" or "id" in attributes
        if self.parts > MAX_PARTS:
            raise self._error(
                f"The file has over {MAX_PARTS:,} ids and formulas, which is the limit."
            )
        if len(self.open) >= MAX_NESTING:
            raise self._error(f"Elements are nested over {MAX_NESTING} deep, which is the limit.")
        if self.open:
            self._count_child(self.open[-1])
        if name == "sbml":
            self._check_required(attributes)
        if name == "cn" and not self._in_annotation():
            self.number = [attributes.get("type", "real")]
        elif name == "sep":
            self._characters("<sep>")
        self.open.append(_Element(name))

    def _count_child(self, parent: _Element) -> None:
        parent.children += 1
        if parent.name == "apply" and parent.children > MAX_ARGUMENTS + 1:
            raise self._error(f"An operation may have at most {MAX_ARGUMENTS:,} arguments.")
        if parent.name == "piecewise":
            limit = MAX_PIECES if self.open[-2].name == "lambda" else MAX_TERMS
            if parent.children > limit:
                raise self._error(f"A piecewise formula may have at most {limit:,} pieces.")

    def _in_annotation(self) -> bool:
        return any(outer.name == "annotation" for outer in self.open)

    def _characters(self, text: str) -> None:
        if self.number:
            self.number.append(text)

    def _leave(self, _: str) -> None:
        closed = self.open.pop()
        depth = closed.depth + (closed.children if closed.name == "apply" else 0)
        if depth > 2 * MAX_ARGUMENTS:
            raise self._error(
                f"Operations within each other may have {2 * MAX_ARGUMENTS:,} arguments in all."
            )
        if self.open:
            self.open[-1].depth = max(self.open[-1].depth, depth)
        if closed.name == "cn" and self.number:
            (kind, *parts), self.number = self.number, []
            text = "".join(parts).strip()
            if not re.fullmatch(_NUMBERS.get(kind, _REAL), text, re.ASCII):
                problem = f"{text[:40]!r} is not a number of the type {kind[:20]!r}."
                raise self._error(problem, "Write it as 1.5 or 1.5e-3.")

    def _check_required(self, attributes: dict[str, str]) -> None:
        for key, value in attributes.items():
            namespace, _, name = key.rpartition(" ")
            if name == "required" and value in ("true", "1") and not _PACKAGE.fullmatch(namespace):
                raise self._error(
                    f"The model needs the package {namespace[:100]!r}, which is unknown."
                )


def _refuse(fault: Fault | None, source: Source) -> None:
    if fault:
        problem = f"The SBML is not valid: {fault.summary}."
        raise SpecError(problem, fault.detail, source.at(fault.line))


def _bound_calls(model: Any, source: Source) -> None:
    """Refuse functions that call each other so often that checking them would not end."""
    functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
    calls: dict[str, list[str]] = {name: [] for name in functions}
    for name, function in functions.items():
        nodes = [function.getMath()] if function.isSetMath() else []
        while nodes:
            node = nodes.pop()
            nodes += map(node.getChild, range(node.getNumChildren()))
            if node.getType() == libsbml.AST_FUNCTION:
                calls[name].append(node.getName())
    depths: dict[str, int] = {}
    sizes = dict.fromkeys(functions, 1)
    for name in _bound("function", functions, calls, sizes, MAX_CALLS, source):
        depths[name] = 1 + max((depths.get(other, 0) for other in calls[name]), default=0)
        if depths[name] > MAX_CALL_DEPTH:
            problem = f"The function {name} calls others over {MAX_CALL_DEPTH} deep."
            raise source.error(functions[name], problem, "That is the limit.")


def _bound_submodels(models: list[Any], source: Source) -> int:
    """Return the number of elements in the first model, once its submodels are written out."""
    named = {model.getId(): model for model in models}
    uses = {
        name: [part.getModelRef() for part in model.getPlugin("comp").getListOfSubmodels()]
        for name, model in named.items()
    }
    sizes = {name: 1 + model.getListOfAllElements().getSize() for name, model in named.items()}
    _bound("model", named, uses, sizes, MAX_PARTS, source)
    return sizes[models[0].getId()]


def _bound(
    kind: str,
    elements: Mapping[str, Any],
    uses: Mapping[str, list[str]],
    sizes: dict[str, int],
    limit: int,
    source: Source,
) -> list[str]:
    """Add to each element's size those of the ones it uses, and refuse any past the limit.

    Return the names, each after those that it uses.
    """
    try:
        order = [name for name in TopologicalSorter(uses).static_order() if name in elements]
    except CycleError as error:
        name = error.args[1][0]
        raise source.error(elements[name], f"The {kind} {name} is defined by itself.") from None
    for name in order:
        sizes[name] += sum(sizes.get(other, 0) for other in uses[name])
        if sizes[name] > limit:
            problem = f"The {kind} {name} has over {limit:,} parts when it is written out."
            raise source.error(elements[name], problem, "That is the limit.")
    return order


def _flatten(document: Any, source: Source) -> None:
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        _refuse(logged_fault(document), source)
        raise source.error(document, "libsbml cannot flatten this hierarchical model.")
