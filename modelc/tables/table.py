"""Finding the header and the rows of data, and taking those that are wanted as they come."""

import dataclasses
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from typing import Any, NamedTuple

from modelc.errors import UsageError, unknown_name
from modelc.tables.cells import (
    Column,
    Row,
    Sheet,
    Unreadable,
    fold,
    is_missing,
    looks_numeric,
    tidy,
)
from modelc.tables.dates import looks_like_date

REMARK = re.compile(
    r"#(?![A-Z/0]+[!?]?$)|```|"  # a comment, but not a spreadsheet's #REF!
    r"(?i:(grand )?totals?|sum|summe|gesamt|totale|mean|average|sources?|notes?)\b"
)


class MissingColumn(UsageError):
    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


@dataclass(frozen=True)
class DataTable:
    """A header and the rows below it that are not blank."""

    grid: Sheet
    header: Row
    rows: list[Row]

    def name(self, index: int) -> str:
        heading = self.header.cell(index)
        return "" if heading is None else " ".join(str(heading).split())

    def index(self, name: str) -> int:
        """Find the one column called `name`: exactly, or else but for letter case and spaces."""
        found = matches(self.header, name)
        if len(found) > 1:
            positions = " and ".join(str(index + 1) for index in found)
            raise UsageError(
                f"{self.grid.place(self.header)}: columns {positions} are both called {name!r}. "
                "Rename one."
            )
        return found[0]

    def indices(self, names: Sequence[str]) -> list[int]:
        """Find a column of its own for each name."""
        indices = [self.index(name) for name in names]
        for name, index in zip(names, indices, strict=True):
            if (other := names[indices.index(index)]) != name:
                source = self.grid.source
                raise UsageError(f"{source} has one column for both {other!r} and {name!r}.")
        return indices

    def column(self, index: int) -> Column:
        cells = [None if is_missing(cell := row.cell(index)) else cell for row in self.rows]
        return Column(self.name(index), cells, self._places)

    @cached_property
    def _places(self) -> list[str]:
        return [self.grid.place(row) for row in self.rows]


def find_table(grid: Sheet, names: Sequence[str]) -> DataTable | None:
    """Return the table whose header holds all of `names`, if there is one."""
    rows = grid.filled
    narrowest = 2 if any(len(row.cells) > 1 for row in rows) else 1  # Or a title could match.
    if rows and rows[0].number == 0 and _is_header(rows[0], names, narrowest):  # A frame's own.
        return DataTable(grid, rows[0], rows[1:])
    starts = [i for i, row in enumerate(rows) if _is_header(row, names, narrowest)]
    tables = [DataTable(grid, rows[i], rows[i + 1 : j]) for i, j in pairwise([*starts, len(rows)])]
    holds_data = _holds_data if narrowest > 1 else lambda row: looks_numeric(row.cell(0))
    filled = [table for table in tables if any(map(holds_data, table.rows))]
    if len(filled) > 1:
        raise UsageError(
            f"{grid.place(filled[1].header)}: a second table with the same columns starts here. "
            "Keep one table, under one header."
        )
    return filled[0] if filled else tables[-1] if tables else None


def no_table(grids: Sequence[Sheet], names: Sequence[str]) -> UsageError:
    """Explain which column is not there, by the row that is most like a header."""
    grid = max(grids, key=lambda grid: sum(map(_holds_data, grid.rows)))
    rows = grid.filled
    if not rows:
        return UsageError(f"{grid.source} is empty.")
    candidates = [r for r in rows[:100] if not _holds_data(r)]
    candidates = candidates or [r for r in rows[:1] if not any(map(looks_numeric, r.cells))]
    if not candidates:
        return UsageError(f"{grid.source} has no header. Add a first row that names the columns.")

    def likeness(row: Row) -> tuple[int, int]:
        return sum(bool(matches(row, n)) for n in names), sum(c is not None for c in row.cells)

    header = max(candidates, key=likeness)
    headings = [repr(str(cell))[1:-1][:60] for cell in header.cells if cell is not None]
    for name in names:
        if not matches(header, name):
            return MissingColumn(f"{grid.source}: {unknown_name('column', name, headings)}", name)
    return UsageError(f"{grid.source} has no header above its columns. Add a row that names them.")


def check_widths(table: DataTable) -> None:
    """Refuse lines of text whose cells may have slipped out of their columns."""
    separator, width = table.grid.separator, len(table.header.cells)
    if separator is None:
        return
    check_quotes(table)
    padded_alike = len({len(row.cells) for row in table.rows}) == 1
    for row in table.rows:
        spills = any(cell is not None for cell in row.cells[width:])
        long = len(row.cells) > width and (spills or (separator == "," and not padded_alike))
        if long or (separator == " " and len(row.cells) < width):
            advice = {
                ",": "Put quotes round numbers and text that hold a comma.",
                " ": "Between spaces, write NA for a missing value and quote text.",
            }.get(separator, "Give every column a name.")
            if separator != "," and padded_alike and len(row.cells) == width + 1:
                advice = "Give every column a name. In R, write with row.names = FALSE."
            raise UsageError(
                f"{table.grid.place(row)} has {len(row.cells)} cells, but the header has {width}. "
                + advice
            )


