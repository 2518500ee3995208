import numpy as np
import pandas as pd
import pytest
import sympy as sp
from pymittagleffler import mittag_leffler

import modelc
from modelc import ModelcWarning, UsageError, sweep
from tests.studies.models import built, k


def test_a_grid_over_an_order_a_parameter_and_an_initial_value():
    orders, rates, starts, times = [0.5, 0.9], [1, 2, 3], [1, 4], np.array([0, 0.5, 2, 5])
    result = sweep(built("decay"), {"alpha": orders, k: rates, "x": starts}, t_eval=times)
    assert result.dims == ("alpha", "k", "x(0)", "t")
    exact = [
        [[x * mittag_leffler(-rate * times**a, a, 1.0).real for x in starts] for rate in rates]
        for a in orders
    ]
    np.testing.assert_allclose(result["x"], exact, rtol=1e-5)
    np.testing.assert_allclose(result["twice"], 2 * np.array(exact), rtol=1e-5)
    chosen = {"alpha": 0.9, "k": 1, "x(0)": 4, "t": 2}
    assert result.to_xarray()["x"].sel(chosen) == pytest.approx(exact[1][0][1][2], rel=1e-5)
    table = result.to_dataframe().set_index(list(chosen))
    assert table.x[tuple(chosen.values())] == pytest.approx(exact[1][0][1][2], rel=1e-5)


@pytest.mark.parametrize("form", [list, pd.DataFrame])
def test_samples_over_a_delay(form):
    samples = form([{"tau": 1, "k": 1}, {"k": 0.25, "tau": 2}, {"tau": 0, "k": 1}])
    result = sweep(built("delay"), samples, (0, 2))
    assert result["x"] == pytest.approx([-0.5, 0.5, np.exp(-2)], abs=1e-6)
    assert result.dims == ("sample",)
    assert result.to_xarray().tau.values.tolist() == [1, 2, 0]


def test_a_run_that_diverges_is_recorded_and_the_others_go_on(tmp_path):
    result = sweep(built("blow_up"), {"k": [-1, 1, 0.25]}, t_eval=[0.5, 2])
    assert result.failed.tolist() == [False, True, False]
    np.testing.assert_allclose(result["x"], [[2 / 3, 1 / 3], [2, np.nan], [8 / 7, 2]], rtol=1e-5)
    assert "blows up" in result.reasons[1] and result.reasons[0] == ""
    result.to_csv(tmp_path / "runs.csv")
    table = pd.read_csv(tmp_path / "runs.csv")
    assert list(table) == ["k", "t", "x", "reason"]
    np.testing.assert_allclose(table.x, result["x"].ravel(), rtol=1e-15)


def test_exponential_growth_is_solved_and_remarked_on():
    with pytest.warns(ModelcWarning, match="seems to diverge"):
        result = sweep(built("decay"), {"k": [-1, -20]}, parameters={"alpha": 1})
    assert result["x"] == pytest.approx(np.exp([5, 100]), rel=1e-5)
    assert (result.reasons != "").tolist() == [False, True]


def test_doubtful_runs_give_one_warning():
    with pytest.warns(ModelcWarning, match="in doubt: 2") as caught:
        result = sweep(
            built("forced"),
            {"w": [0.1, 5, 6]},
            (0, 20),
            {"a": 0, "b": 9, "k": 0},
            {"x": 0},
            method="pece",
            step=0.3,
        )
    assert len(caught) == 1 and not result.failed.any()
    assert (result.reasons != "").tolist() == [False, True, True]


def test_chaotic_results_do_not_depend_on_the_workers():
    module, rates = built("lorenz"), np.linspace(28, 30, 7)
    alone = [module.solve((0, 100), {"r": r}, t_eval=[100])["x"][0] for r in rates]
    for workers in (1, 2, 5):
        assert sweep(module, {"r": rates}, (0, 100), workers=workers)["x"].tolist() == alone


def test_our_labels_never_hide_a_models_names():
    sample, reason = sp.symbols("sample reason")
    equations = {modelc.Ordinary()(reason): sample}
    model = modelc.Model(
        equations=equations, parameters={sample: 1}, initial={reason: 0}, t_span=(0, 1)
    )
    result = sweep(modelc.build(model), [{"sample": 2, "reason": 1}])
    row = {"sample": 2, "reason(0)": 1, "reason": pytest.approx(3), "reason_": ""}
    assert result.to_dataframe().iloc[0].to_dict() == row
    assert result.to_xarray()["reason"].dims == ("sample_",)


def test_the_progress_bar_counts_runs(capsys):
    sweep(built("decay"), {"k": [1, 2, 3]}, progress=True)
    assert "3/3 runs" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("vary", "t_eval", "labels"),
    [
        ({"k": [1, 2]}, None, ("k", "final x")),
        ({"k": [1, 2], "x": [3, 1, 2]}, None, ("k", "x(0)")),
        ([{"k": 1, "x": 2}, {"k": 2, "x": 1}], None, ("k", "final x")),
        ({"k": [1, 2]}, [0, 1, 2], ("t", "x")),
    ],
)
def test_plots(vary, t_eval, labels, tmp_path):
    axes = sweep(built("decay"), vary, t_eval=t_eval).plot("x", path=tmp_path / "p.png").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == labels


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"k": range(10**12)}, {}, "half of the memory"),
        ({"k": range(10**5), "x": range(10**5)}, {}, "10,000,000,000 runs"),
        ({"k": range(10**6)}, {"t_eval": np.linspace(0, 5, 10**6)}, "half of the memory"),
        ({}, {}, "nothing to vary"),
        ({"k": 1}, {}, "list of one or more"),
        ({"k": [1, np.nan]}, {}, "finite"),
        ({"k": [[1], [2]]}, {}, "flat list"),
        ({"k": [1], k: [2]}, {}, "twice"),
        ({"alfa": [1]}, {}, "Did you mean 'alpha'"),
        ({"k": [1, 2], "alpha": [0.5, 0, 1]}, {}, "At k = 1, alpha = 0: The order"),
        ([{"k": 1}, {"x": 1}], {}, "same names"),
        ({"k": [1]}, {"parameters": {"k": 2}}, "both varied and fixed"),
        ({"k": [1]}, {"keep": ["y"]}, "Unknown state or output"),
        ({"k": [1]}, {"t_eval": [2, 1]}, "increasing"),
        ({"k": [1]}, {"rtol": -1}, "rtol"),
        ({"k": [1]}, {"workers": 0}, "workers"),
        ({"k": [1]}, {"client": 3}, "client must be"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(vary, options, message):
    with pytest.raises(UsageError, match=message):
        sweep(built("decay"), vary, **options)
