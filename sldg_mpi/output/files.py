"""Writing a file so that it is either whole or not there."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sldg_mpi.errors import RunError

DRAFTS = ".writing-*.tmp*"
"""Also matches the files that MPI-IO makes beside a draft."""
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_CURES = {
    **dict.fromkeys(NO_ROOM, "Check the free space and the quota there"),
    **dict.fromkeys((errno.EACCES, errno.EPERM, errno.EROFS), "Check the permissions there"),
}


def draft_for(path: Path) -> Path:
    """A name that no other job has: Open MPI names a semaphore for the whole node after it."""
    return path.with_name(f".writing-{secrets.token_hex(6)}.tmp")


def cannot_write(path: Path, reason: object, cure: str) -> RunError:
    return RunError(
        f"Cannot write {path}: {reason}. {cure}; --resume then goes on from the last whole "
        "snapshot or checkpoint."
    )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        cure = _CURES.get(error.errno or 0, "Check that file system")
        raise cannot_write(path, reason, cure) from error


def sync(descriptor: int) -> None:
    """Where a file system writes late, as NFS does, this is where a failure shows."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):  # It has no sync.
            raise


def _sync_path(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync(descriptor)
    finally:
        os.close(descriptor)


def publish(draft: Path, path: Path) -> None:
    """Gives a draft its name, once it is on disk."""
    _sync_path(draft)
    os.replace(draft, path)
    with suppress(OSError):  # Not every file system can sync a folder.
        _sync_path(path.parent)


def replace_text(path: Path, pieces: Iterable[str]) -> None:
    draft = draft_for(path)
    try:
        with writing(path):
            with open(draft, "w", encoding="utf-8", newline="") as stream:
                stream.writelines(pieces)
            publish(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()
