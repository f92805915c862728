"""The output folder: who may write in it, and what counts as results."""

import errno
import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from sldg_mpi.errors import InputError
from sldg_mpi.output.files import UNFINISHED
from sldg_mpi.output.snapshot import checkpoint_paths, snapshot_paths

HISTORY, SUMMARY, XDMF = "history.csv", "summary.json", "solution.xdmf"
# The ranks of a job that was just killed may take a moment to go.
_RESUME_PATIENCE_SECONDS = 3.0


def folder_for(name: str, *choices: str | os.PathLike[str] | None) -> Path:
    """The first of the choices that was made, or else output/<name>."""
    return Path(os.path.expanduser(next(filter(None, choices), Path("output", name))))


def results_in(folder: Path) -> list[Path]:
    named = [folder / name for name in (SUMMARY, XDMF, HISTORY) if (folder / name).exists()]
    # Newest first, so that a removal cut short leaves the beginning of a run.
    return [*named, *checkpoint_paths(folder)[::-1], *snapshot_paths(folder)[::-1]]


def refuse_if_used(folder: Path) -> None:
    if folder.is_dir() and results_in(folder):
        raise InputError(
            f"{folder} already holds results. Add --resume to go on from them or --overwrite to "
            "replace them, or choose another --output."
        )


class Claim:
    """Holds the folder for one job. The system drops the lock if the job is killed."""

    def __init__(self, folder: Path, patient: bool) -> None:
        self._path = folder / ".lock"
        deadline = time.monotonic() + _RESUME_PATIENCE_SECONDS * patient
        try:
            folder.mkdir(parents=True, exist_ok=True)
            while not self._try_lock():
                if time.monotonic() > deadline:
                    raise InputError(
                        f"Another job is writing to {folder}. Wait for it to end, or choose "
                        "another --output."
                    )
                time.sleep(0.05)
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"Cannot write to the folder {folder}: {reason}. Choose another --output."
            ) from error

    def _try_lock(self) -> bool:
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file since it was opened here.
            if os.path.samestat(os.fstat(self._descriptor), os.stat(self._path)):
                return True
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT):
                return True  # This file system has no locks.
        os.close(self._descriptor)
        return False

    def remove_unfinished(self) -> None:
        for path in self._path.parent.glob(UNFINISHED):
            path.unlink()

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        os.close(self._descriptor)
