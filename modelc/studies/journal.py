"""The table of a study's runs, and its file: an SQLite database to which runs are added."""

import ast
import itertools
import json
import math
import re
import sqlite3
import struct
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import modelc
from modelc.errors import UsageError
from modelc.files import PathLike, has_content, replacing
from modelc.runtime.exponentials import Array
from modelc.studies.runs import Points, Task, check_memory

Finished = tuple[int, Array, str]


class Block(NamedTuple):
    """Runs that have finished together, with no remark."""

    runs: np.ndarray
    numbers: Array


def one_by_one(finished: Iterable[Finished | Block]) -> list[Finished]:
    """Take the blocks apart."""
    return [
        run
        for item in finished
        for run in (
            zip(item.runs.tolist(), item.numbers, itertools.repeat(""))
            if isinstance(item, Block)
            else [item]
        )
    ]


NOT_DONE = "This run was not done, or its record is damaged. Repeat the call to do it."


class RunTable:
    """The settings as JSON values, the points, and a row of numbers and a remark for each run."""

    def __init__(self, settings: dict[str, Any], points: Points, width: int) -> None:
        self.settings, self.points, self.width = settings, points, width
        self.numbers = np.full((len(points), width), np.nan)
        self.remarks = np.full(len(points), None, object)
        self.remarks[:] = NOT_DONE  # One string for all, which np.full would copy.
        self.done = np.zeros(len(points), bool)

    @classmethod
    def blank(cls, task: Task, points: Points) -> "RunTable":
        """Begin a study. A parameter that is varied has no place among the settings."""
        settings = json.loads(json.dumps(task.describe(), default=float))
        for name in points.columns:
            settings["parameters"].pop(name, None)
        return cls(settings, points, task.width)

    def enter(self, finished: Iterable[Finished | Block]) -> None:
        for item in finished:
            run, numbers, remark = (*item, "") if isinstance(item, Block) else item
            self.numbers[run], self.remarks[run], self.done[run] = numbers, remark, True


# Format 1 has three tables. `study` holds JSON values by name: the settings, the model's source,
# the release that began the file, whether the points are a grid, and the count of a run's numbers.
# `varied` holds each varied name's values, and `runs` each run's numbers and remark. Numbers are
# little-endian doubles with a checksum. SQLite's transactions keep the file whole through a kill,
# and nothing in it is executed.
#
# SQLite undoes an unfinished transaction from a second file, which it knows by its name alone. Left
# behind by a study that was deleted or replaced, that would put the old numbers into the new file.
# So each file has a mark of its own in its first page, of which such a log holds a copy.

FORMAT = 1
_APPLICATION = int.from_bytes(b"mdlc")
_HEADER = struct.Struct(">16s44xi4xi")  # SQLite's magic, user_version and application_id.
_MAGIC = b"SQLite format 3\0"
_MARK = re.compile(rb"/\* file [0-9a-f]{32} \*/")
_PAGE = 4096
_SCHEMA = f"""
    PRAGMA page_size = {_PAGE};
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {FORMAT};
    CREATE TABLE study (name TEXT PRIMARY KEY, value TEXT /* file {{mark}} */);
    CREATE TABLE varied (place INTEGER PRIMARY KEY, numbers BLOB, name TEXT, crc INTEGER);
    CREATE TABLE runs (run INTEGER PRIMARY KEY, numbers BLOB, remark TEXT, crc INTEGER);
"""


