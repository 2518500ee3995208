"""From what the user passed (a path, a frame, a mapping or arrays) to the table in it."""

import functools
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from modelc.errors import UsageError
from modelc.tables.cells import Row, Sheet, fold, is_missing, looks_numeric
from modelc.tables.dates import looks_like_date
from modelc.tables.table import (
    CHOOSE,
    MAX_BYTES,
    REMARK,
    DataTable,
    Source,
    Where,
    check_widths,
    find_table,
    head,
    is_remark,
    label,
    matches,
    no_table,
    sift,
    splits_evenly,
    too_many_rows,
)


def in_memory(data: Any, bare: list[str]) -> Source:
    """Take the data apart. Arrays that have no names are given those in `bare`."""
    columns = _named_columns(data) or _bare_columns(data, bare)
    arrays = [_array(name, values) for name, values in columns]
    if len({len(array) for array in arrays}) > 1:
        sizes = ", ".join(f"{n} has {len(a)}" for (n, _), a in zip(columns, arrays, strict=True))
        raise UsageError(f"The data's columns differ in length: {sizes}.")

    def rows() -> Iterator[Row]:
        yield Row(0, [None if name is None else str(name) for name, _ in columns])
        for number, cells in enumerate(zip(*arrays, strict=True), 1):
            yield Row(number, [None if cell is np.ma.masked else cell for cell in cells])

    return Source("The data", None, rows)


def _named_columns(data: Any) -> list[tuple[Any, Any]]:
    """Take apart a mapping, records, a Series or a DataFrame. Others give nothing."""
    if isinstance(data, Mapping):
        return list(data.items())
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        names = dict.fromkeys(name for row in data for name in row)
        return [(name, [row.get(name) for row in data]) for name in names]
    if isinstance(data, np.ndarray):
        return [(name, data[name]) for name in data.dtype.names or ()]
    if hasattr(data, "iloc"):
        columns = list(data.items()) if data.ndim == 2 else [(data.name, data)]
        index = data.index
        counts_rows = index.name is None and index.dtype.kind in "iu" and len(columns) > 1
        if index.nlevels > 1:
            return _named_columns(data.reset_index())
        if counts_rows or index.name in dict(columns).keys() - {None}:
            return columns
        return [(index.name or "index", index), *columns]
    return [(name, data[name]) for name in getattr(data, "columns", ())]


def _bare_columns(data: Any, names: list[str]) -> list[tuple[Any, Any]]:
    """Name `(t, y, ...)`, `(t, Y)` with a matrix Y, or a table with a row for each time."""
    try:
        parts = [data] if isinstance(data, np.ndarray) else [_as_array(part) for part in data]
        if isinstance(data, list) and all(part.shape == (len(names),) for part in parts):
            parts = [np.array(data, dtype=object)]
    except (TypeError, ValueError):
        parts = []
    columns: list[Any] = []
    for part in parts:
        if part.ndim == 2:
            columns.extend(part.T if part.shape[1] == len(names) - len(columns) else part)
        else:
            columns.append(part)
    if len(columns) != len(names):
        raise UsageError(
            "The data must be a file's path, a DataFrame, a dict of columns, or "
            f"{len(names)} arrays in the order {', '.join(names)}."
        )
    return list(zip(names, columns, strict=True))


def _as_array(values: Any) -> np.ndarray:
    return np.asanyarray(values, dtype=object if isinstance(values, list | tuple) else None)


def _array(name: Any, values: Any) -> np.ndarray:
    array = _as_array(values)
    if array.ndim != 1:
        raise UsageError(f"The data's column {name!r} must have one dimension, not {array.ndim}.")
    return array


_FEWEST_DATES = 3
_FROM_R = re.compile(r"^X(?=\d+\.\d+\.\d+$)")  # read.csv makes X1.22.20 of 1/22/20.
_YEAR = re.compile(r"(1[5-9]|20)\d\d")


def find_wide(sheet: Sheet, labels: Sequence[str]) -> DataTable | None:
    """Return the table whose header has the columns `labels`, and is dates for the most part."""
    rows = sheet.filled
    for place, header in enumerate(rows[:-1]):
        dated = list(_dates(header))
        if len(dated) < _FEWEST_DATES:
            if sum(map(looks_numeric, header.cells)) >= _FEWEST_DATES:
                return None  # The data have begun.
            continue
        below = [rows[place + 1].cell(index) for index in dated]
        unbroken = dated[-1] - dated[0] == len(dated) - 1
        dates_below = any(looks_like_date(c) and not looks_numeric(c) for c in below)
        if unbroken and not dates_below and all(matches(header, name) for name in labels):
            return DataTable(sheet, header, rows[place + 1 :])
        return None
    return None


