"""Writes snapshots: collectively through parallel HDF5, or in slabs where h5py is serial."""

from collections.abc import Iterator, Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.mesh import AXES, Patch
from sldg_mpi.errors import InputError
from sldg_mpi.model.problem import Problem
from sldg_mpi.output.checksum import MODULUS, patch_checksum
from sldg_mpi.output.files import cannot_write, draft_for, publish, sync, writing
from sldg_mpi.output.hdf5 import opened_alone, opened_together, reserve
from sldg_mpi.output.header import FORMAT_VERSION, GROUPS, NODES, read_header, reading
from sldg_mpi.parallel.partition import Partition

_CELLS_READ_BACK = 1 << 16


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
        team, draft = self._team, self._team.comm.bcast(draft_for(path))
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
                    publish(draft, path)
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
        with opened_alone(draft, "w") as file:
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
            for axis, cells in enumerate(mesh.cells):
                nodes = mesh.coordinate(axis, np.arange(cells + 1.0))
                file.create_dataset(f"{NODES}/{AXES[axis]}_node", data=nodes).make_scale()
            for name in self._names:
                _allocate(file, name, shape, list(scales))
            for name, checksum in zip(self._paths, checksums, strict=False):
                modes = _allocate(file, name, (*shape, problem.basis.size), list(scales))
                modes.attrs["checksum"] = np.uint64(checksum)
        reserve(draft)

    def _arrays(self, state: Array) -> Iterator[tuple[str, Array]]:
        """Each dataset's name, and its values on a patch."""
        state = state if self._problem.mesh.dimension == 2 else state[:, 0]
        yield from zip(self._names, state[..., 0], strict=False)
        yield from zip(self._paths, state, strict=False)

    def _put(self, file: h5py.File, state: Array, patch: Patch, collective: bool) -> None:
        place = patch.slices()[-self._problem.mesh.dimension :]
        for name, values in self._arrays(state):
            dataset = file[name]
            with dataset.collective if collective else nullcontext():
                dataset[place] = np.ascontiguousarray(values)

    def _read_back(self, draft: Path, path: Path, state: Array, patch: Patch) -> None:
        axes = slice(-self._problem.mesh.dimension, None)
        with suppress(InputError), reading(draft) as file:
            if self._team.leads:
                read_header(draft)
            if all(
                file[name][block.slices()[axes]].tobytes()
                == values[block.slices(patch)[axes]].tobytes()
                for name, values in self._arrays(state)
                for block in patch.blocks(_CELLS_READ_BACK)
            ):
                return
        raise cannot_write(
            path,
            "it does not read back as it was written",
            "Check the free space, the quota and the health of that file system",
        )

    def _write_collectively(self, draft: Path, path: Path, state: Array) -> None:
        team, patch = self._team, self._partition.patch
        with team.together(), writing(path):
            stream = draft.open("r+b")  # Every rank must see the folder.
        with stream:
            with opened_together(draft, path, team) as file:
                self._put(file, state, patch, collective=True)
            with team.together(), writing(path):
                sync(stream.fileno())
        with team.together():
            self._read_back(draft, path, state, patch)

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
                    with opened_alone(draft, "r+") as file:
                        self._put(file, slab, patch, collective=False)
                    self._read_back(draft, path, slab, patch)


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
