"""Tables with dates across the top, turned into ones with a row for each date."""

import re
from collections.abc import Sequence
from typing import Any

from modelc.errors import UsageError
from modelc.tables.cells import Row, Sheet, fold, is_missing
from modelc.tables.numbers import looks_numeric
from modelc.tables.sources.sieve import label, too_many_rows
from modelc.tables.table import REMARK, DataTable, check_widths, is_remark, matches
from modelc.tables.times.dates import looks_like_date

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