def lengthened(table: DataTable, names: Sequence[str], time: str, most_rows: int) -> DataTable:
    """Give each date a row. Each of `names` labels a row, or else a lone name is that of all."""
    dates = _dates(table.header)
    others = [i for i in range(len(table.header.cells)) if i not in dates]
    rows = [
        row
        for row in table.rows
        if not all(is_missing(row.cell(i)) for i in dates)
        and (not is_remark(row, 0) or any(matches(row, name) for name in names))
    ]
    check_widths(DataTable(table.grid, table.header, rows))
    naming = next((i for i in others if _holds_all(rows, i, names)), None)
    if naming is None and len(names) > 1:
        raise UsageError(
            f"{table.grid.source} has its dates across the top, but no column that labels rows as "
            f"{', '.join(map(repr, names))}. Observe rows by their labels."
        )
    others = [i for i in others if i != naming and not (i > max(dates) and _is_total(table, i))]
    records = _records(rows, names, naming, others)
    if len(records) * len(dates) > most_rows:
        raise too_many_rows(f"{table.grid.source}, with a row for each date,", most_rows)
    long = []
    for record in records:
        first = next(iter(record.values()))
        for index, date in dates.items():
            values = (record[name].cell(index) if name in record else None for name in names)
            long.append(Row(first.number, [date, *values, *map(first.cell, others)]))
    header = [time, *names, *(table.name(i) or f"column {i + 1}" for i in others)]
    return DataTable(table.grid, Row(table.header.number, header), long)


def _dates(header: Row) -> dict[int, Any]:
    cells = [_FROM_R.sub("", c) if isinstance(c, str) else c for c in header.cells]
    return {
        index: cell
        for index, cell in enumerate(cells)
        if cell is not None and (_YEAR.fullmatch(label(cell)) or looks_like_date(cell))
    }


def _is_total(table: DataTable, index: int) -> bool:
    return bool(REMARK.fullmatch(table.name(index)))


def _holds_all(rows: list[Row], index: int, names: Sequence[str]) -> bool:
    return set(map(fold, names)) <= {fold(label(row.cell(index))) for row in rows}


def _records(
    rows: list[Row], names: Sequence[str], naming: int | None, others: list[int]
) -> list[dict[str, Row]]:
    """Bring together the rows that hold different names, for one region or subject."""
    if naming is None:
        return [{names[0]: row} for row in rows]
    wanted = {fold(name): name for name in names}
    named = [(wanted[key], row) for row in rows if (key := fold(label(row.cell(naming)))) in wanted]
    if len(named) == len(names):
        return [dict(named)]
    records: dict[tuple[Any, ...], dict[str, Row]] = {}
    for name, row in named:
        own = tuple(label(row.cell(index)) for index in others)
        while name in records.setdefault(own, {}):
            own += ("",)
        records[own][name] = row
    return list(records.values())


MAX_FILTERED_BYTES = 2_000_000_000
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Wanted(NamedTuple):
    """The columns of values, of time and of labels, and the rows. None: the table has no time."""

    values: Sequence[str]
    time: Sequence[str] | None = None
    labels: Sequence[str] = ()
    where: Where = MappingProxyType({})
    most_rows: int = MAX_BYTES

    @property
    def columns(self) -> list[str]:
        return [*self.values, *(self.time or ()), *self.labels, *self.where]


def open_table(data: Any, wanted: Wanted, sheet: str | None) -> DataTable:
    """Find the table that has the wanted columns. Bare arrays hold time, then the values."""
    if not isinstance(data, str | os.PathLike):
        if sheet is not None:
            raise UsageError("A sheet can be chosen only in an xlsx file.")
        return _table([in_memory(data, [*(wanted.time or ["time"]), *wanted.values])], wanted)
    path = Path(data)
    try:
        return _from_file(path, wanted, sheet)
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror or error}.") from error


