"""Writes snapshots: collectively through parallel HDF5, or in slabs where h5py is serial."""

import errno
import os
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.mesh import AXES, Patch
from sldg_mpi.model.problem import Problem
from sldg_mpi.output.checksum import MODULUS, patch_checksum
from sldg_mpi.output.files import publish, unfinished_name, writing
from sldg_mpi.output.header import FORMAT_VERSION, GROUPS
from sldg_mpi.parallel.partition import Partition


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


class SnapshotWriter:
    """Writes a run's snapshots and checkpoints. A file gets its name only once it is whole."""

    def __init__(self, problem: Problem, partition: Partition) -> None:
        self._problem, self._partition, self._team = problem, partition, partition.team
        self._names = [tracer.name for tracer in problem.tracers]
        self._paths = [f"{group}/{name}" for group in GROUPS for name in self._names]

    def write(
        self,
        path: Path,
        state: Array,
        time: float,
        attributes: Mapping[str, Any],
        reference: Array | None = None,
    ) -> None:
        """`reference` is an earlier state that a resumed run needs. Collective."""
        team, draft = self._team, unfinished_name(path)
        state = state if reference is None else np.concatenate([state, reference])
        own = [patch_checksum(modes, self._problem.mesh, self._partition.patch) for modes in state]
        parts = team.comm.gather(own)
        try:
            with team.together(), writing(path):
                if team.leads:
                    checksums = [sum(column) % MODULUS for column in zip(*parts, strict=True)]
                    self._lay_out(draft, time, attributes, checksums)
            if has_parallel_hdf5() and team.size > 1:
                self._write_collectively(draft, path, state)
            else:
                self._write_in_slabs(draft, path, state)
            with team.together(), writing(path):
                if team.leads:
                    publish(path)
        except Exception:
            with suppress(OSError):
                draft.unlink()
            raise

    def _lay_out(
        self, draft: Path, time: float, attributes: Mapping[str, Any], checksums: list[int]
    ) -> None:
        """Makes the whole file but for the fields, and reserves their space on disk."""
        problem, mesh = self._problem, self._problem.mesh
        shape = mesh.cells[::-1]
        values = len(checksums) * (mesh.whole.size * (problem.basis.size + 1) + 1024) + sum(shape)
        # HDF5 copes badly with a full disk, and MPI-IO may not even report one.
        _reserve(draft, 8 * values + 8 * len(str(attributes)) + 65536)
        with h5py.File(draft, "w") as file:
            file.attrs.update(attributes)
            file.attrs.update(
                format_version=FORMAT_VERSION,
                degree=problem.method.degree,
                lower=mesh.lower,
                upper=mesh.upper,
                periodic=np.array(problem.periodic, dtype=int),
                tracers=",".join(self._names),
            )
            file["time"] = float(time)
            scales = {AXES[axis]: mesh.centres(axis) for axis in reversed(range(mesh.dimension))}
            scales["mode"] = np.arange(problem.basis.size, dtype=float)
            for name, points in scales.items():
                file.create_dataset(name, data=points).make_scale(name)
            for name in self._names:
                _allocate(file, name, shape, list(scales))
            for name, checksum in zip(self._paths, checksums, strict=False):
                modes = _allocate(file, name, (*shape, problem.basis.size), list(scales))
                modes.attrs["checksum"] = np.uint64(checksum)
        _reserve(draft, draft.stat().st_size)

    def _put(self, file: h5py.File, state: Array, patch: Patch, collective: bool) -> None:
        dimension = self._problem.mesh.dimension
        state = state if dimension == 2 else state[:, 0]
        means = zip(self._names, state[..., 0], strict=False)
        for name, values in (*means, *zip(self._paths, state, strict=False)):
            dataset = file[name]
            with dataset.collective if collective else nullcontext():
                dataset[patch.slices()[-dimension:]] = np.ascontiguousarray(values)

    def _write_collectively(self, draft: Path, path: Path, state: Array) -> None:
        with self._team.together(), writing(path):
            draft.open("r+b").close()  # Every rank must see the folder.
        with writing(path):
            # No `with`: closing is collective, and a rank that has failed must not wait there.
            file = h5py.File(draft, "r+", driver="mpio", comm=self._team.comm)
            self._put(file, state, self._partition.patch, collective=True)
            file.flush()
            file.close()

    def _write_in_slabs(self, draft: Path, path: Path, state: Array) -> None:
        """The first rank takes one patch at a time."""
        team = self._team
        for rank, patch in enumerate(self._partition.layout.patches):
            slab = state
            if rank and team.leads:
                slab = np.empty((len(state), *patch.shape, state.shape[-1]))
                team.comm.Recv(slab, rank)
            elif rank and rank == team.rank:
                team.comm.Send(state, 0)
            with team.together(), writing(path):
                if team.leads:
                    with h5py.File(draft, "r+") as file:
                        self._put(file, slab, patch, collective=False)


def _allocate(
    file: h5py.File, name: str, shape: tuple[int, ...], scales: list[str]
) -> h5py.Dataset:
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    dataset = file.create_dataset(name, shape, float, dcpl=settings)
    for dimension, scale in zip(dataset.dims, scales, strict=False):
        dimension.attach_scale(file[scale])
    return dataset


def _reserve(path: Path, size: int) -> None:
    with open(path, "ab") as stream:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(stream.fileno(), 0, size)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
