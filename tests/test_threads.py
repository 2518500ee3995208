"""Several threads at once get what one gets, and leave the process as they found it."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np

import modelc
from tests.helpers import SPECS
from tests.tables.test_series import workbook


def test_loading_building_sweeping_and_fitting(tmp_path):
    rows = [["date", "I"], *([f"{day} Mar 2020", 2 * day] for day in range(1, 9))]
    (tmp_path / "data.xlsx").write_bytes(workbook(a=rows))

    def work(_):
        module = modelc.build(modelc.load(SPECS / "sir.py")["sir"])
        runs = modelc.sweep(module, {"beta": np.linspace(0.3, 0.9, 8)}, workers=2)
        fit = modelc.fit(module, tmp_path / "data.xlsx", "beta", "I", starts=2, workers=2)
        return module.rhs, runs["R"].tolist(), fit.to_dict()

    alone, interval = work(0), sys.getswitchinterval()
    before = mpmath.mp.prec, list(warnings.filters), np.geterr()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(work, range(4))) == [alone] * 4
    finally:
        sys.setswitchinterval(interval)
    assert (mpmath.mp.prec, warnings.filters, np.geterr()) == before


def test_a_spec_may_wait_for_threads_of_its_own(tmp_path):
    (tmp_path / "pooled.py").write_text(
        "import sympy, modelc\n"
        "from concurrent.futures import ThreadPoolExecutor\n"
        "x = sympy.Symbol('x')\n"
        "made = ThreadPoolExecutor().submit(modelc.Model, {modelc.Ordinary()(x): -x}, {}, {x: 1})\n"
        "model = made.result(timeout=60)\n"
    )
    assert list(modelc.load(tmp_path / "pooled.py")) == ["pooled"]
