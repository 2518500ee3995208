from modelc import Caputo
from modelc.document import Gap, Heading, Picture, as_text
from modelc.reporting import sections as chapters
from modelc.reporting.writing import as_latex
from tests.control.optimal.problems import agrawal


def test_a_model_with_an_objective_gets_a_section(monkeypatch):
    title = "Optimal control"
    monkeypatch.setattr(chapters, "SECTIONS", {title: chapters.SECTIONS[title]})
    model = agrawal(Caputo(0.9))
    chapter = chapters.compose("agrawal", model)
    blocks = chapter.blocks
    assert Heading(title) in blocks
    assert f"{{{title}}}" in as_latex("agrawal", [chapter])
    assert [type(x) for x in blocks if isinstance(x, Gap | Picture)] == [Picture]
    assert "0.1795285" in as_text(blocks)
    assert "is 0.1795, a local minimum. Without control it is" in " ".join(
        as_text(chapter.summary).split()
    )
    assert not chapters.compose("plain", model.replace(objective=None)).blocks
