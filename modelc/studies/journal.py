"""A study's output file: an SQLite database to which runs are added as they finish.

Format 1 has two tables. `study` holds JSON values by name: all that the results depend on. `runs`
holds each run's index, its point as JSON, its numbers as little-endian doubles, a remark and a
checksum. SQLite's transactions keep the file whole through a kill, and nothing in it is executed.
"""

import hashlib
import json
import sqlite3
import struct
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from modelc.errors import UsageError
from modelc.files import PathLike, replacing
from modelc.runtime.exponentials import Array
from modelc.studies.points import Points
from modelc.studies.runs import Task

FORMAT = 1
_APPLICATION = int.from_bytes(b"mdlc")
_HEADER = struct.Struct(">16s44xi4xi")  # SQLite's magic, user_version and application_id.
_SCHEMA = f"""
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {FORMAT};
    CREATE TABLE study (name TEXT PRIMARY KEY, value TEXT);
    CREATE TABLE runs (run INTEGER PRIMARY KEY, point TEXT, numbers BLOB, remark TEXT, crc INTEGER);
"""

Finished = tuple[int, Array, str]


class Journal:
    """An open output file, which is new or else belongs to this very study."""

    def __init__(self, path: PathLike, task: Task, points: Points) -> None:
        self.path, self.width, self.points = Path(path), task.width, points
        study = {**task.describe(), "varied values": _describe(points)}
        with self._explained():
            if not self.path.exists() or (self.path.is_file() and not self.path.stat().st_size):
                self._create(study)
            self._check_header()
            self._database = sqlite3.connect(self.path, timeout=30)
            try:
                self._database.execute("PRAGMA trusted_schema = OFF")
                self._check_study(study)
            except BaseException:
                self.close()
                raise

    def read(self) -> Iterator[Finished]:
        """Yield the stored runs. A damaged one is left out, and so is done again."""
        with self._explained():
            for run, data, remark, crc in self._database.execute(
                "SELECT run, numbers, remark, crc FROM runs"
            ):
                whole = isinstance(data, bytes) and len(data) == 8 * self.width
                if whole and crc == _checksum(run, data, remark) and run in range(len(self.points)):
                    yield run, np.frombuffer(data, "<f8"), remark

    def write(self, finished: list[Finished]) -> None:
        """Add runs: all of them, or after a crash none."""
        rows = []
        for run, numbers, remark in finished:
            data, point = numbers.astype("<f8").tobytes(), json.dumps(self.points[run])
            rows.append((run, point, data, remark, _checksum(run, data, remark)))
        with self._explained(), self._database:
            self._database.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?)", rows)

    def close(self) -> None:
        self._database.close()

    def _create(self, study: dict[str, Any]) -> None:
        rows = [(name, json.dumps(value)) for name, value in study.items()]
        with replacing(self.path) as scratch, closing(sqlite3.connect(scratch)) as new, new:
            new.executescript(_SCHEMA)
            new.executemany("INSERT INTO study VALUES (?, ?)", rows)

    def _check_header(self) -> None:
        """Look before SQLite does, since it may write to a database that it opens."""
        header = b""
        if self.path.is_file():
            with self.path.open("rb") as file:
                header = file.read(_HEADER.size)
        magic, version, application = _HEADER.unpack(header.ljust(_HEADER.size, b"\0"))
        if magic != b"SQLite format 3\0" or application != _APPLICATION:
            raise UsageError(
                f"{self.path} exists, and is not the output of a sweep. Choose another name."
            )
        if version > FORMAT:
            raise UsageError(
                f"{self.path} has format {version}, and this modelc reads formats up to {FORMAT}. "
                "Upgrade modelc."
            )

    def _check_study(self, study: dict[str, Any]) -> None:
        rows = self._database.execute("SELECT name, value FROM study").fetchall()
        stored, wanted = (
            {name: json.loads(text) for name, text in rows},
            json.loads(json.dumps(study)),
        )
        if changed := [name for name, value in wanted.items() if stored.get(name) != value]:
            raise UsageError(
                f"{self.path} holds a different sweep: it differs in {', '.join(changed)}. "
                "Repeat the earlier call to resume it, or choose another name."
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, json.JSONDecodeError) as error:
            raise UsageError(f"Cannot use {self.path} as a sweep's output: {error}.") from error


def digest(numbers: Array) -> str:
    """Stand for an array that may be too long to store twice."""
    return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()


def _describe(points: Points) -> dict[str, Any]:
    columns = [[name, column.size, digest(column)] for name, column in points.columns.items()]
    return {"grid" if points.grid else "samples": columns}


def _checksum(run: int, data: bytes, remark: str) -> int:
    return zlib.crc32(data, zlib.crc32(f"{run} {remark}".encode()))
