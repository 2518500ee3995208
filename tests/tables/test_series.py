"""Files as people save them give the values that were put in, or an error that names the cause."""

import datetime as dt
import io
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from modelc import UsageError
from modelc.tables import read_series

CLEAN = "day,new_cases\n1,3\n2.5,1250.5\n4,26\n"
TIMES, VALUES = [1, 2.5, 4], [3, 1250.5, 26]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "data.csv"

    def read(content, name="new_cases", **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, [name], (0, 100), **options)

    return read


def workbook(merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def dated(*dates):
    return "date;new_cases\n" + "".join(f"{date};1\n" for date in dates)


def counted(separator, *cells):
    return f"t{separator}new_cases\n" + "".join(f'1{separator}"{cell}"\n' for cell in cells)


ROWS = [["day", "new_cases"], *zip(TIMES, VALUES, strict=True)]
SAME = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": "journée;new_cases\n1;3\n2,5;1\u00a0250,5\n4;26".encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "day  new_cases\n  1  3\n2.5  1250.5\n  4  26\n",
    "savetxt": "# day new_cases\n1e0 3e0\n2.5e0 1.2505e3\n4e0 2.6e1\n",
    "german": "sep=;\nday;new_cases\n1;3\n2,5;1.250,5\n4;26\n",
    "swiss": "day;new_cases\n1;3\n2.5;1’250.5\n4;26\n",
    "quoted": CLEAN.replace("1250.5", ' "1,250.5"'),
    "title": "Cases, by day, 2020\nVariable,new_cases\n\n" + CLEAN,
    "units": CLEAN.replace("cases\n", "cases\n(d),(people)\n"),
    "footer": CLEAN + ",\n\nTotal,1279.5\nSource: a ministry, 2020\n",
    "comment": CLEAN + "#5,1\n",
    "header": CLEAN.replace("new_cases", " New Cases "),
    "padded": CLEAN.replace("\n", ",\n"),
    "wide digits": CLEAN.replace("26", "２６"),
    "remarks between": CLEAN.replace("4,26", "Phase 2\nTotal,n.a.\n# new test, cheaper\n4,26"),
    "merged heading": workbook("A1:A2", a=[ROWS[0], [None, "people"], *ROWS[1:]]),
    "xlsx": workbook(notes=[["Read me"]], data=[["Title"], [], *([None, *r] for r in ROWS)]),
}


@pytest.mark.parametrize("form", SAME)
def test_other_forms_give_the_clean_values(read, form):
    series = read(SAME[form])
    assert series.t.tolist() == TIMES
    assert series.values["new_cases"].tolist() == VALUES


@pytest.mark.parametrize(
    ("name", "page"),
    [("Fälle", "cp1252"), ("Fälle", "mac_roman"), ("случаи", "cp1251"), ("病例", "gbk")],
)
def test_a_heading_is_found_in_a_legacy_code_page(read, name, page):
    assert read(CLEAN.replace("new_cases", name).encode(page), name).values[name].tolist() == VALUES


def test_missing_values_keep_their_rows(read):
    series = read("t,new_cases\n1,NA\n2,\n3,#N/A\n4\n5,7\n")
    assert series.t.tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_equal(series.values["new_cases"], [math.nan] * 4 + [7])


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        (counted(",", "8", "1,234"), {}, [8, 1234]),
        (counted(",", "8", "1,234"), {"decimal": "comma"}, [8, 1.234]),
        (counted(",", "8", "1.234"), {}, [8, 1.234]),
        (counted(";", "5%", "12,3 %"), {}, [0.05, 0.123]),
        (counted(",", "12,34,567"), {}, [1234567]),
        (counted(";", "0,5", "1,234"), {}, [0.5, 1.234]),
        (counted(";", "8", "1.234"), {"decimal": "comma"}, [8, 1234]),
        (counted(";", "3", "8", "26", "2.250"), {}, [3, 8, 26, 2250]),
        (counted("\t", "1.000", "2.250"), {}, [1, 2.25]),
        ("t;new_cases\n0,5;1.234\n", {}, [1234]),
    ],
)
def test_the_decimal_mark_follows_the_evidence(read, content, options, values):
    assert read(content, **options).values["new_cases"].tolist() == values


def test_months_that_could_be_weeks_are_reported(read):
    series = read(dated("2021-01", "2021-02"))
    assert series.t.tolist() == [0, 31]
    assert "2020-W05" in series.notes[0]


def test_a_likely_but_unproven_mark_is_reported(read):
    assert "--decimal comma" in read(counted(",", "8", "1,234")).notes[0]
    assert "--decimal comma" in read(counted(",", "8", "90", "700", "1.234")).notes[0]


@given(
    numbers=st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=6),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_grouped_numbers_are_read_back(read, numbers, marks):
    cells = [f"{n / 100:,.2f}".translate(str.maketrans(",.", marks)) for n in numbers]
    assert read(counted(";", *cells)).values["new_cases"].tolist() == [n / 100 for n in numbers]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y"),
        *("%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%d%b%Y", "%a, %d %b %Y", "%G-W%V-%u"),
        *("%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00:00 AM", "%d/%m/%Y 00:00", "%Y年%m月%d日"),
    ],
)
def test_dates_count_in_days_from_the_first(read, spelling):
    days = [dt.date(1968, 12, 30) + dt.timedelta(n) for n in (4, 0, 35)]
    cells = ["".join(day.strftime(c) for c in spelling.partition("年")) for day in days]
    assert read(dated(*cells)).t.tolist() == [4, 0, 35]


