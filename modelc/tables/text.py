"""Delimited text: the ways its bytes may decode and its lines may split.

Nothing is sniffed and trusted. The caller knows which columns it wants, and takes the first reading
in which they appear.
"""

import codecs
import csv
import functools
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, BinaryIO, TextIO

import charset_normalizer

from modelc.errors import UsageError
from modelc.tables.cells import Row, fold
from modelc.tables.table import MAX_BYTES, Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1259), 874, 932, 949, 950, 850, 852, 866)),
    *("gb18030", "euc_jp", "koi8_r", "mac_roman", "iso8859_2"),
)
_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENTED_HEADER = re.compile(r"\A((?:#.*\n)*)# ")
_LONGEST_LINE = 1_000_000
_WESTERN = "modelc.western"


def readings(
    content: bytes, reopen: Callable[[], BinaryIO], source: str, names: Sequence[str]
) -> Iterator[Source]:
    """Yield each way to read a file that begins with `content`, the likeliest first."""
    for encoding, errors in _decodings(content, source, names):
        top = re.sub(r"\r\n?", "\n", content[:400_000].decode(encoding, "replace"))
        for separator in _likely_separators(top):
            rows = functools.partial(_rows, reopen, encoding, errors, separator, source)
            yield Source(source, separator, rows)


def _decodings(content: bytes, source: str, names: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield encodings, each with what to do about bytes that do not fit it."""
    if encoding := _wide_encoding(content):
        yield encoding, "strict"
        return
    if re.search(rb"[\x01-\x08]", content[:4096]):
        raise UsageError(f"{source} is not a text file. Save the data as CSV, TSV or xlsx.")
    if len(content) > MAX_BYTES:
        content = content[: content.rfind(b"\n") + 1]
    text = "" if content.isascii() else content.decode("utf-8", errors="surrogateescape")
    if re.search("[\udc80-\udcff]{3}", text):  # Whole words outside ASCII: not a Latin script.
        detected = charset_normalizer.from_bytes(content, cp_isolation=list(_CODE_PAGES)).best()
        if detected:
            yield detected.encoding, "replace"
    yield "utf-8-sig", _WESTERN
    if re.search("[\udc80-\udcff]", text):
        for page in _CODE_PAGES:
            top = fold(content[:20_000].decode(page, errors="replace"))
            if all(fold(name) in top for name in names):
                yield page, "replace"


def _wide_encoding(content: bytes) -> str | None:
    """Name UTF-16 or UTF-32 by its mark, or UTF-16 by the zero in every other byte."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:2000:2], content[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return encoding
    return None


def _as_western(stray: Any) -> tuple[str, int]:
    return stray.object[stray.start : stray.end].decode("cp1252", errors="replace"), stray.end


codecs.register_error(_WESTERN, _as_western)


def _likely_separators(text: str) -> list[str]:
    """Put first the separators that most lines hold equally often. Spaces come last.

    A tab is tried even if there is none, since it leaves the lines of a lone column whole.
    """
    lines = re.sub(r'"[^"]*"', "", text[:100_000]).split("\n")

    def agreement(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0) if separator != " " else 0

    present = [separator for separator in _SEPARATORS if separator in text]
    return list(dict.fromkeys([*sorted(present, key=agreement, reverse=True), "\t"]))


def _rows(
    reopen: Callable[[], BinaryIO], encoding: str, errors: str, separator: str, source: str
) -> Iterator[Row]:
    with io.TextIOWrapper(reopen(), encoding, errors) as stream:
        lines = _lines(stream, source)
        if separator == " ":
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
        try:
            for cells in reader:
                yield Row(line, cells, reader.line_num + 1 - line)
                line = reader.line_num + 1
        except csv.Error as error:
            raise UsageError(f"{source}, line {line}: {error}. Is a quote left open?") from error
        except UnicodeError as error:
            reason = getattr(error, "reason", error)
            raise UsageError(f"{source} is damaged {encoding.upper()}: {reason}.") from error


def _lines(stream: TextIO, source: str) -> Iterator[str]:
    """Yield the lines. The last comment at the top is a header, as numpy.savetxt writes it."""
    top: list[str] = []
    while (line := stream.readline(_LONGEST_LINE)).startswith("#") and len(top) < 1000:
        top.append(line)
    yield from _COMMENTED_HEADER.sub(r"\1", "".join(top)).splitlines(keepends=True)
    while line:
        if len(line) == _LONGEST_LINE:
            raise UsageError(
                f"{source} has a line of over {_LONGEST_LINE:,} characters, the limit."
            )
        yield line.replace("\0", "")
        line = stream.readline(_LONGEST_LINE)
