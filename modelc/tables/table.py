"""Finding the header, and the rows below it, among titles, notes and blank lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from modelc.errors import UsageError, unknown_name
from modelc.tables.cells import Column, Row, Sheet, fold, is_missing, tidy
from modelc.tables.numbers import looks_numeric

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
