"""Writing a file so that it is either whole or not there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sldg_mpi.errors import RunError

UNFINISHED = ".writing-*.tmp"


def unfinished_name(path: Path) -> Path:
    return path.with_name(UNFINISHED.replace("*", path.stem.partition("_")[0]))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise RunError(
            f"Cannot write {path}: {reason}. Check the free space, the quota and the permissions "
            "there; --resume then goes on from the last whole snapshot or checkpoint."
        ) from error


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(path: Path) -> None:
    """Flushes the unfinished file and gives it its name."""
    _sync(unfinished_name(path))
    os.replace(unfinished_name(path), path)
    with suppress(OSError):  # Not every file system can flush a folder.
        _sync(path.parent)


def replace_text(path: Path, text: str) -> None:
    with writing(path):
        try:
            unfinished_name(path).write_text(text, encoding="utf-8", newline="")
            publish(path)
        finally:
            unfinished_name(path).unlink(missing_ok=True)