def _from_file(path: Path, wanted: Wanted, sheet: str | None) -> DataTable:
    content, reopen = _opened(path, bool(wanted.where))
    if content.startswith(b"PK\x03\x04"):
        if b"opendocument" in content[:100]:
            raise UsageError(f"{path} is an OpenDocument file. Save it as xlsx or CSV.")
        from modelc.tables.workbook import sheets

        with reopen() as stream:
            return _table(sheets(stream, str(path), sheet), wanted, alternatives=False)
    if content.startswith(_OLD_EXCEL):
        raise UsageError(f"{path} is an old or encrypted workbook. Save it as plain xlsx or CSV.")
    if sheet is not None:
        raise UsageError(f"{path} is a text file, which has no sheets. Leave out --sheet.")
    from modelc.tables.text import readings

    return _table(readings(content, reopen, str(path), wanted.columns), wanted)


def _opened(path: Path, filtered: bool) -> tuple[bytes, Callable[[], BinaryIO]]:
    """Return as much of the file as is kept in memory, and a way to read it from its start."""
    if "\0" in str(path):
        raise UsageError(f"Cannot read {str(path)!r}: it is not a file's name.")
    with path.open("rb") as stream:
        content = stream.read(MAX_BYTES + 1)
    if len(content) <= MAX_BYTES:  # It may be a pipe, which can be read only once.
        return content, functools.partial(io.BytesIO, content)
    if not (filtered and path.is_file()):
        raise UsageError(
            f"{path} is larger than {MAX_BYTES // 10**6} MB, the limit for data. {CHOOSE}"
        )
    if path.stat().st_size > MAX_FILTERED_BYTES:
        raise UsageError(
            f"{path} is larger than {MAX_FILTERED_BYTES // 10**9} GB, the limit even with --where."
        )
    return content, lambda: path.open("rb")


def _table(sources: Iterable[Source], wanted: Wanted, alternatives: bool = True) -> DataTable:
    """Find the header near the top of a source, and only then read that source whole.

    `alternatives` are ways to read one file, of which the first that fits is taken.
    """
    heads: list[tuple[Source, Sheet]] = []
    found: list[tuple[Source, DataTable, list[str]]] = []
    for source in sources:
        if alternatives and heads and source.separator == " " and splits_evenly(heads[0][1]):
            continue  # Otherwise "cases" would be found in the heading "new cases".
        heads.append((source, top := head(source)))
        names = wanted.columns or _above_dates(top)
        if names and (table := find_table(top, names)):
            found.append((source, table, names))
            if alternatives:
                break
    labels = [*wanted.labels, *wanted.where]
    headed = any(not any(map(looks_numeric, table.header.cells)) for _, table, _ in found)
    if not headed and wanted.time is not None and wanted.values:  # A row may have a wanted name.
        found = [(s, table, []) for s, top in heads if (table := find_wide(top, labels))] or found
    if not (found or wanted.columns) and any(top.rows for _, top in heads):
        raise UsageError(f"{heads[0][0].name} has no column of dates. Name its times with --time.")
    if not found:
        tops = [top for _, top in (heads[:1] if alternatives else heads)]
        wide = any(find_wide(top, ()) for top in tops) and wanted.time is not None
        raise no_table(tops, labels if wide and labels else wanted.columns)
    if len(found) > 1 and not alternatives:
        places = "; ".join(source.name for source, _, _ in found)
        raise UsageError(f"Several sheets have these columns ({places}). Pick one with --sheet.")
    source, table, names = found[0]
    whole = sift(source, table, wanted.where, wanted.most_rows)
    if names:
        return find_table(whole, names) or table
    rows = [row for row in whole.rows if row.number > table.header.number]
    time = (wanted.time or ["date"])[0]
    return lengthened(DataTable(whole, table.header, rows), wanted.values, time, wanted.most_rows)


def _above_dates(sheet: Sheet) -> list[str]:
    """Name the columns of a table of which none is asked for: its header is above its dates."""
    rows = sheet.filled
    widest = max((len(row.cells) for row in rows), default=0)
    for place, row in enumerate(rows):
        if place and (rows[0].number == 0 or any(map(looks_like_date, row.cells))):
            full = [above for above in rows[:place] if len(above.cells) * 2 > widest] or rows[:1]
            header = max(full, key=lambda above: sum(cell is not None for cell in above.cells))
            return [str(cell) for cell in header.cells if cell is not None]
    return []
