"""Writing files so that a crash or a second writer never leaves half of one."""

import csv
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from modelc.errors import UsageError

PathLike = str | os.PathLike[str]


def _target(path: PathLike) -> Path:
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise UsageError(f"Cannot write {path}: it is not a regular file.")
    return target


def has_content(path: Path) -> bool:
    """Whether there is anything at `path` but an empty file."""
    return path.exists() and not (path.is_file() and not path.stat().st_size)


def check_writable(path: PathLike) -> None:
    """Refuse, before long work, a path that `replacing` would fail on after it."""
    target = _target(path)
    folder = next(parent for parent in (*target.parents, target) if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise UsageError(f"Cannot write {path}: {folder} is not a folder open to writing.")


@contextmanager
def replacing(path: PathLike, unless_made: bool = False) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` once the block has succeeded.

    With `unless_made`, a file that another writer has made there in the meantime stays.
    """
    target = _target(path)
    scratch = target.with_name(f".modelc-{uuid.uuid4().hex}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        if unless_made:
            with suppress(OSError):  # The name is taken, or this kind of disk has no links.
                os.link(scratch, target)
        if not (unless_made and has_content(target)):
            scratch.replace(target)
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write `text` whole, as UTF-8, with its line ends untouched."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())


def write_csv(path: PathLike, rows: Iterable[Iterable[object]]) -> None:
    """Write a table whole, as UTF-8. No text in it can run as a formula in a spreadsheet."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula else cell


def refuse_overwriting(inputs: list[Path], *outputs: Path | None) -> None:
    """Refuse an output file that is one of the command's inputs, or another of its outputs."""
    taken = {file.resolve() for file in inputs}
    for file in filter(None, outputs):
        if file.resolve() in taken:
            raise UsageError(
                f"This command already uses {file}. Choose another name for the output."
            )
        taken.add(file.resolve())
