"""The sheets of an xlsx workbook."""

import io
import warnings
from contextlib import closing
from typing import Any

import openpyxl

from modelc.errors import UsageError, unknown_name
from modelc.tables.cells import Grid, Row, Uncomputed, fold, tidy


def read_sheets(content: bytes, source: str, sheet: str | None) -> list[Grid]:
    """Return the sheet named `sheet`, or every sheet."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            values, formulas = _load(content, computed=True), _load(content, computed=False)
    except Exception as error:  # openpyxl passes on whatever zipfile and its XML parser raise.
        raise UsageError(
            f"{source} cannot be read as an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from error
    names = list(values)
    if sheet is not None:
        names = [sheet] if sheet in values else [n for n in names if fold(n) == fold(sheet)]
        if not names:
            raise unknown_name("sheet", sheet, values)
    return [Grid(f"{source}, sheet {n!r}", _rows(values[n], formulas[n])) for n in names]


def _load(content: bytes, computed: bool) -> dict[str, list[Any]]:
    stream = io.BytesIO(content)
    with closing(openpyxl.load_workbook(stream, read_only=True, data_only=computed)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some writers state a size that cuts the data short.
        return {sheet.title: list(sheet.iter_rows()) for sheet in book.worksheets}


def _rows(values: list[Any], formulas: list[Any]) -> list[Row]:
    return [
        Row(number, list(map(_content, computed, written)))
        for number, (computed, written) in enumerate(zip(values, formulas, strict=True), 1)
    ]


def _content(computed: Any, written: Any) -> Any:
    # A formula whose value is empty text has the type "str".
    if written.data_type == "f" and computed.value is None and computed.data_type == "n":
        return Uncomputed(written.value)
    return tidy(computed.value)
