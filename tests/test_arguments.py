import pytest
import sympy as sp

from modelc import UsageError
from modelc.arguments import as_names, by_name, thread_count


def test_names_come_as_text_or_symbols_and_keep_their_order():
    assert as_names("beta", "free") == as_names(sp.Dummy("beta"), "free") == ["beta"]
    assert as_names({"b": 1, sp.Symbol("a"): 2}.keys(), "free") == ["b", "a"]
    assert as_names({"b", "c", sp.Symbol("a")}, "free") == ["a", "b", "c"]


def test_a_name_given_as_text_and_as_a_symbol_is_refused():
    with pytest.raises(UsageError, match="bounds names k twice"):
        by_name({"k": 1, sp.Symbol("k"): 2}, "bounds")


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, "2", 10**6])
def test_bad_numbers_of_threads(workers):
    with pytest.raises(UsageError, match="workers must be a whole number, from 1 to"):
        thread_count(workers)
