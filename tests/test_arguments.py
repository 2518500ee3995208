import pytest
import sympy as sp

from modelc import UsageError
from modelc.arguments import by_name, names_in, thread_count


def test_names_come_as_text_or_symbols_and_keep_their_order():
    assert names_in("beta", "free") == names_in(sp.Dummy("beta"), "free") == ["beta"]
    assert names_in({"b": 1, sp.Symbol("a"): 2}.keys(), "free") == ["b", "a"]
    assert names_in({"b", "c", sp.Symbol("a")}, "free") == ["a", "b", "c"]


def test_a_name_given_as_text_and_as_a_symbol_is_refused():
    with pytest.raises(UsageError, match="bounds names k twice"):
        by_name({"k": 1, sp.Symbol("k"): 2}, "bounds")


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, "2", 10**6])
def test_bad_numbers_of_threads(workers):
    with pytest.raises(UsageError, match="workers must be a whole number, from 1 to"):
        thread_count(workers)