@pytest.mark.parametrize(
    ("content", "options", "times"),
    [
        (dated("01/02/2020", "01/03/2020"), {"dates": "day-first"}, [0, 29]),
        (dated("01/02/2020", "01/03/2020"), {"dates": "month-first"}, [0, 1]),
        (dated("13/02/2020"), {"start": "01/02/2020"}, [12]),
        (dated("1/22/48"), {"start": "1948-01-20"}, [2]),
        (dated("2020-03-01 06:00"), {"start": dt.date(2020, 2, 28)}, [2.25]),
        (dated("2020-03-01T00:00+01:00", "2020-03-01T05:00Z"), {"start": "2020-03-01"}, [0, 0.25]),
        (dated("2020 W53", "2021-w1"), {}, [0, 7]),
        (dated("Jan 2021", "Mar 2021"), {}, [0, 59]),
        (dated(43831, 43833), {"dates": "serial", "start": "2019-12-31"}, [1, 3]),
        (dated(1990, 1991), {"start": "1989"}, [1990, 1991]),
        (workbook(a=[ROWS[0], [dt.date(2020, 1, 2), 1], ["2020-01-20", 1]]), {}, [0, 18]),
        (workbook(a=ROWS, b=ROWS[:2]), {"sheet": "B"}, [1]),
        (dated("20-Mar-01", "20-Mar-09"), {"dates": "year-first"}, [0, 8]),
        (dated("Mar-01-20", "9 Mar 2020 6 pm"), {}, [0, 8.75]),
        (dated("2020-03-28T00:00+01:00", "2020-03-30T00:00+02:00"), {}, [0, 2]),
        (dated("1 Mar 2020 00:00 GMT+0100", "1 Mar 2020 07:00 GMT+0200"), {}, [0, 0.25]),
        (dated("1.01", "1.02", "1.03"), {"decimal": "point"}, [1.01, 1.02, 1.03]),
        (dated(*range(1, 13), 1, 2), {}, [*range(1, 13), 1, 2]),
        ("new_cases,when\n5,2\n", {"time": "When"}, [2]),
    ],
    ids=lambda value: "xlsx" if isinstance(value, bytes) else None,
)
def test_options_settle_the_times(read, content, options, times):
    assert read(content, **options).t.tolist() == times


