"""Writing a draft as a spec, in which nothing from the file can be code.

The file's text is written only by `literal`, `_docstring` and `_comment`, or as an identifier from
`as_word`. `check_declarative` then parses the spec, and allows only what a model is made of.
"""

import ast
import itertools
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import sympy as sp

from modelc.arguments import fresh_name
from modelc.codegen.printing import as_word, literal
from modelc.document.formulas import Text
from modelc.errors import Location, SpecError
from modelc.limits import sympy_locked
from modelc.sbml.annotation import OPERATORS, assumptions_of, operator_arguments
from modelc.sbml.translating import Draft
from modelc.spec import Event, Operator, delayed, t
from modelc.spec.expressions import FUNCTIONS
from modelc.spec.interpolation import Interpolated
from modelc.spec.reading import BY_STATE

WIDTH = 100
_INDENT = " " * 4
_FROM_MODELC = ("Event", "Model", "delayed", "interpolated", *(x.__name__ for x in OPERATORS))
_FROM_SYMPY = {
    *(f"sp.{function.__name__}" for function in FUNCTIONS),
    *(f"sp.{name}" for name in ("Symbol", "symbols", "S", "Rational", "pi", "E", "sqrt")),
    *(f"sp.{name}" for name in ("Eq", "Ne", "ITE")),
}
_TAKING_TEXT = ("sp.Symbol", "sp.symbols", "Model", "Event", "interpolated")
_SYNTAX = (
    *(ast.Module, ast.Expr, ast.Assign, ast.alias, ast.Call, ast.keyword, ast.expr_context),
    *(ast.Constant, ast.Tuple, ast.List, ast.Dict),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


@sympy_locked
def spec_source(draft: Draft) -> str:
    """Return the text of a spec that defines the draft's model."""
    fields = draft.fields
    states = [left.state for left in fields["equations"]]
    printer = _Python(states, fields["parameters"], draft.formulas)
    distinct = dict.fromkeys(left.operator for left in fields["equations"])
    numbers = [""] if len(distinct) == 1 else range(1, len(distinct) + 1)
    operators = {x: printer.claim(f"D{k}") for x, k in zip(distinct, numbers, strict=True)}
    memory = [] if draft.own else ["# The order is 1, as in the file. Lower it to add memory."]
    body = [
        [
            *_declarations("States", states, printer),
            *_declarations("Parameters", fields["parameters"], printer),
        ],
        memory + [f"{name} = {printer.operator(x)}" for x, name in operators.items()],
        list(_formulas(draft, printer)),
        ["model = Model(", *_indented(_arguments(draft, operators, printer)), ")"],
        _comment(f"The file's notes:\n\n{draft.notes}") if draft.notes else [],
    ]
    head = [
        [_docstring(fields["description"])] if fields["description"] else [],
        ["import sympy as sp", "", f"from modelc import {', '.join(sorted(printer.imports))}"],
    ]
    parts = (*head, body[0], list(_tables(printer)), *body[1:])
    source = "\n\n".join("\n".join(lines) for lines in parts if lines) + "\n"
    check_declarative(source, draft.lines[""])
    return source


def check_declarative(source: str, where: Location) -> None:
    """Refuse a spec that does more than give names to symbols, formulas and a model.

    It may call only the constructors of formulas and models. sympy evaluates a string that stands
    for a formula, so strings are allowed only as names, options and descriptions.
    """
    tree = ast.parse(source)
    names = (x for x in ast.walk(tree) if isinstance(x, ast.Name))
    assigned = {name.id for name in names if isinstance(name.ctx, ast.Store)}

    def is_allowed(node: ast.AST) -> bool:
        if isinstance(node, ast.Import | ast.ImportFrom):
            return ast.unparse(node).startswith(("import sympy as sp", "from modelc import"))
        if isinstance(node, ast.Name):
            return node.id in assigned or node.id in {"sp", "t", *_FROM_MODELC}
        if isinstance(node, ast.Attribute):
            return node.attr == "subs" or ast.unparse(node) in _FROM_SYMPY
        if isinstance(node, ast.Call) and ast.unparse(node.func) not in _TAKING_TEXT:
            return not any(isinstance(getattr(x, "value", 0), str) for x in ast.walk(node))
        return isinstance(node, _SYNTAX)

    for node in ast.walk(tree):
        if not is_allowed(node):
            problem = f"The model holds {ast.unparse(node)[:60]!r}, which cannot go in a spec."
            raise SpecError(problem, "", where)


class _Python(Text):
    """Prints formulas as Python, in the order in which authors write them, and with every digit."""

    printmethod = "_modelc_spec"  # No object prints itself.

    def __init__(self, states: list[sp.Symbol], *others: Iterable[sp.Symbol]) -> None:
        super().__init__([state.name for state in states])
        self.imports = {"Model"}
        self.tables: dict[Any, str] = {}
        self._taken = {"sp", "model", "models", "t", *_FROM_MODELC}
        symbols = sorted(itertools.chain(states, *others), key=lambda x: as_word(x.name) != x.name)
        self.words = {symbol: self.claim(symbol.name) for symbol in symbols}

    def claim(self, name: str) -> str:
        """Return an identifier near `name` that nothing else has."""
        self._taken.add(word := fresh_name(as_word(name), self._taken))
        return word

    def operator(self, operator: Operator) -> str:
        self.imports.add(name := type(operator).__name__)
        parts = operator_arguments(operator)
        shown = (self.operator(x) if isinstance(x, Operator) else self.doprint(x) for x in parts)
        return f"{name}({', '.join(shown)})"

    def _product(self, factors: list[sp.Expr]) -> str:
        alone = len(factors) == 1 and factors[0].is_Number  # Python would make 1 / 3 a float.
        return self._print(factors[0]) if alone else super()._product(factors)

    def _row(self, factors: list[sp.Expr]) -> str:
        return " * ".join(map(self._bracketed, factors))

    def _fraction(self, above: list[sp.Expr], below: list[sp.Expr]) -> str:
        under = self._row(below)
        return f"{self._row(above)} / {under if len(below) == 1 else f'({under})'}"

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        if symbol == t:
            self.imports.add("t")
        return "t" if symbol == t else self.words[symbol]

    def _print_Float(self, x: sp.Expr) -> str:
        return repr(float(x))

    def _print_Integer(self, x: sp.Expr) -> str:
        return str(x.p)

    def _print_Rational(self, x: sp.Expr) -> str:
        return f"sp.Rational({x.p}, {x.q})"

    def _print_Pi(self, x: sp.Expr) -> str:
        return f"sp.{x}"

    _print_Exp1 = _print_Pi

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        if power.exp.is_Number and power.exp < 0:
            return self._product([power])
        if power.exp == sp.S.Half:
            return f"sp.sqrt({self._print(power.base)})"
        return str(super()._print_Pow(power, rational=True))

    def _print_Relational(self, relation: sp.Rel) -> str:
        if isinstance(relation, sp.Eq | sp.Ne):
            name = "Eq" if isinstance(relation, sp.Eq) else "Ne"
            return f"sp.{name}({self.stringify(relation.args, ', ')})"
        return str(super()._print_Relational(relation))

    def _print_Function(self, call: sp.Basic) -> str:
        if isinstance(call, Interpolated):
            self.imports.add("interpolated")
            if call.func not in self.tables:
                self.tables[call.func] = self.claim(call.points.label)
            name, time = self.tables[call.func], call.args[0]
            return name if time == t else f"{name}.subs({self.stringify((t, time), ', ')})"
        name = type(call).__name__
        if isinstance(call, delayed):
            self.imports.add(name)
        return (
            f"{'' if isinstance(call, delayed) else 'sp.'}{name}({self.stringify(call.args, ', ')})"
        )

    _print_LatticeOp = _print_Heaviside = _print_ITE = _print_Function


def _formulas(draft: Draft, printer: _Python) -> Iterator[str]:
    for name, formula in draft.formulas.items():
        yield from _comment(draft.remarks.get(name, ""))
        text = printer.doprint(formula)
        yield from _entry(
            f"{printer.words[name]} = ", f"sp.S({text})" if formula.is_Integer else text
        )


def _tables(printer: _Python) -> Iterator[str]:
    for table, name in printer.tables.items():
        points = table.points
        rows = [_entry("", str(x.tolist())[1:-1], ",", "[]") for x in (points.times, points.values)]
        options = [f"kind={literal(points.kind)},", f"outside={literal(points.outside)},"]
        yield from (f"{name} = interpolated(", *_indented([*rows[0], *rows[1], *options]), ")")


def _arguments(draft: Draft, operators: Mapping[Operator, str], printer: _Python) -> Iterator[str]:
    fields, words = draft.fields, printer.words

    def table(name: str, entries: Iterable[tuple[str, Any]]) -> list[str]:
        rows = [_entry(f"{key}: ", printer.doprint(value), ",") for key, value in entries]
        return _group(f"{name}={{", rows, "},")

    sides = fields["equations"].items()
    yield from table(
        "equations", ((f"{operators[x.operator]}({words[x.state]})", f) for x, f in sides)
    )
    for name in ("parameters", *BY_STATE):
        yield from table(name, ((words[x], value) for x, value in fields.get(name, {}).items()))
    span = f"t_span={fields['t_span']},"
    yield span if draft.own else f"{span}  # SBML has no time span. Choose yours."
    yield from _group("events=[", [_event(event, printer) for event in fields["events"]], "],")
    if fields.get("infected"):
        yield from _entry("infected=", ", ".join(words[x] for x in fields["infected"]), ",", "[]")
    else:
        yield from ("# For R0, name the infected states:", "# infected=[...],")
    if fields["outputs"] and not draft.own:
        yield "# The file's other quantities. Delete any that you do not want in plots and tables."
    yield from table("outputs", ((literal(name), x) for name, x in fields["outputs"].items()))
    keyed = ((words.get(key) or literal(key), text) for key, text in fields["meanings"].items())
    yield from _group("meanings={", [[f"{key}: {literal(text)},"] for key, text in keyed], "},")


def _event(event: Event, printer: _Python) -> list[str]:
    printer.imports.add("Event")
    times = ", ".join(map(printer.doprint, event.at))
    rows = [_entry("at=", times, ",", "[]" if len(event.at) > 1 else "")] if event.at else []
    for name, value in (("every", event.every), ("when", event.when)):
        rows += [] if value is None else [_entry(f"{name}=", printer.doprint(value), ",")]
    values = [
        _entry(f"{printer.words[x]}: ", printer.doprint(v), ",") for x, v in event.set.items()
    ]
    rows += [_group("set={", values, "},", 3)] if values else []
    rows.append([f"name={literal(event.name)},"])
    if event.stop:
        rows.append(["stop=True,"])
    return _group("Event(", rows, "),", 2)


def _declarations(title: str, symbols: Iterable[sp.Symbol], printer: _Python) -> Iterator[str]:
    yield f"# {title}"
    for plain, run in itertools.groupby(symbols, key=_is_plain):
        rows: list[list[sp.Symbol]] = []
        for symbol in run:
            if not plain:
                options = "".join(f", {k}={v}" for k, v in assumptions_of(symbol).items())
                yield f"{printer.words[symbol]} = sp.Symbol({literal(symbol.name)}{options})"
            elif rows and len(_declared([*rows[-1], symbol], printer)) <= WIDTH:
                rows[-1].append(symbol)
            else:
                rows.append([symbol])
        yield from (_declared(row, printer) for row in rows)


def _is_plain(symbol: sp.Symbol) -> bool:
    return bool(re.fullmatch(r"\w+", symbol.name)) and not assumptions_of(symbol)


def _declared(row: list[sp.Symbol], printer: _Python) -> str:
    names = literal(" ".join(symbol.name for symbol in row))
    return f"{', '.join(printer.words[symbol] for symbol in row)} = sp.symbols({names})"


def _entry(key: str, text: str, end: str = "", brackets: str = "") -> list[str]:
    """Lay out a formula, on several lines if it is long. It holds no string."""
    line = f"{key}{brackets[:1]}{text}{brackets[1:]}{end}"
    room = WIDTH - (3 * len(_INDENT) if end else 0)  # What ends in a comma is within brackets.
    if len(line) <= room or " " not in text:
        return [line]
    glued = re.sub(r"(?<= [-+*/&|<>]) | (?=[*/<>])|(?<=[<>]=) ", "\0", text)
    width = room - len(_INDENT)
    if max(map(len, glued.split(" "))) > width:
        glued = re.sub(r"\0(?=[*/])", " ", glued)
    lines = textwrap.wrap(glued, width, break_long_words=False, break_on_hyphens=False)
    opening, closing = tuple(brackets or "()")
    return [key + opening, *_indented(x.replace("\0", " ") for x in lines), closing + end]


def _group(opening: str, rows: list[list[str]], closing: str, depth: int = 1) -> list[str]:
    """Lay out the rows between brackets: on one line if they fit, and not at all if none."""
    lines = [line for row in rows for line in row]
    short = f"{opening}{' '.join(lines).removesuffix(',')}{closing}"
    fits = len(lines) == len(rows) and len(short) <= WIDTH - depth * len(_INDENT)
    if not rows or (fits and not opening.startswith(("equations", "events"))):
        return [short] if rows else []
    return [opening, *_indented(lines), closing]


def _indented(lines: Iterable[str]) -> list[str]:
    return [_INDENT + line for line in lines]


def _comment(text: str) -> list[str]:
    printable = ("".join(filter(str.isprintable, line)) for line in text.splitlines())
    wrapped = (textwrap.wrap(x, WIDTH - 2, break_long_words=False) or [""] for x in printable)
    return [f"# {line}".rstrip() for lines in wrapped for line in lines]


def _docstring(text: str) -> str:
    plain = (c if c == "\n" or (c.isprintable() and c != "\\") else ascii(c)[1:-1] for c in text)
    escaped = re.sub(r'"(?="|$)', r"\"", "".join(plain))
    return f'"""{escaped}\n"""' if "\n" in text else f'"""{escaped}"""'
