import sympy as sp

from modelc.document.formulas import latex
from modelc.document.html import as_mathml
from modelc.document.names import pieces, width


def test_a_long_bracket_of_fractions_can_be_broken():
    x = sp.symbols("x:20")
    formula = latex(x[0] * sum(y / (1 + y) for y in x))
    assert len(pieces(formula)) == 20
    assert "<code>" not in as_mathml(formula)


def test_a_word_after_a_greek_letter_has_its_width():
    assert width(r"\alpha \, \mathrm{Infected}") == 1 + len("Infected")
    assert width(r"\beta S Z") == 3
