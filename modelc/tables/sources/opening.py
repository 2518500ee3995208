"""From what the user passed (a path, a frame, a mapping or arrays) to the table in it."""

import functools
import io
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, BinaryIO, NamedTuple

from modelc.errors import UsageError
from modelc.tables.cells import Sheet
from modelc.tables.numbers import looks_numeric
from modelc.tables.sources.frames import in_memory
from modelc.tables.sources.sieve import CHOOSE, MAX_BYTES, Source, Where, head, sift
from modelc.tables.sources.wide import find_wide, lengthened
from modelc.tables.table import DataTable, find_table, no_table, splits_evenly
from modelc.tables.times.dates import looks_like_date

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
        from modelc.tables.sources.workbook import sheets

        with reopen() as stream:
            return _table(sheets(stream, str(path), sheet), wanted, alternatives=False)
    if content.startswith(_OLD_EXCEL):
        raise UsageError(f"{path} is an old or encrypted workbook. Save it as plain xlsx or CSV.")
    if sheet is not None:
        raise UsageError(f"{path} is a text file, which has no sheets. Leave out --sheet.")
    from modelc.tables.sources.text import readings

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