def check_quotes(table: DataTable) -> None:
    """Refuse a quote that is left open over other rows."""
    separator, width = table.grid.separator or "", len(table.header.cells)
    for row in table.rows:
        if row.lines > 1 and any(swallows_lines(cell, separator, width) for cell in row.cells):
            raise UsageError(
                f"{table.grid.place(row)}: a quote opens here and takes in the lines below. "
                "Close or remove it."
            )


def check_spans(table: DataTable, indices: Sequence[int], time: int | None = None) -> None:
    """Refuse a heading with unnamed numbers on its right: a merged cell, or a split 1,234."""
    for index in indices:
        if index + 1 == time or table.name(index + 1):
            continue
        for row in table.rows:
            if looks_numeric(row.cell(index + 1)):
                raise UsageError(
                    f"{table.grid.place(row)}: column {index + 2} has a number but no name, so "
                    f"{table.name(index)!r} may span both columns. Give each its own name, in one "
                    "row."
                )


def is_remark(row: Row, when: int) -> bool:
    """Say whether a row is a comment, or has a word such as "Total" in the column `when`."""
    if isinstance(row.cell(0), float) and isinstance(row.cell(when), float):
        return False
    return first_cell(row).startswith("# ") or bool(REMARK.match(str(row.cell(when))))


def first_cell(row: Row) -> str:
    return next((str(cell) for cell in row.cells if cell is not None), "")


def swallows_lines(cell: str | None, separator: str, width: int) -> bool:
    later = (cell or "").split("\n")[1:]
    return any(line.count(separator) >= width - 1 and re.search(r"\d", line) for line in later)


def matches(row: Row, name: str) -> list[int]:
    headings = {i: str(cell) for i, cell in enumerate(row.cells) if cell is not None}
    exact = [i for i, heading in headings.items() if heading == tidy(name)]
    return exact or [i for i, heading in headings.items() if fold(heading) == fold(name)]


def _is_header(row: Row, names: Sequence[str], narrowest: int) -> bool:
    if len(row.cells) < narrowest or not all(matches(row, name) for name in names):
        return False
    return row.number == 0 or any(isinstance(c, str) and not looks_numeric(c) for c in row.cells)


def _holds_data(row: Row) -> bool:
    """Say whether a row has a number and something else with a digit: a time and a value."""
    with_digits = [c for c in row.cells if c is not None and re.search(r"\d", str(c))]
    return len(with_digits) > 1 and any(map(looks_numeric, with_digits))


def splits_evenly(grid: Sheet) -> bool:
    """Say whether the rows of data have a header of their own width above them."""
    first = next((i for i, row in enumerate(grid.rows) if _holds_data(row)), 0)
    return any(len(row.cells) == len(grid.rows[first].cells) for row in grid.rows[:first])


def dated_rows(table: DataTable, when: list[int], notes: list[str]) -> DataTable:
    """Keep the rows of a list of cases that have a time."""
    rows = [row for row in table.rows if not (is_remark(row, 0) or is_remark(row, when[0]))]
    kept = [row for row in rows if not any(is_missing(row.cell(index)) for index in when)]
    if not kept:
        raise UsageError(f"{table.grid.source} has no row with a time in {table.name(when[0])!r}.")
    if len(kept) < len(rows):
        notes.append(
            f"{len(rows) - len(kept)} of the {len(rows)} rows have no {table.name(when[0])!r}, "
            "and were not counted."
        )
    return dataclasses.replace(table, rows=kept)


def without_remarks(
    table: DataTable, when: int, observed: list[int], notes: list[str]
) -> DataTable:
    """Drop units, totals, comments and footnotes. A row with a time and no value stays."""
    kept: list[Row] = []
    dropped, heading = [], None
    for row in table.rows:
        if _is_data(row, when, observed):
            if heading:
                raise UsageError(
                    f"{table.grid.place(heading)}: {heading.cell(when)!r} is not a time, and has "
                    "text in place of a value. Correct the row, or if another table starts here, "
                    "move that to a file of its own."
                )
            kept.append(row)
        elif any(not is_missing(row.cell(index)) for index in observed):
            dropped.append(row)
            if kept and row.cell(when) is not None and not is_remark(row, when):
                heading = heading or row
    if not kept:
        raise UsageError(f"{table.grid.source} has no rows of data below its header.")
    if dropped:
        text = first_cell(dropped[0])
        more = f", nor were {len(dropped) - 1} more like it" if len(dropped) > 1 else ""
        notes.append(f"{table.grid.place(dropped[0])} ({text[:40]!r}) was not read as data{more}.")
    return dataclasses.replace(table, rows=kept)


