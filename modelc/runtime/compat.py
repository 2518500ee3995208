"""Levels for a stored module that was generated before modules listed any.

They are read from the text of its right side, by the rules of `codegen/discontinuities.py`. A
model in which those rules find something gets format 2.
"""

import ast
import re
from collections.abc import Iterator

from modelc.runtime.modules import import_source
from modelc.runtime.problem import NO_THRESHOLDS, Thresholds

_RHS = re.compile(r"^def _rhs\(.*\n(?:[ \t].*\n|\n)*", re.MULTILINE)
_NOT_PLAIN = re.compile(r"np\.|special\.| if |%|\*\*")
_HEAD = "import numpy as np\n\nfrom modelc.runtime import kernel, special\n\n\n@kernel\n"
_EDGES = {
    **dict.fromkeys(("np.sign", "np.abs"), "{0}"),
    **dict.fromkeys(("np.minimum", "np.maximum", "GtE", "Gt", "LtE", "Lt"), "{0} - {1}"),
    **dict.fromkeys(("np.floor", "np.ceil"), "np.sin(np.pi*{0})"),
    "Mod": "np.sin(np.pi*{0}/{1})",
}
_CENTRES = {
    **dict.fromkeys(("np.tanh", "np.cosh", "np.arctan", "special.erf", "special.erfc"), "{0}"),
    "np.exp": "{0} + 1.0",
}


def recover_levels(source: str | None) -> Thresholds:
    """Return the levels of the right side in a module's source."""
    found = _RHS.search(source or "")
    if not (found and _NOT_PLAIN.search(found[0])):
        return NO_THRESHOLDS
    function = ast.parse(found[0]).body[0]
    reader = _Reader()
    for statement in ast.iter_child_nodes(function):
        if isinstance(statement, ast.Assign):
            reader.read(statement)
    if not (levels := [*reader.edges, *reader.centres]):
        return NO_THRESHOLDS
    lines = [*reader.statements, *(f"out[{k}] = {level}" for k, level in enumerate(levels))]
    text = "\n    ".join(("def _levels(t, y, lag, p, out):", *lines))
    kernel = import_source(f"{_HEAD}{text}\n")._levels
    return Thresholds(kernel, edges=len(reader.edges), centres=len(reader.centres))


class _Reader:
    """Goes through a kernel's statements, and collects the code of each level."""

    def __init__(self) -> None:
        self.statements: list[str] = []
        self.edges: dict[str, None] = {}
        self.centres: dict[str, None] = {}
        self._varying, self._shared = {"y", "lag"}, dict[str, ast.expr]()

    def read(self, statement: ast.Assign) -> None:
        """Take the next statement, which unpacks an array, names a value or stores a result."""
        target = statement.targets[0]
        if not isinstance(target, ast.Subscript):
            self.statements.append(ast.unparse(statement))
            self._shared[ast.unparse(target)] = statement.value
            self._varying |= _names(target) if self._varies(statement.value) else set()
        for node in ast.walk(statement.value):
            kind, operands = _operation(node)
            if (kind in _EDGES or kind in _CENTRES) and self._varies(node):
                found, rules = (self.edges, _EDGES) if kind in _EDGES else (self.centres, _CENTRES)
                found[rules[kind].format(*map(_code, operands))] = None
            elif kind == "Pow" and not self._varies(operands[0]) and self._varies(operands[1]):
                self.centres["{1}*np.log(np.abs({0})) + 1.0".format(*map(_code, operands))] = None
            elif kind == "Div" or (kind == "Pow" and "(-" in _code(operands[1])):
                self.centres |= dict.fromkeys(self._peaks(operands[1 if kind == "Div" else 0]))

    def _varies(self, node: ast.AST) -> bool:
        return not self._varying.isdisjoint(_names(node))

    def _parts(self, node: ast.expr, kinds: tuple[str, ...]) -> Iterator[ast.expr]:
        """Yield the terms or the factors, looking into the values that have been named."""
        if isinstance(node, ast.Name) and isinstance(self._shared.get(node.id), ast.BinOp):
            node = self._shared[node.id]
        kind, operands = _operation(node)
        if kind not in kinds:
            yield node
        for operand in operands[: 1 if kind == "Pow" else 2] if kind in kinds else ():
            yield from self._parts(operand, kinds)

    def _peaks(self, below: ast.expr) -> Iterator[str]:
        """Yield the level of each factor such as w + x^2 in a denominator."""
        for factor in self._parts(below, ("Mult", "Pow")):
            terms = list(self._parts(factor, ("Add",)))
            width = "+".join(_code(term) for term in terms if not self._varies(term))
            parts = (x for term in terms for x in self._parts(term, ("Mult", "Div")))
            if width and any(_operation(x)[0] == "Pow" and self._varies(x) for x in parts):
                yield f"{_code(factor)}/({width}) - 2.0"


def _operation(node: ast.AST) -> tuple[str, list[ast.expr]]:
    """Return the name of a function or an operator, and its operands."""
    if isinstance(node, ast.Call):
        return ast.unparse(node.func), node.args
    if isinstance(node, ast.BinOp):
        return type(node.op).__name__, [node.left, node.right]
    if isinstance(node, ast.Compare) and not ast.unparse(node.left).startswith("abs("):
        return type(node.ops[0]).__name__, [node.left, node.comparators[0]]
    return "", []  # A comparison of `abs` only chooses between two forms of one formula.


def _names(node: ast.AST) -> set[str]:
    return {x.id for x in ast.walk(node) if isinstance(x, ast.Name)}


def _code(node: ast.AST) -> str:
    return f"({ast.unparse(node)})"
