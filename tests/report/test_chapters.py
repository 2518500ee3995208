import time

import numpy as np
import sympy as sp
from scipy.special import erfcx

from modelc import Caputo, Model, Ordinary, delayed
from modelc.control import Rule, stabilise, trapezoid
from modelc.document import Gap, Heading, Line, Picture, as_text
from modelc.errors import warn
from modelc.reporting import as_latex, compose, simulations
from modelc.reporting.results import Results
from modelc.reporting.sections import collect
from tests.helpers import shipped

x, k = sp.symbols("x k")


def figures(chapter):
    assert not [block for block in chapter.blocks if isinstance(block, Gap)]
    return {block.name: block.figure for block in chapter.blocks if isinstance(block, Picture)}


def test_orders_are_compared_even_if_the_spec_gives_a_number():
    drawn = figures(compose("decay", Model({Caputo(0.9)(x): -x}, {}, {x: 1})))
    assert set(drawn) == {"series", "orders", "eigenvalues"}
    half, *_, whole = (line.get_data() for line in drawn["orders"].axes[0].lines)
    np.testing.assert_allclose(half[1], erfcx(np.sqrt(half[0])), atol=1e-4)
    np.testing.assert_allclose(whole[1], np.exp(-whole[0]), atol=1e-4)


def test_a_run_that_would_flatten_the_others_is_named_and_not_drawn():
    y, q = sp.symbols("y q")  # The roots are 1 +- 3i, so it is stable below order 0.795.
    model = Model(
        {Caputo(q)(x): x - 3 * y, Caputo(q)(y): 3 * x + y}, {q: 0.7}, {x: 1, y: 0}, (0, 20)
    )
    results = Results(model)
    results.solve()
    said, picture = simulations.orders(results)
    assert "With q = 1 a state reaches 4." in as_text([said])  # Nearly exp(20).
    assert len(picture.figure.axes[0].lines) == 3


def test_the_zombie_report_has_the_orders_of_its_paper():
    drawn = figures(compose("zombie", shipped("zombie")["zombie"].replace()))
    labels = {text.get_text() for text in drawn["orders"].legends[0].get_texts()}
    assert {r"$\zeta$ = 0.5", r"$\zeta$ = 0.98"} <= labels
    assert {"sensitivities", "global_sensitivity"} <= set(drawn)


def test_a_lasting_oscillation_gets_a_bifurcation_diagram():
    drawn = figures(compose("p4", shipped("plague")["plague_p4"].replace()))
    assert {"portrait2d", "portrait3d", "bifurcation"} <= set(drawn)


def test_runs_grow_beyond_a_hopf_point_and_decay_before_it():
    model = Model({Ordinary()(x): 1 - delayed(x, k)}, {k: 1}, {x: 0})
    beyond, before = figures(compose("lag", model))["hopf"].axes[0].lines
    assert abs(before.get_ydata()[-200:] - 1).max() < 0.01 < abs(beyond.get_ydata() - 1).max() / 2


def test_a_loop_is_certified_again_at_other_values():
    rules = [
        Rule({x: trapezoid(-1, 1, sp.oo, sp.oo)}, gains=k),
        Rule({x: trapezoid(-sp.oo, -sp.oo, -1, 1)}, gains=2 * k),
    ]
    loop = stabilise(Model({Caputo(0.9)(x): x}, {}, {x: 1}, (0, 2)), gains=rules)
    good = compose("loop", loop)
    assert {"control", "memberships"} <= set(figures(good))
    assert "Certificate: holds" in as_latex("", [good])
    bad = compose("loop", loop.replace(parameters={k: -1}), original=loop)
    assert "Certificate: fails" in as_latex("", [bad])


def test_a_blow_up_is_said_and_the_rest_is_kept():
    blocks = compose("burst", Model({Ordinary()(x): x**2}, {}, {x: 1}, (0, 2))).blocks
    (gap,) = (block for block in blocks if isinstance(block, Gap))
    assert "stopped at t = " in gap.text
    assert Heading("Well-posedness") in blocks


def test_a_warning_that_a_part_shows_itself_is_not_repeated():
    def work():
        warn("The search did not converge: it ran out.")
        warn("Something else.")
        yield Gap("Not converged: it ran out.")

    assert collect("it", work) == [Gap("Not converged: it ran out."), Gap("In it: Something else.")]


def test_a_part_that_hangs_keeps_what_it_had():
    def work():
        yield Line(["first"])
        while True:
            time.process_time()

    assert collect("it", work, 0.5) == [
        Line(["first"]),
        Gap("Left out it: no result within 0.5 s."),
    ]
