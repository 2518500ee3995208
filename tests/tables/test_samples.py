import pytest

from modelc import UsageError
from modelc.tables import read_samples


@pytest.fixture
def read(tmp_path):
    def read(text, names=("k",), decimal=None):
        (tmp_path / "samples.csv").write_bytes(text.encode())
        return read_samples(tmp_path / "samples.csv", names, decimal, None, [])

    return read


@pytest.mark.parametrize(
    "text", ["k\n1.5\n2\n", "K\r\n1,5\r\n\r\n2\r\n", 'My rates\nk\n"1,5"\n2', "k\nid;k\na;1,5\nb;2"]
)
def test_a_lone_column_is_read(read, text):
    assert read(text) == [{"k": 1.5}, {"k": 2}]


def test_an_open_decimal_mark_needs_the_option(read):
    with pytest.raises(UsageError, match="--decimal point or --decimal comma"):
        read("k\n1,500\n")
    assert read("k\n1,500\n", decimal="point") == [{"k": 1500}]


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("k\n", ["k"], "no samples"),
        ("k\n1\nk\n2\n", ["k"], "a second table"),
        ("k,c\n1,2\n", ["k", "K"], "one column for both"),
        ("k,c\n1,NA\n", ["k", "c"], "line 2 has no value for c"),
    ],
)
def test_bad_tables(read, text, names, message):
    with pytest.raises(UsageError, match=message):
        read(text, names)
