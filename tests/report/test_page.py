import re
from html.parser import HTMLParser

import pytest
import sympy as sp

from modelc import Model, Ordinary
from modelc.claims import R0, Identity, Verdict, verify
from modelc.claims.verdicts import checklist as Claims
from modelc.document import Gap, Grid, Heading, Line
from modelc.document.formulas import latex
from modelc.document.html import as_mathml
from modelc.document.names import latex_name, pieces
from modelc.reporting import Chapter, as_html, as_latex

ODD = r"<script>&amp; a_b 5% \input{x} $"
ESCAPED = r"\textless{}script\textgreater{}\&amp; a\_b 5\% \textbackslash{}input\{x\} \$"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def odd_chapter():
    texts = dict.fromkeys(("title", "source", "stated", "computed", "method", "correction"), ODD)
    verdict = Verdict(**texts, verdict="fails", expected="holds", counterexample={ODD: 1.0})
    blocks = [Heading(ODD), Line([ODD, sp.Symbol(ODD)]), Gap(ODD), Grid([[ODD], [ODD]])]
    return Chapter("name", ODD, [*blocks, Claims([verdict])])


def test_text_stays_text_on_the_page():
    page = Page(as_html(ODD, [odd_chapter()]))
    assert not page.tags & {"script", "code"}
    assert page.text.count(ODD) == 14
    assert "unexpected" in page.text


def test_a_long_description_does_not_hold_up_the_summary():
    chapters = [Chapter("name", "Lead.\n\nMore.", [Line("Body.")], [Line("Gist.")])]
    for source in (as_html("", chapters), as_latex("", chapters)):
        assert re.findall(r"(Lead|Gist|More|Body)\.", source) == ["Lead", "Gist", "More", "Body"]


def test_text_stays_text_in_latex():
    source = as_latex(ODD, [odd_chapter()])
    assert source.count(ESCAPED) == 15
    assert r"\input" not in source


def test_the_formulas_of_claims_are_typeset_and_their_names_stay_text():
    x, beta, odd = *sp.symbols("x beta"), sp.Symbol(ODD)
    claims = [
        R0(beta / 2, over={beta: (1e-7, 1)}, given=beta < 0.5),
        Identity(sp.sqrt(odd**2), odd, over={odd: [-1]}),
        Identity(sp.Function(ODD)(x), 1),
    ]
    model = Model({Ordinary()(x): -x}, {beta: 1}, {x: 1}, claims=claims)
    chapter = Chapter("name", "", [Claims(verify(model))])
    page, source = as_html("", [chapter]), as_latex("", [chapter])
    for formula in (r"\frac{\beta}{2}", r"1 \cdot 10^{-7}"):
        assert f'aria-label="{formula}"' in page
        assert formula in source
    assert "beta" not in Page(page).text
    assert not Page(page).tags & {"script", "code"}
    assert r"\input" not in source


def test_latex_spells_what_pdflatex_lacks():
    source = as_latex("é β ≤ 感", [Chapter("name", "", [Grid([["a"], ["[b]"]])])])
    assert r"é \ensuremath{\beta} \ensuremath{\le} {[U+611F]}" in source
    assert "{}[b]" in source


def test_latex_joins_no_two_characters_into_one():
    assert "-{}-set ?{}`" in as_latex("--set ?`", [Chapter("name", "", [])])


def test_a_name_is_drawn_letter_for_letter():
    assert Page(as_mathml(latex_name("<b>&amp;_%"))).text == "<b>&amp;_%"


def test_letters_that_the_font_lacks_are_left_to_the_browser():
    assert "<mtext>感染</mtext>" in as_mathml(latex(sp.Symbol("感染") / 2))


@pytest.mark.parametrize("name", ["local", "alarm", "crowbar"])
def test_the_ending_of_a_word_is_no_style(name):
    assert latex_name(name) == rf"\mathrm{{{name}}}"


def test_a_phrase_is_no_row_of_subscripts():
    assert latex_name("Infected_to_Healed") == r"\mathrm{Infected}_{\mathrm{to}\,\mathrm{Healed}}"
    assert latex_name("beta_host_1") == r"\beta_{\mathrm{host},1}"


def test_formulas_break_only_outside_groups():
    parts = [r"\frac{a + b}{c}", r" - \left(d + e\right)^{f - g}", " = h"]
    assert pieces("".join(parts)) == parts
