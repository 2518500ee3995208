"""The page's own logic, on a Bokeh document that no browser shows."""

import pytest
from bokeh.document import Document

from modelc.explorer import explored_model as curves, page as controls
from modelc.explorer.page import Page
from tests.explorer.models import Q, subject


class Opened:
    def __init__(self, **options):
        self.document = Document()
        self.page = Page(subject(**options), self.document)
        self.settle()

    def __getitem__(self, name):
        return self.document.get_model_by_name(name)

    def settle(self):
        assert self.page.rests(300)
        for waiting in self.document.session_callbacks:
            waiting.callback()

    def starts(self):
        return [y[0] for source in self.document.select({"name": "own"}) for y in source.data["y"]]


def test_results_are_stale_until_they_answer_the_sliders():
    page = Opened()
    assert page["stale"].text == "" and 1 in page.starts()
    page["N"].value = 4.0000000001
    assert page["stale"].text == "curves stability" and page["box x"].value == "3"
    page.settle()
    assert page["stale"].text == "" and 3 in page.starts()


def test_typed_values_are_exact_and_move_the_range():
    page = Opened()
    page["box half"].value = "1/3e9"
    assert "not a finite number" in page["box half"].title.html[0]
    assert page["box half"].value == "0.5" and page.page.controls.values == {}
    page["box half"].value = "1/3000000000"
    assert page.page.controls.values == {"half": 1 / 3e9}
    page["half"].value = page["half"].end
    assert page.page.controls.values == {"half": 1e-9}


def test_an_empty_box_and_reset_go_back_to_the_start():
    page = Opened(parameters={"N": 3})
    page["box x"].value, page["box N"].value = "7", "500"
    assert page["box x"].value == "7"
    page["box x"].value = ""
    assert page["box x"].value == "499"
    page.page.controls.reset()
    assert (page["box x"].value, page["N"].value, page["N"].end) == ("2", 3, 10)


def test_an_unforeseen_error_clears_the_curves_and_the_page_lives_on(monkeypatch):
    page = Opened()
    with monkeypatch.context() as patch:
        patch.setattr(curves, "solve", lambda *_: 1 / 0)
        page["N"].value = 4
        page.settle()
    assert "ZeroDivisionError" in page["status"].text and not page.starts()
    page["N"].value = 3
    page.settle()
    assert "Solved" in page["status"].text and 2 in page.starts()


@pytest.mark.parametrize(("query", "found"), [("AMOUNT", "x"), ("img", Q)])
def test_a_long_list_is_searched(monkeypatch, query, found):
    monkeypatch.setattr(controls, "MAX_ROWS", 3)
    page = Opened()
    page["search"].set_from_json("value_input", query)
    assert [x.name for x in page["controls"].children if x.name] == [f"box {found}", found]