REFUSED = {
    "--dates day-first.*--dates month-first": dated("01/02/2020", "01/03/2020"),
    "--dates year-first": dated("22/01/20", "23/01/20"),
    "line 3.*not a date in the order": dated("13/02/2020", "02/14/2020"),
    "line 3.*not a date like": dated("2021-02-28", "2021-02-29"),
    "with its year": dated("22-Jan", "23-Jan"),
    "'1-7 Mar 2020' is not a time": dated("1-7 Mar 2020", "8-14 Mar 2020"),
    "'Mar 10-16' is not a time": dated("Mar 10-16", "Mar 17-23"),
    "as in 2020-W13": dated("2020-12", "2020-13"),
    "'30.03' looks like a shortened date": dated("30.03", "31.03", "01.04"),
    "'11.2020' looks like a shortened date": dated("11.2020", "12.2020", "01.2021"),
    "'300320' looks like a shortened date": dated("300320", "310320", "010420"),
    "'202101' looks like a year joined": dated(202052, 202053, 202101),
    "line 4.*'1' follows 52": dated(51, 52, 1, 2),
    "line 3.*'1' follows 31": dated(2, 1, 31, 30),
    "time zone": dated("2020-03-01T00:00Z", "2020-03-02"),
    "--dates serial": dated(43831, 43833),
    "swapped": workbook(a=[ROWS[0], [dt.date(2020, 12, 1), 1], ["13/01/2020", 1]]),
    "1.234 with a decimal point.*--decimal": counted(";", "8", "1.234"),
    "1234 with a decimal point.*--decimal": counted("\t", "8", "1,234"),
    "2340 with a decimal comma": counted(",", "12", "340", "987", "2.340"),
    "does not fit the decimal mark": counted(";", "1.5", "2,5"),
    "'<5' is not a finite number": counted(",", "<5"),
    "'12¹' is not": counted(",", "12¹"),
    "'1e999' is not": counted(",", "1e999"),
    "line 3 has 3 cells": CLEAN.replace("1250.5", "1,250.5"),
    "line 2 has 4 cells": "t,new_cases,note\n1,1,234,\n2,5,\n",
    "line 2 has 2 cells": "t other new_cases\n1 2\n2 3 4\n",
    "quote opens": 't,new_cases,note\n1,2,"odd\n2,3,\n',
    "line 5.*'5;7'": CLEAN + "5;7\n",
    "second table": CLEAN + "\n" + CLEAN,
    "both called": "t,new_cases,new_cases\n1,2,3\n",
    "Did you mean 'new_case'": CLEAN.replace("cases", "case"),
    "Unknown column": CLEAN.replace("new_cases", "all new_cases").replace(",", ", "),
    "no header": "1,2\n3,4\n",
    "no rows": "t,new_cases\n",
    "is empty": "",
    "no time": "t,new_cases\n,2\n",
    "both time and observed": "new_cases,t\n1,2\n",
    "only numbers the rows": ",day,new_cases\n0,7,1\n1,14,2\n",
    "numbers the rows.*'onset'": "id,onset,new_cases\n1,2020-03-01,1\n2,2020-03-08,2\n",
    "numbers the rows.*'tag'": ",tag,new_cases\n0,7,1\n1,14,2\nTotal,,3\n",
    "columns 1 and 3 are both called 'day'": "day,deaths,day,new_cases\n1,0,5,2\n",
    "line 6: 'age' is not a time": CLEAN + "\nage,deaths\n10,0\n",
    "'new_cases' may span": "day,new_cases,\n,male,female\n1,2,3\n",
    "line 3: column 3 has a number but no name": "day,new_cases,\n1,2,\n2,1,234\n",
    "row.names = FALSE": '"day" "new_cases"\n"1" 0 3\n"2" 7 5\n',
    "'3' is one cell over several rows": workbook("B2:B3", a=ROWS),
    "OpenDocument": b"PK\x03\x04mimetypeapplication/vnd.oasis.opendocument.spreadsheet",
    "--sheet": workbook(a=ROWS, b=ROWS),
    "formula saved without": workbook(a=[ROWS[0], [1, "=1+1"]]),
    "cannot be read as an xlsx": workbook(a=ROWS)[:200],
    "old or encrypted": b"\xd0\xcf\x11\xe0" + bytes(20),
    "not a text file": b"\x1f\x8b\x08\x00abc",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_unclear_or_wrong_is_refused_with_its_cause(read, cause):
    with pytest.raises(UsageError, match=cause):
        read(REFUSED[cause])


FRAME = pd.DataFrame({"day": TIMES, "y": VALUES})
IN_MEMORY = {
    "frame": FRAME,
    "indexed": FRAME.set_index("day"),
    "filtered": FRAME.set_axis([7, 8, 11]),
    "series": FRAME.set_index("day")["y"],
    "records": FRAME.to_records(index=False),
    "dict": {"day": TIMES, "y": np.array(VALUES)},
    "pair": (TIMES, VALUES),
    "list": [TIMES, VALUES],
    "rows": FRAME.to_numpy().tolist(),
    "table": FRAME.to_numpy(),
    "scipy": (np.array(TIMES), np.array([VALUES])),
}


@pytest.mark.parametrize("form", IN_MEMORY)
def test_frames_and_arrays(form):
    series = read_series(IN_MEMORY[form], ["y"], (0, 10))
    assert (series.t.tolist(), series.values["y"].tolist()) == (TIMES, VALUES)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-02-28", periods=3),
        pd.date_range("2020-03-28", periods=3, tz="Europe/Paris"),
        pd.period_range("2020-02-28", periods=3),
    ],
)
def test_a_frame_with_dates_and_gaps(index):
    frame = pd.DataFrame({"y": pd.array([1, None, 3], dtype="Int64")}, index=index)
    series = read_series(frame, ["y"], (5, 10))
    assert series.t.tolist() == [5, 6, 7]
    np.testing.assert_equal(series.values["y"], [1, math.nan, 3])


def test_a_list_of_records_may_have_gaps():
    series = read_series([{"t": 1, "y": 2}, {"t": 2}, {"y": 4, "t": 3}], ["y"], (0, 9))
    np.testing.assert_equal([series.t, series.values["y"]], [[1, 2, 3], [2, math.nan, 4]])


def test_a_column_of_one_year_is_not_taken_for_model_time(read):
    with pytest.raises(UsageError, match="long after the model's span"):
        read("year,week,new_cases\n2020,1,5\n2020,2,7\n")


def test_masked_values_are_missing():
    series = read_series(([1, 2], np.ma.array([5, 6], mask=[True, False])), ["y"], (0, 9))
    np.testing.assert_equal(series.values["y"], [math.nan, 6])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (([1, 2], [1]), "differ in length"),
        (None, "must be a file's path"),
        (np.ones((4, 3)), "2 arrays"),
        ({"t": [1], "y": [True]}, "not a finite number"),
        ({"t": np.array([1], dtype="timedelta64[h]"), "y": [1]}, "not a time"),
        ("absent.csv", "Cannot read"),
    ],
)
def test_bad_data_in_memory(data, cause):
    with pytest.raises(UsageError, match=cause):
        read_series(data, ["y"], (0, 10))


def test_hours_count_as_they_pass_when_the_clocks_go_back():
    index = pd.date_range("2020-10-25", periods=5, freq="h", tz="Europe/Paris")
    series = read_series(pd.Series(1, index, name="y"), ["y"], (0, 9))
    assert 24 * series.t == pytest.approx(range(5))
