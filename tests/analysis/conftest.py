import pytest

from modelc.analysis import (
    driver,
    equilibria,
    equilibria as search,
    exact_equilibria as closed_forms,
)
from modelc.analysis.r0 import formulas as reproduction


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """Lengthen every time limit, so that no result depends on the machine's speed."""
    for module in (driver, closed_forms, equilibria, search, reproduction):
        for name in vars(module):
            if name.endswith("_SECONDS"):
                monkeypatch.setattr(module, name, 120)
