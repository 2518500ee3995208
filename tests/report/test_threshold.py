"""The report's diagram around R0 = 1."""

from modelc.document import Line, Picture, as_text
from modelc.reporting.results import Results
from modelc.reporting.sections import _branches as diagram
from modelc.reporting.summary import bifurcations
from tests.studies import branching


def test_it_varies_the_rate_of_transmission():
    results = Results(branching.vaccination())
    blocks, opening = list(diagram(results)), as_text([Line(bifurcations(results))], 1000)
    assert "where R0 = 1, is backward. Endemic equilibria exist down to R0 = 0." in opening
    assert "The bifurcation at b = 36.3 is backward" in as_text(blocks)
    (picture,) = (block for block in blocks if isinstance(block, Picture))
    assert picture.figure.axes[0].get_xlabel() == "$R_0$"


def test_a_model_without_infection_has_none():
    assert not list(diagram(Results(branching.lorenz())))
