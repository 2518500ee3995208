"""Rows are chosen while they are read, and what is too large is refused before it is."""

import datetime as dt
import io
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest

from modelc import UsageError
from modelc.tables import opening, read_series, series, table as sieve, text, workbook as xlsx
from tests.tables.test_series import ROWS, VALUES, workbook

LONG = "region,code,day,y\nNorth,01,1,3\nSouth,02,1,4\nNorth,01,2,5\n,03,2,6\n"
DAYS = ["1/22/20", "1/23/20", "1/24/20"]
WIDE = f"State,Country,Lat,{','.join(DAYS)}\n,Chad,1.5,1,2,3\nA,Peru,2.5,4,5,6\nB,Peru,3.5,7,8,9\n"


@pytest.fixture
def read(tmp_path):
    def read(content, names=("y",), **options):
        if isinstance(content, str | bytes):
            (tmp_path / "data").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
            content = tmp_path / "data"
        return read_series(content, names, (0, 100), **options)

    return read


def as_workbook(lines):
    return workbook(a=[line.split(",") for line in lines.splitlines()])


@pytest.mark.parametrize("form", [str, as_workbook, lambda lines: pd.read_csv(io.StringIO(lines))])
@pytest.mark.parametrize(
    ("where", "values"),
    [
        ({"region": " ｎorth."}, [3, 5]),
        ({"code": 2}, [4]),
        ({"Region": ""}, [6]),
        ({"region": ["North", "South"], "day": "1"}, [3, 4]),
    ],
)
def test_rows_are_chosen(read, form, where, values):
    assert read(form(LONG), where=where, time="day").values["y"].tolist() == values


def test_a_label_merged_over_rows_belongs_to_each(read):
    rows = [["region", "day", "y"], ["N", 1, 3], [None, 2, 5], ["S", 1, 4]]
    assert read(workbook("A2:A3", a=rows), where={"region": "N"}).values["y"].tolist() == [3, 5]


@pytest.mark.parametrize(
    ("content", "where", "cause"),
    [
        (LONG, {"region": "Nort"}, "Did you mean 'North'"),
        (LONG, {"region": ["North", "East"]}, "Unknown region 'East'"),
        (LONG, {"area": "North"}, "Unknown column 'area'"),
        (LONG, {"region": "South", "day": 2}, "every --where at once"),
        (LONG.replace("South", '"South'), {"region": "North"}, "quote opens"),
        ("day,y,region\n1,3,North\n2,1,234,North\n", {"region": "North"}, "line 3 has 4 cells"),
        (WIDE, {"Nation": "Chad"}, "Unknown column 'Nation'"),
    ],
)
def test_a_choice_that_may_lose_rows_is_refused(read, content, where, cause):
    with pytest.raises(UsageError, match=cause):
        read(content, where=where, time="day")


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        WIDE.replace(",", ";").replace(".", ",").replace("1/2", "2020-01-2").replace("/20", ""),
        "Confirmed cases\n\n" + WIDE.replace("1/2", "X1.2").replace("/20", ".20") + "Source: us\n",
        workbook(a=[["Country", *(dt.date(2020, 1, d) for d in (22, 23, 24))], ["Chad", 1, 2, 3]]),
        pd.read_csv(io.StringIO(WIDE)),
        f"{','.join(DAYS)},Total,Country\n1,2,3,6,Chad\n",
    ],
    ids=range(6),
)
def test_dates_across_the_top(read, content):
    for found in (read(content, where={"Country": "Chad"}), read(content, ["Chad"])):
        assert [x.tolist() for x in (found.t, *found.values.values())] == [[0, 1, 2], [1, 2, 3]]


def test_rows_of_a_wide_table_as_groups_or_as_columns(read):
    assert read(WIDE, by="Country").groups.tolist() == ["Chad"] * 3 + ["Peru"] * 6
    both = read(WIDE, ["A", "B"]).values
    assert (both["A"].tolist(), both["B"].tolist()) == ([4, 5, 6], [7, 8, 9])


def test_a_filter_keeps_little_of_a_file_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(opening, "MAX_BYTES", 300_000)
    lines = (f"R{row % 500},{row // 500},{row},{'x' * 200}\n" for row in range(40_000))
    content = ("region,day,y,note\n" + "".join(lines)).encode()
    with pytest.raises(UsageError, match=r"larger than.*--where"):
        read(content)
    tracemalloc.start()
    found = read(content, where={"region": "R7"})
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found.values["y"].tolist() == list(range(7, 40_000, 500)) and peak < len(content) / 2


def test_too_many_rows_are_refused_before_the_rest_is_read(read, monkeypatch):
    monkeypatch.setattr(series, "MAX_ROWS", 3000)
    with pytest.raises(UsageError, match="over 3,000 rows"):
        read("t,y\n" + "1,2\n" * 3001 + "x" * text._LONGEST_LINE)
    with pytest.raises(UsageError, match="a line of over"):
        read("t,y\n" + "1,2\n" * 3000 + "x" * text._LONGEST_LINE)


def test_cells_that_are_only_formatted_cost_nothing(read, monkeypatch):
    monkeypatch.setattr(sieve, "MAX_BYTES", 1000)
    book, stream = openpyxl.load_workbook(io.BytesIO(workbook(a=ROWS))), io.BytesIO()
    for sheet in (book["a"], book.create_sheet("other")):
        for row in range(1, 200):
            sheet.cell(row, 16_384).number_format = "0.00"
    book.save(stream)
    assert read(stream.getvalue(), ["new_cases"]).values["new_cases"].tolist() == VALUES


@pytest.mark.parametrize("part", ["xl/styles.xml", "xl/worksheets/sheet1.xml"])
def test_a_part_that_unpacks_to_too_much_is_not_unpacked(read, monkeypatch, part):
    for limit in ("MAX_BYTES", "MAX_SHEET_BYTES"):
        monkeypatch.setattr(xlsx, limit, 50_000)
    old, stream = zipfile.ZipFile(io.BytesIO(workbook(a=ROWS))), io.BytesIO()
    with zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name) + b" " * 50_000 * (name == part))
    with pytest.raises(UsageError, match="unpacks to over"):
        read(stream.getvalue(), ["new_cases"])
