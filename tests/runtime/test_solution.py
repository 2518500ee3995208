import csv

import numpy as np
import pytest
import sympy as sp

import modelc
from generated import sir, zombie
from modelc import Model, Ordinary, UsageError
from tests.known import k, scalar, x, y

ODD = '=HYPERLINK("a,b") $_$'


@pytest.fixture(scope="module")
def solution():
    D = Ordinary()
    model = Model({D(x): -x, D(y): k}, {k: 1000}, {x: 1, y: 0}, (0, 2), outputs={ODD: 2 * x})
    return modelc.build(model).solve()


def test_states_and_outputs_by_name_symbol_and_time(solution):
    assert solution.y.shape == (2, solution.t.size)
    assert solution[x] == pytest.approx(np.exp(-solution.t))
    assert solution[ODD] == pytest.approx(2 * np.exp(-solution.t))
    assert solution(0.5) == pytest.approx([np.exp(-0.5), 500])
    assert solution([[0, 1, 2]]).shape == (2, 1, 3)
    assert solution(1.25, ODD) == pytest.approx(2 * np.exp(-1.25))


def test_unknown_names_and_times_are_refused(solution):
    with pytest.raises(UsageError, match="Did you mean 'x'"):
        solution["X"]
    with pytest.raises(UsageError, match="outside"):
        solution(2.1)


@pytest.mark.parametrize("options", [{}, {"method": "pece", "step": 1e-3}])
def test_output_times_never_change_the_solve(options):
    times = [0, 1, 1, 2, 77.7, 160]
    whole, sampled = sir.solve(**options), sir.solve(t_eval=times, **options)
    assert sampled.t.tolist() == times
    assert sampled.stats == whole.stats
    assert (sampled.y == whole(times)).all()
    with pytest.raises(UsageError, match="only the times in t_eval"):
        sampled(3)


def test_two_output_times():
    solution = scalar(Ordinary(), -y).solve((0, 2), t_eval=[1, 2])
    assert solution.y[0] == pytest.approx(np.exp([-1, -2]), rel=1e-6)


def test_the_start_shows_the_initial_value_and_not_the_jump():
    solution = zombie.solve(parameters={"zeta": 0.5})
    assert solution.y[:, 0].tolist() == solution(0).tolist() == [200, 0, 10, 0, 0]
    assert solution(1e-30) == pytest.approx(solution.y[:, 0] + solution.jump)
    assert not sir.solve().jump.any()


def test_initial_values_follow_the_parameters():
    assert sir.solve(parameters={sp.Symbol("N"): 50}).y[:, 0].tolist() == [49, 1, 0]


def test_csv_is_exact_and_names_stay_text(solution, tmp_path):
    solution.to_csv(tmp_path / "out.csv")
    header, *rows = csv.reader((tmp_path / "out.csv").read_text("utf-8").splitlines())
    assert header == ["t", "x", "y", f"'{ODD}"]
    assert ([solution.t, *solution.y, solution[ODD]] == np.array(rows, float).T).all()


def test_dataframe(solution):
    frame = solution.to_dataframe()
    assert list(frame.columns) == ["t", "x", "y", ODD]
    assert frame["y"].to_numpy() == pytest.approx(1000 * frame["t"].to_numpy())


def test_the_plot_gives_small_curves_and_outputs_their_own_panels(solution, tmp_path):
    figure = solution.plot(path=tmp_path / "plot.png")
    assert [len(axes.lines) for axes in figure.axes] == [1, 1, 1]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(UsageError, match=r"\.png"):
        solution.plot(path=tmp_path / "plot.doc")


def test_one_curve_can_be_chosen_by_its_symbol(solution):
    (axes,) = solution.plot(x).axes
    times, values = axes.lines[0].get_data()
    assert values == pytest.approx(np.exp(-times))
