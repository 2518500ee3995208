"""A damaged or hostile table is read or refused. It never crashes modelc, and never runs."""

import io
import re
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, strategies as st

import modelc
from modelc import ModelcError
from modelc.tables import read_samples
from tests.hostile import attacks, extremes, has_run

pytestmark = pytest.mark.filterwarnings("ignore::modelc.ModelcWarning")
TIMES = (["0", "1", "2.5"], ["2020-03-01", "2020-03-02", "2020-03-04"], ["2020-W01", "2020-W02"])
ODD = ['"', ",", ";", "\t", "\n", "\0", "#", "%", "1,5", "0001-01-01", "9999-12-31", "9999-W53"]
ODD += ["31/12/99 24:00", "2020-03-03T00:00+99:00", "total", "٣", "²", "1e308", "\ufeff"]
runs = st.builds(
    lambda piece, end: piece * 20_000 + end,
    st.sampled_from(["1", "1,", "1 ", " ", "1.", "-", "#\n", '"', "1/", "Mar ", "("]),
    st.sampled_from(["", "x"]),
)
cells = st.one_of(attacks, extremes, runs, st.sampled_from(ODD))


def rows(times, wide):
    long = [["time", "mm"], *([time, str(k + 1)] for k, time in enumerate(times))]
    return [list(row) for row in zip(*long, strict=True)] if wide else long


def read_or_refused(content):
    """Return the value that `interpolated` reads at the first time, or None if it is refused."""
    value = None
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "rain.csv"
        file.write_bytes(content)
        with suppress(ModelcError):
            read_samples(file, ["mm"], None, None, [])
        with suppress(ModelcError):
            value = float(modelc.interpolated(file, "mm", outside="hold").subs(modelc.t, 0))
    assert not has_run()
    return value


def workbook(table):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in table:
        book.active.append(row)
    book.active.merge_cells("C1:C2")
    book.save(stream)
    return stream.getvalue()


def test_the_samples_are_sound():
    for times in TIMES:
        assert read_or_refused("\n".join(map(",".join, rows(times, False))).encode()) == 1
        assert read_or_refused(workbook(rows(times, False))) == 1


@given(st.data(), st.sampled_from(TIMES), st.booleans(), st.lists(cells, min_size=1, max_size=3))
def test_any_cells_in_a_text_file(draws, times, wide, texts):
    table = rows(times, wide)
    for text in texts:
        row = table[draws.draw(st.integers(0, len(table) - 1))]
        place = draws.draw(st.integers(0, len(row)))
        row[place : place + 1] = [text]
    separator = draws.draw(st.sampled_from(",;\t "))
    encoding = draws.draw(st.sampled_from(["utf-8", "utf-16", "cp1252"]))
    read_or_refused("\n".join(map(separator.join, table)).encode(encoding, "replace"))


@given(st.floats(0, 1), st.booleans(), st.binary(max_size=8))
def test_any_bytes(share, zipped, noise):
    content = workbook(rows(TIMES[1], False)) if zipped else b"time,mm\n0,1\n1,2\n2,3\n"
    place = int(share * len(content))
    read_or_refused(content[:place] + noise + content[place + len(noise) :])


@given(st.data(), attacks | extremes | st.sampled_from(["XFD1048576", "A1:XFD1048576", "d", "s"]))
def test_any_attribute_or_text_in_a_workbook(draws, text):
    with zipfile.ZipFile(io.BytesIO(workbook(rows(TIMES[0], False)))) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    name = draws.draw(st.sampled_from([name for name in parts if not re.search("theme|doc", name)]))
    spans = [found.span() for found in re.finditer(r'(?<==")[^"]*|(?<=>)[^<>]+', parts[name])]
    start, end = draws.draw(st.sampled_from(spans))
    parts[name] = parts[name][:start] + text + parts[name][end:]
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    read_or_refused(stream.getvalue())
