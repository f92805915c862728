"""Opens an HDF5 file for writing, on a disk that may be full or have no locks, under any path."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py

from sldg_mpi.output.files import NO_ROOM, sync

_LONGEST_MPI_NAME = 200
"""OMPIO adds to the name in a buffer of 256 bytes."""


class _DeferringFile(io.FileIO):
    """Keeps a failure to write from HDF5, which could then neither close the file nor exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size or 0


@contextmanager
def opened_alone(path: Path, mode: str) -> Iterator[h5py.File]:
    """HDF5 takes no lock on a Python stream."""
    with _DeferringFile(path, "w+" if mode == "w" else mode) as stream:
        try:
            with h5py.File(stream, mode) as file:
                yield file
        finally:
            if stream.failure:
                raise stream.failure


def reserve(path: Path) -> None:
    """Claims the space of a file's holes, since MPI-IO copes badly with a full disk."""
    # Not opened to append: where the C library has to emulate this, it would then do nothing.
    with open(path, "r+b") as stream:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(stream.fileno(), 0, os.fstat(stream.fileno()).st_size)
        except OSError as error:
            if error.errno in NO_ROOM:
                raise
        sync(stream.fileno())


@contextmanager
def opened_together(path: Path, comm: Any) -> Iterator[h5py.File]:
    """Collective. MPI-IO may lose a write and not say so, so read the file back."""
    from mpi4py import MPI

    with ExitStack() as stack:
        name = str(path)
        # ROMIO takes what comes before a colon for the type of file system.
        if ":" in name or len(os.fsencode(name)) > _LONGEST_MPI_NAME:
            stack.callback(os.chdir, os.getcwd())
            os.chdir(path.parent)
            name = path.name
        hints = MPI.Info.Create()
        stack.callback(hints.Free)
        hints["romio_ds_write"] = "disable"  # Data sieving aborts the job if it cannot lock.
        hints["romio_cb_write"] = "enable"  # So that rows are not written one by one instead.
        # No `with`: closing is collective, and a rank that has failed must not wait there.
        file = h5py.File(name, "r+", driver="mpio", comm=comm, info=hints)
        yield file
        file.close()
