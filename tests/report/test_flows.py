import pytest
import sympy as sp

from modelc import Model, Ordinary, t
from modelc.reporting.diagram import compartment_diagram as diagram, flows, place
from modelc.reporting.results import Results

S, E, I, A = sp.symbols("S E I A")
b, g, m, p, n = sp.symbols("b g m p n")
SEASON = sp.Piecewise((1, t < 1), (2, True))


def make(sides):
    equations = {Ordinary()(x): side for x, side in sides.items()}
    return Model(equations, {b: 0.5, g: 0.2, m: 0.1, p: 0.3, n: 50}, dict.fromkeys(sides, 1))


@pytest.mark.parametrize(
    ("sides", "expected"),
    [
        (  # A bracket is opened only where it hides a transfer.
            {S: m - b * S * (I + p * A), I: b * S * (I + p * A) - (g + m + p) * I, A: g * I},
            {(None, S): m, (S, I): b * S * (I + p * A), (I, A): g * I, (I, None): (m + p) * I},
        ),
        (
            {E: -(g + m) * E, I: p * g * E, A: (1 - p) * g * E},
            {(E, I): p * g * E, (E, A): (1 - p) * g * E, (E, None): m * E},
        ),
        ({I: -g * I, A: p * g * I}, {(I, A): p * g * I, (I, None): g * I * (1 - p)}),
        ({I: -g * I, A: n * g * I}, {(I, None): g * I, (None, A): n * g * I}),  # It is no share.
        ({S: m * (I - S), I: m * (S - I)}, {(S, I): m * S, (I, S): m * I}),
        ({S: -SEASON * S, I: SEASON * S}, {(S, I): SEASON * S}),
        ({S: -3 * S, I: S, A: 2 * S}, {(S, I): S, (S, A): 2 * S}),
    ],
)
def test_flows_are_those_that_a_modeller_would_draw(sides, expected):
    assert {(source, target): rate for source, target, rate in flows(make(sides))} == expected


def test_a_chain_is_one_row_from_left_to_right():
    columns, rows = place(4, [(0, 1), (1, 2), (2, 3)]).T
    assert (columns - columns[0]).tolist() == [0, 1, 2, 3] and len(set(rows)) == 1


def test_the_diagram_has_the_rates_and_an_oscillator_has_no_diagram():
    (picture,) = diagram(Results(make({S: -b * S * I, I: b * S * I - g * I})))
    texts = {text.get_text() for text in picture.figure.axes[0].texts}
    assert texts == {"$S$", "$I$", "$b S I$", "$g I$"}
    assert not list(diagram(Results(make({S: I, I: -S}))))