class Journal:
    """An open output file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _explained(path):
            version = stored_format(path)
            if version is None:
                raise UsageError(f"{path} is not the output of a sweep, and was left as it is.")
            if version > FORMAT:
                raise UsageError(
                    f"{path} has format {version}, and this modelc reads formats up to {FORMAT}. "
                    "Upgrade modelc."
                )
            _drop_foreign_log(path)
            self._database = sqlite3.connect(path, timeout=30)
            self._database.execute("PRAGMA trusted_schema = OFF")

    @classmethod
    def resume(cls, path: PathLike, table: RunTable) -> "Journal":
        """Open a file that is new or belongs to this very study, and enter the runs that it has."""
        path = Path(path)
        if table.settings["source"] is None:
            raise UsageError("This module's source cannot be read, so its runs cannot be stored.")
        with _explained(path):
            if not has_content(path):
                _create(path, table)
        journal = cls(path)
        try:
            journal._check_and_enter(table)
        except BaseException:
            journal.close()
            raise
        return journal

    def read(self) -> RunTable:
        """Return all that the file holds."""
        with _explained(self.path):
            settings, points, width = self._study()
            table = RunTable(settings, points, width)
            table.enter(self._runs(table))
        return table

    def write(self, finished: list[Finished]) -> None:
        """Add runs: all of them, or after a crash none."""
        if not (rows := [_packed(*run) for run in finished]):
            return
        with _explained(self.path), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            self._database.execute(f"PRAGMA user_version = {FORMAT}")  # Logs the first page first.
            self._database.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?)", rows)

    def close(self) -> None:
        self._database.close()

    def _check_and_enter(self, table: RunTable) -> None:
        with _explained(self.path):
            settings, points, _ = self._study()
            stored = _comparable(settings, points)
            wanted = _comparable(table.settings, table.points)
            if changed := [name for name, value in wanted.items() if stored.get(name) != value]:
                raise UsageError(
                    f"{self.path} holds a different sweep: it differs in {', '.join(changed)}. "
                    "Repeat the earlier call to resume it, or choose another name. To see what it "
                    f"holds, use modelc.load_sweep or `modelc sweep {self.path}`."
                )
            table.enter(self._runs(table))

    def _study(self) -> tuple[dict[str, Any], Points, int]:
        rows = self._database.execute("SELECT name, value FROM study")
        settings = {name: json.loads(text) for name, text in rows}
        sizes = [
            size // 8 for (size,) in self._database.execute("SELECT length(numbers) FROM varied")
        ]
        check_memory(math.prod(sizes if settings["grid"] else sizes[:1]), settings["width"])
        varied = self._database.execute("SELECT * FROM varied ORDER BY place").fetchall()
        if not varied or not all(_is_whole(*row) for row in varied):
            raise sqlite3.DatabaseError("its varied values are damaged")
        columns = {name: np.frombuffer(data, "<f8").astype(float) for _, data, name, _ in varied}
        settings.pop("release")
        return settings, Points(columns, settings.pop("grid")), settings.pop("width")

    def _runs(self, table: RunTable) -> Iterator[Finished]:
        """Yield the stored runs. A damaged one is left out, and so is done again."""
        runs = range(len(table.points))
        for run, data, remark, crc in self._database.execute("SELECT * FROM runs"):
            if _is_whole(run, data, remark, crc) and len(data) == 8 * table.width and run in runs:
                yield run, np.frombuffer(data, "<f8"), remark


def stored_format(path: Path) -> int | None:
    """Return a sweep file's format, or None for another file, which SQLite might write to."""
    header = b""
    with _explained(path):
        if path.is_file():
            with path.open("rb") as file:
                header = file.read(_HEADER.size)
    magic, version, application = _HEADER.unpack(header.ljust(_HEADER.size, b"\0"))
    return version if magic == _MAGIC and application == _APPLICATION else None


def _create(path: Path, table: RunTable) -> None:
    own = {"release": modelc.__version__, "grid": table.points.grid, "width": table.width}
    study = [(name, json.dumps(value)) for name, value in (table.settings | own).items()]
    columns = enumerate(table.points.columns.items())
    varied = [_packed(place, values, name) for place, (name, values) in columns]
    with (
        replacing(path, unless_made=True) as scratch,
        closing(sqlite3.connect(scratch)) as new,
        new,
    ):
        new.executescript(_SCHEMA.format(mark=uuid.uuid4().hex))
        new.executemany("INSERT INTO study VALUES (?, ?)", study)
        new.executemany("INSERT INTO varied VALUES (?, ?, ?, ?)", varied)
        if not has_content(path):
            _log_of(path).unlink(missing_ok=True)
            _log_of(path, "wal").unlink(missing_ok=True)


def _log_of(path: Path, kind: str = "journal") -> Path:
    return Path(f"{path.resolve()}-{kind}")


def _drop_foreign_log(path: Path) -> None:
    """Delete a log whose copy of the first page is that of another file."""
    with path.open("rb") as file:
        own = _MARK.findall(file.read(_PAGE))
    with suppress(FileNotFoundError):
        with _log_of(path).open("rb") as file:
            _, _, page = file.read(2**24).partition(_MAGIC)
        if len(page) >= _PAGE - len(_MAGIC) and _MARK.findall(page[:_PAGE]) != own:
            _log_of(path).unlink()


def _comparable(settings: dict[str, Any], points: Points) -> dict[str, Any]:
    """Return what two studies must share. The model's comments and docstring may differ."""
    tree = ast.parse(settings["source"])
    if ast.get_docstring(tree) is not None:
        del tree.body[0]
    varied = points.grid, [(name, values.tobytes()) for name, values in points.columns.items()]
    rest = {name: value for name, value in settings.items() if name != "source"}
    return {"model": ast.dump(tree), **rest, "varied values": varied}


def _packed(index: int, numbers: Array, text: str) -> tuple[int, bytes, str, int]:
    data = numbers.astype("<f8").tobytes()
    return index, data, text, _checksum(index, data, text)


def _is_whole(index: int, data: Any, text: str, crc: int) -> bool:
    return isinstance(data, bytes) and crc == _checksum(index, data, text)


def _checksum(index: int, data: bytes, text: str) -> int:
    return zlib.crc32(data, zlib.crc32(f"{index} {text}".encode()))


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except UsageError:
        raise
    except (sqlite3.Error, OSError, KeyError, SyntaxError, TypeError, ValueError) as error:
        moved = getattr(error, "sqlite_errorname", "") == "SQLITE_READONLY_DBMOVED"
        reason = "it was deleted or replaced while this sweep ran" if moved else error
        raise UsageError(f"Cannot use {path} as a sweep's output: {reason}.") from error
