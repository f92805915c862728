"""Starts MPI and then PETSc, and refuses a stack that would give wrong answers."""

import os
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sldg_mpi.environment import cures
from sldg_mpi.environment.launcher import alone_if_srun_cannot_connect, current_launch
from sldg_mpi.environment.probe import describe, library_name, require_recent
from sldg_mpi.errors import InputError

_petsc_worlds: list[Any] = []
"""The communicator on which PETSc was started, if that is not the whole world."""


def start_mpi(petsc_arguments: Sequence[str] = (), comm: Any = None) -> None:
    """Call before importing mpi4py, petsc4py or h5py.

    The first call is collective on `comm`, by default on all ranks.
    """
    # Debian's h5py loads its MPI build under mpiexec, but under srun only if told to.
    os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")
    _start_petsc(petsc_arguments, _join_ranks(), comm)


@contextmanager
def _loading(package: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A mismatched binary raises anything from OSError to ValueError.
        raise InputError(cures.cannot_load(package, describe(error))) from error


def _join_ranks() -> int:
    with _loading("mpi4py"), alone_if_srun_cannot_connect():
        from mpi4py import MPI

    launch = current_launch()
    if launch and launch.size > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(cures.wrong_launcher(launch, library_name(MPI)))
    return MPI.COMM_WORLD.size


def _start_petsc(arguments: Sequence[str], ranks: int, comm: Any) -> None:
    import numpy as np

    with _loading("petsc4py"):
        import petsc4py.lib

        # Unlike `from petsc4py import PETSc`, this loads the library without starting it.
        petsc = petsc4py.lib.ImportPETSc()
        require_recent(petsc)
    if fault := cures.unusable_petsc(np.dtype(petsc.ScalarType).name):
        raise InputError(fault)
    if not petsc.Sys.isInitialized():
        if comm is not None and comm.size < ranks:  # The other ranks may never come here.
            _petsc_worlds.append(comm.Dup())
        try:
            # PETSc's handler would turn a request to stop into an abort with no checkpoint.
            petsc4py.init(["sldg_mpi", "-no_signal_handler", *arguments], None, *_petsc_worlds)
        except petsc.Error as error:
            given = shlex.join([*arguments, *os.getenv("PETSC_OPTIONS", "").split()])
            raise InputError(f"PETSc could not start. Check its options: {given}") from error
    elif arguments:
        petsc.Options().insertString(shlex.join(arguments))
    if petsc.COMM_WORLD.size == 1 and (_petsc_worlds[0].size if _petsc_worlds else ranks) > 1:
        raise InputError(cures.serial_petsc())
