"""The sheets of an xlsx workbook, read a row at a time.

openpyxl reads the names, texts and styles. Its own rows are filled out to their last formatted
cell, and come with formulas or with values but not both, so the cells are read here.
"""

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import from_excel, from_ISO8601
from openpyxl.xml.constants import ARC_STYLE, SHEET_MAIN_NS

from modelc.errors import UsageError, unknown_name
from modelc.tables.cells import Merged, Row, Uncomputed, fold
from modelc.tables.table import MAX_BYTES, Source

MAX_SHEET_BYTES = 250_000_000
_COLUMNS = 16_384
_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")
_ROW, _CELL, _VALUE, _FORMULA, _INLINE, _RUN, _TEXT = (
    f"{{{SHEET_MAIN_NS}}}{tag}" for tag in ("row", "c", "v", "f", "is", "r", "t")
)


def sheets(stream: BinaryIO, source: str, sheet: str | None) -> list[Source]:
    """Return the sheet named `sheet`, or every sheet."""
    with _explained(source):
        book, parts = _open(stream, source)
    names = list(parts)
    if sheet is not None:
        names = [sheet] if sheet in parts else [n for n in names if fold(n) == fold(sheet)]
    if not names:
        raise unknown_name("sheet", sheet, parts)
    return [
        Source(place, None, functools.partial(book.rows, parts[name], place))
        for name in names
        for place in [f"{source}, sheet {name!r}"]
    ]


def _open(stream: BinaryIO, source: str) -> tuple["_Book", dict[str, str]]:
    """Read all but the cells, and return each sheet's part of the archive by its name."""
    reader = ExcelReader(stream, read_only=True, keep_links=False)
    archive = reader.archive
    for part in archive.infolist():
        if part.filename.count("/") < 2 or part.filename.startswith("xl/_rels"):
            _check_size(archive, part.filename, source, MAX_BYTES)
    reader.read_manifest()
    reader.read_strings()
    reader.read_workbook()
    styles = Stylesheet()
    if ARC_STYLE in reader.valid_files:
        styles = Stylesheet.from_tree(fromstring(archive.read(ARC_STYLE)))
    links = {sheet.name: reader.parser.rels[sheet.id] for sheet in reader.parser.sheets if sheet.id}
    parts = {
        name: link.target
        for name, link in links.items()
        if link.target in reader.valid_files and "chartsheet" not in link.Type
    }
    return _Book(archive, reader.shared_strings, styles, reader.wb.epoch), parts


@dataclass(frozen=True)
class _Book:
    archive: ZipFile
    texts: list[str]
    styles: Any
    epoch: Any

    def rows(self, part: str, source: str) -> Iterator[Row]:
        """A label that is merged over several rows belongs to each. A number cannot."""
        with _explained(source):
            _check_size(self.archive, part, source, MAX_SHEET_BYTES)
            merges, carried = self._merges(part), dict[int, tuple[int, Any]]()
            for number, cells in self._filled(part):
                carried = {column: held for column, held in carried.items() if held[0] >= number}
                cells |= {column: value for column, (_, value) in carried.items() if cells}
                for column, bottom in merges.get(number, ()):
                    if isinstance(cells.get(column), int | float):
                        cells[column] = Merged(cells[column])
                    elif column in cells:
                        carried[column] = bottom, cells[column]
                yield Row(number, list(map(cells.get, range(1, max(cells, default=0) + 1))))

    def _filled(self, part: str) -> Iterator[tuple[int, dict[int, Any]]]:
        """Yield each row's number, and its cells that hold something, by column."""
        number, column, cells = 0, 0, dict[int, Any]()
        with self.archive.open(part) as stream:
            for _, element in iterparse(stream):
                if element.tag == _CELL:
                    letters = element.get("r", "").rstrip("0123456789")
                    column = column_index_from_string(letters) if letters else column + 1
                    if column > _COLUMNS:
                        raise ValueError("a row is too long")
                    if len(element) and (value := self._value(element)) is not None:
                        cells[column] = value
                elif element.tag == _ROW:
                    number = int(float(element.get("r", number + 1)))
                    yield number, cells
                    column, cells = 0, {}
                    element.clear()

    def _value(self, cell: Element) -> Any:
        kind, text = cell.get("t", "n"), cell.findtext(_VALUE)
        if kind == "inlineStr":
            pieces = (f"{_INLINE}/{_TEXT}", f"{_INLINE}/{_RUN}/{_TEXT}")
            return "".join(piece.text or "" for path in pieces for piece in cell.iterfind(path))
        if not text:  # A formula whose value is empty text has the type "str".
            formula = cell.findtext(_FORMULA) if kind == "n" else None
            return None if formula is None else Uncomputed(f"={formula}")
        if kind == "n":
            return self._number(text, int(cell.get("s") or 0))
        if kind == "s":
            return self.texts[int(text)]
        return bool(int(text)) if kind == "b" else from_ISO8601(text) if kind == "d" else text

    def _number(self, text: str, style: int) -> Any:
        value = int(text) if text.lstrip("-").isdigit() else float(text)
        if style not in self.styles.date_formats:
            return value
        with suppress(OverflowError, ValueError):
            return from_excel(value, self.epoch, timedelta=style in self.styles.timedelta_formats)
        return "#VALUE!"

    def _merges(self, part: str) -> dict[int, set[tuple[int, int]]]:
        """Find the column and last row of each range over several rows, by its first row."""
        merges: dict[int, set[tuple[int, int]]] = {}
        with self.archive.open(part) as stream:
            block = b""
            while more := stream.read(2**20):
                block = block[-100:] + more
                for found in _MERGE.findall(block) if b"mergeCell" in block else ():
                    left, top, _, bottom = range_boundaries(found.decode())
                    if top < bottom:
                        merges.setdefault(top, set()).add((left, bottom))
        return merges


def _check_size(archive: ZipFile, part: str, source: str, limit: int) -> None:
    if archive.getinfo(part).file_size > limit:
        raise UsageError(
            f"{source} has a part ({part}) that unpacks to over {limit // 10**6} MB, the limit. "
            "Save the data as CSV, or name a smaller sheet with --sheet."
        )


@contextmanager
def _explained(source: str) -> Iterator[None]:
    try:
        yield
    except (UsageError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever zipfile and its XML parser raise.
        raise UsageError(
            f"{source} cannot be read as an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from error
