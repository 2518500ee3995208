"""From sympy to the MathML that SBML allows."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any
from xml.etree.ElementTree import Element

import sympy as sp

from modelc.sbml.formulas import RELATIONS, SHARED
from modelc.spec import delayed
from modelc.spec.entries import MAX_TERMS

TIME = sp.Dummy("time")  # SBML's own, which starts at 0.

_NAMESPACE = "http://www.w3.org/1998/Math/MathML"
_TAGS = {
    **{function: name for name, function in (SHARED | RELATIONS).items()},
    **{sp.Add: "plus", sp.Pow: "power", sp.And: "and", sp.Or: "or", sp.Not: "not"},
}
_CONSTANTS = {sp.pi: "pi", sp.E: "exponentiale", sp.true: "true", sp.false: "false"}
_LARGEST = 2**31 - 1  # Of SBML's integers.


def element(tag: str, *children: Element, text: str | None = None, **attributes: str) -> Element:
    """Make an element of XML."""
    made = Element(tag, attributes)
    made.text = text
    made.extend(children)
    return made


class MathML:
    """Writes formulas.

    Attributes:
        id_of: Gives the id of a symbol.
        define: Gives the id of a function definition for a call that MathML has no name for. It may
            instead return a symbol to take the call's place.
    """

    def __init__(self, id_of: Callable[[Any], str], define: Callable[[Any], Any]) -> None:
        self.id_of, self.define = id_of, define

    def math(self, formula: Any, *arguments: sp.Symbol) -> Element:
        """Return the formula's element. With `arguments`, it is a function of them."""
        body = self._write(sp.sympify(formula))
        if arguments:
            body = element("lambda", *(element("bvar", self._write(x)) for x in arguments), body)
        return element("math", body, xmlns=_NAMESPACE)

    def _write(self, part: Any) -> Element:
        if part == TIME:
            return _csymbol("time")
        if part.is_Symbol:
            return element("ci", text=self.id_of(part))
        if part in _CONSTANTS:
            return element(_CONSTANTS[part])
        if part.is_Atom:
            return _number(part)
        if part.is_Mul or (part.is_Pow and part.exp == -1):
            return self._product(part)
        if isinstance(part, sp.Piecewise):
            return element("piecewise", *map(self._piece, part.args))
        if isinstance(part, sp.ITE):
            test, then, otherwise = part.args
            return self._write((test & then) | (~test & otherwise))
        if isinstance(part, delayed):
            return element("apply", _csymbol("delay"), *map(self._write, part.args))
        if isinstance(part, sp.factorial) and isinstance(part.args[0], sp.floor | sp.ceiling):
            return _apply("factorial", [self._write(part.args[0])])
        if type(part) in _TAGS:
            return _apply(_TAGS[type(part)], list(map(self._write, part.args)))
        if not isinstance(name := self.define(part), str):
            return self._write(name)
        return element("apply", element("ci", text=name), *map(self._write, part.args))

    def _piece(self, piece: Any) -> Element:
        if piece.cond is sp.true:
            return element("otherwise", self._write(piece.expr))
        return element("piece", self._write(piece.expr), self._write(piece.cond))

    def _product(self, product: sp.Expr) -> Element:
        above, below = [], []
        for factor in (factors := sp.Mul.make_args(product)):
            if factor.is_Pow and factor.exp == -1:
                below.append(self._write(factor.base))
            elif factor is not sp.S.NegativeOne:
                above.append(self._write(factor))
        written = _joined("times", above or [_number(sp.S.One)])
        written = _apply("divide", [written, _joined("times", below)]) if below else written
        return _apply("minus", [written]) if factors[0] is sp.S.NegativeOne else written


def _apply(tag: str, arguments: list[Element]) -> Element:
    if len(arguments) > MAX_TERMS:  # A long sum, in parts that any reader takes.
        starts = range(0, len(arguments), MAX_TERMS)
        arguments = [_joined(tag, arguments[k : k + MAX_TERMS]) for k in starts]
    return element("apply", element(tag), *arguments)


def _joined(tag: str, arguments: list[Element]) -> Element:
    return arguments[0] if len(arguments) == 1 else _apply(tag, arguments)


def _csymbol(name: str) -> Element:
    url = f"http://www.sbml.org/sbml/symbols/{name}"
    return element("csymbol", text=name, encoding="text", definitionURL=url)


def _number(value: sp.Expr) -> Element:
    """Write a number with every digit. libsbml's own writer keeps only fifteen."""
    if not value.is_Rational or max(abs(value.p), value.q) > _LARGEST:
        return element("cn", text=f"{Decimal(repr(float(value))):f}")
    if value.is_Integer:
        return element("cn", text=str(value), type="integer")
    parts = [_number(sp.Integer(value.p)), _number(sp.Integer(value.q))]
    return _apply("divide", parts)