def _is_data(row: Row, when: int, observed: list[int]) -> bool:
    if is_remark(row, when):
        return False
    time = row.cell(when)
    values = [row.cell(index) for index in observed]
    if any(looks_numeric(value) or isinstance(value, Unreadable) for value in values):
        return not (is_missing(time) and REMARK.match(first_cell(row)))
    if looks_numeric(time) or looks_like_date(time):
        return True
    # What starts with a digit is a row gone wrong, such as one with another separator.
    return isinstance(time, str) and bool(re.fullmatch(r"\d[\d\W]*", time))


MAX_BYTES = 20_000_000
CHOOSE = "Choose some of its rows with --where COLUMN=VALUE."
Where = Mapping[str, Sequence[Any]]

_HEAD_ROWS, _HEAD_BYTES = 2_000, 250_000
_REMEMBERED = 10_000


class Source(NamedTuple):
    """A file read in one way, a sheet or a frame. `rows` starts anew, and gives untidied cells."""

    name: str
    separator: str | None
    rows: Callable[[], Iterator[Row]]


def head(source: Source) -> Sheet:
    """Return the first rows, among which the header must be."""
    rows, size = [], 0
    for row in islice(source.rows(), _HEAD_ROWS):
        rows.append(row)
        if ((size := size + _size(row)) > _HEAD_BYTES and len(rows) > 20) or size > MAX_BYTES:
            break
    return _sheet(source, rows)


def sift(source: Source, table: DataTable, where: Where, most_rows: int) -> Sheet:
    """Return the rows that `where` chooses. `table` is what was found in the source's head."""
    tests = [_Test(name, table.index(name), values) for name, values in where.items()]
    top, width = table.header.number, len(table.header.cells)
    kept, size, below = [], 0, 0
    for row in source.rows():
        if not (any(row.cells) if source.separator else row.cells):
            continue
        if tests and row.number > top:
            passed = [test(row.cell(test.index)) for test in tests]
            if not all(passed) and not _may_have_slipped(row, source.separator, width, tests):
                continue
        kept.append(row)
        size, below = size + _size(row), below + (row.number > top)
        if below > most_rows:
            raise too_many_rows(source.name, most_rows)
        if size > MAX_BYTES:
            limit = f"{MAX_BYTES // 10**6} MB"
            raise UsageError(
                f"{source.name} has over {limit} of cells, the limit for data. {CHOOSE}"
            )
    for test in tests:
        test.check(source.name)
    if tests and not below:
        raise UsageError(f"{source.name} has no row that meets every --where at once.")
    return _sheet(source, kept)


def too_many_rows(source: str, most: int) -> UsageError:
    return UsageError(f"{source} has over {most:,} rows, the limit for data. {CHOOSE}")


def label(cell: Any) -> str:
    """Write a cell as the name of a group: a frame's 1.0 is 1, and its NaN is empty."""
    if isinstance(cell, str):
        return " ".join((tidy(cell) or "").split())
    text = str(cell).removesuffix(".0").removesuffix(" 00:00:00")
    return "" if text in ("None", "nan", "<NA>", "NaT") else text


class _Test:
    """Whether a cell is one of `values`, but for letter case, padding and a number's spelling."""

    def __init__(self, name: str, index: int, values: Sequence[Any]) -> None:
        self.name, self.index = name, index
        self.wanted = {label_key(value): value for value in values}
        self.met: set[str] = set()
        self.seen: dict[Any, bool] = {}

    def __call__(self, cell: Any) -> bool:
        text = cell if isinstance(cell, str) else label(cell)
        if text in self.seen:
            return self.seen[text]
        if passes := (key := label_key(text)) in self.wanted:
            self.met.add(key)
        if len(self.seen) < _REMEMBERED:
            self.seen[text] = passes
        return passes

    def check(self, source: str) -> None:
        for key, value in self.wanted.items():
            if key not in self.met:
                known = filter(None, map(label, self.seen))
                raise UsageError(f"{source}: {unknown_name(self.name, value, known)}")


def label_key(cell: Any) -> str:
    """Reduce a label to what is left without letter case, width and a final stop."""
    text = unicodedata.normalize("NFKC", label(cell)).casefold().rstrip(".")
    with suppress(ValueError):  # A spreadsheet turns the code 01001 into 1001.
        return str(int(text.removesuffix(".0")))
    return text


def _may_have_slipped(row: Row, separator: str | None, width: int, tests: list[_Test]) -> bool:
    """Keep a broken line that may hide wanted ones, so that it is refused and not passed over."""
    if separator is None:
        return False
    if row.lines > 1 and any(swallows_lines(cell, separator, width) for cell in row.cells):
        return True
    return any(row.cells[width:]) and all(
        any(label_key(cell) in test.wanted for cell in row.cells) for test in tests
    )


def _size(row: Row) -> int:
    return len(row.cells) + sum(len(cell) for cell in row.cells if isinstance(cell, str))


def _sheet(source: Source, rows: list[Row]) -> Sheet:
    for row in rows:
        row.cells[:] = map(tidy, row.cells)
    return Sheet(source.name, rows, source.separator)
