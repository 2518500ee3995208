"""Identifiers for a model's symbols, and string literals for its text.

sympy orders terms by the names of their symbols, and rounding depends on that order. So the
compiler first replaces each symbol by one named after its position, and the user's names come back
only when code is printed: renaming a symbol cannot change a single bit of a result.
"""

import itertools
import json
import keyword
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import sympy as sp

from modelc.algebra.terms import fresh_name, relabelled
from modelc.spec import Model, delayed, t

_RESERVED = {
    *("t", "y", "lag", "p", "out", "np", "special", "abs", "Operator", "Setup", "Reading"),
    *("rolled", "shared", "slopes", "at", "range"),
}


def literal(text: str) -> str:
    """Return a Python string literal for any text."""
    return json.dumps(text, ensure_ascii=False) if text.isprintable() else ascii(text)


class Names:
    """The stand-ins for a model's symbols and delayed states, and what each is called in code.

    Attributes:
        states: The stand-in of each state, in order.
        parameters: The stand-in of each parameter, in order.
        identifiers: The name in code of each stand-in.
        curves: The name in code of each interpolated table that has been printed.
    """

    def __init__(self, model: Model) -> None:
        self.identifiers: dict[sp.Symbol, str] = {t: "t"}
        self.curves: dict[Any, str] = {}
        self._taken = set(_RESERVED)
        self._stand_ins: dict[sp.Expr, sp.Symbol] = {}
        # Names that are fine as they are come first, so that none is displaced by a repaired one.
        symbols = [*model.states, *model.parameters]
        words = {s: self._claim(s.name) for s in sorted(symbols, key=self._needs_repair)}
        self.parameters = [self._add("a", symbol, words[symbol]) for symbol in model.parameters]
        self.states = [self._add("b", symbol, words[symbol]) for symbol in model.states]

    def convert(self, expression: sp.Basic) -> sp.Basic:
        """Rewrite an expression of the model in stand-ins."""
        return relabelled(expression, self._stand_ins)

    def add_delayed(self, term: delayed, fallback: str) -> sp.Symbol:
        """Return the stand-in of a delayed state, named after its delay or else `fallback`."""
        if term not in self._stand_ins:
            state, delay = (self.identifiers.get(self.convert(part)) for part in term.args)
            self._add("c", term, self._claim(f"{state}_{delay or fallback}"))
        return self._stand_ins[term]

    def curve(self, function: Any) -> str:
        """Return the name of an interpolated table. No other name starts with an underscore."""
        if function not in self.curves:
            word = f"_{as_word(function.points.label)}_curve"
            taken = word in self.curves.values()
            self.curves[function] = f"{word}{len(self.curves)}" if taken else word
        return self.curves[function]

    def is_free(self, word: str) -> bool:
        """Whether code may use `word` for a variable of its own."""
        return word not in self._taken

    def free_word(self, stem: str, used: Iterable[str] = ()) -> str:
        """Return stem0, stem1, ...: the first that no symbol has, and that is not in `used`."""
        taken, words = set(used), (f"{stem}{k}" for k in itertools.count())
        return next(word for word in words if self.is_free(word) and word not in taken)

    def _add(self, kind: str, original: sp.Expr, word: str) -> sp.Symbol:
        stand_in = sp.Symbol(f"{kind}{len(self._stand_ins):06}", real=True)
        self._stand_ins[original], self.identifiers[stand_in] = stand_in, word
        return stand_in

    @staticmethod
    def _needs_repair(symbol: sp.Symbol) -> bool:
        return bool(as_word(symbol.name) != symbol.name or symbol.name in _RESERVED)

    def _claim(self, name: str) -> str:
        word = fresh_name(as_word(name), self._taken)
        self._taken.add(word)
        return word


def as_word(name: str) -> str:
    """Return the nearest identifier, in the normal form to which Python would reduce it."""
    letters = unicodedata.normalize("NFKC", name)
    word = "".join(c if f"a{c}".isidentifier() and c.isprintable() else "_" for c in letters)
    word = unicodedata.normalize("NFKC", re.sub("_+", "_", word).strip("_"))
    if not word.isidentifier():
        word = unicodedata.normalize("NFKC", f"v{word}")
    return f"{word}_" if keyword.iskeyword(word) else word
