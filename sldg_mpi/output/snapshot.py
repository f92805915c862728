"""Reading snapshots and checkpoints. Needs neither MPI nor PETSc."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from sldg_mpi.dg.arrays import Array, IntArray
from sldg_mpi.dg.mesh import AXES, Patch
from sldg_mpi.errors import InputError
from sldg_mpi.output.checksum import MODULUS, patch_checksum
from sldg_mpi.output.header import (
    FORMAT_VERSION,
    NewerFormatError,
    damaged,
    read_header,
    reading,
    stored_checksum,
)

__all__ = ["FORMAT_VERSION", "NewerFormatError", "Snapshot", "checkpoint_paths", "snapshot_paths"]

_BLOCK = 1 << 15
"""Cells read, or points evaluated, at a time."""
_GAP = 64
"""Unwanted cells that are cheaper to read than to skip."""
_VERIFIED_SHARE = 1 / 16
"""A read of this much of a tracer is worth the reading of the rest, to verify it."""


class Snapshot:
    """The solution at one time. The file is open only during a call, and is never locked."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(os.path.expanduser(path))
        header = read_header(self.path)
        self.time, self.step = header.time, header.step
        self.title, self.case = header.title, header.case
        self.mesh, self.basis, self.periodic = header.mesh, header.basis, header.periodic
        self.tracers = tuple(header.checksums)
        self._checksums = header.checksums
        self._verified: set[str] = set()
        self._location = self.path.absolute()

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Snapshot":
        """Raises InputError for a file that is missing, foreign, truncated or damaged."""
        return cls(path)

    def __enter__(self) -> "Snapshot":
        return self

    def __exit__(self, *exception: object) -> None:
        """Nothing is held open, so there is nothing to release."""

    def __repr__(self) -> str:
        return f"<Snapshot {self.path}: t = {self.time:g}, tracers {', '.join(self.tracers)}>"

    def tracer_name(self, tracer: str | None = None) -> str:
        """The tracer that is meant: the one named, else the only one, else `u`."""
        if tracer is None and len(self.tracers) == 1:
            return self.tracers[0]
        name = "u" if tracer is None else tracer
        if name not in self.tracers:
            fault = "there are several tracers" if tracer is None else f"no tracer is {tracer!r}"
            raise InputError(f"{self.path}: {fault}. Name one of: {', '.join(self.tracers)}.")
        return name

    def coefficients(self, tracer: str | None = None, patch: Patch | None = None) -> Array:
        """Legendre coefficients on `patch` or the whole mesh, as [y, x, mode]; one row in 1D."""
        patch = patch or self.mesh.whole
        if patch.size and patch.overlap(self.mesh.whole) != patch:
            raise InputError(f"{self.path}: {patch} is not within its {self.mesh.cells} cells.")
        with self._dataset(tracer, patch.size) as dataset:
            values = dataset[patch.slices()[-self.mesh.dimension :]]
        return values.reshape(*patch.shape, self.basis.size)

    def means(self, tracer: str | None = None) -> Array:
        """Cell means as the file has them: [y, x], or [x] in 1D."""
        with self._dataset(tracer, self.mesh.whole.size) as dataset:
            return dataset.file[self.tracer_name(tracer)][()]

    def verify(self, tracer: str | None = None) -> None:
        """Reads a whole tracer, in little memory, and raises InputError if it is damaged."""
        with self._dataset(tracer) as dataset:
            self._verify(dataset, self.tracer_name(tracer))

    def _verify(self, dataset: h5py.Dataset, name: str) -> None:
        total, means, same_means = 0, dataset.file[name], True
        for block in self.mesh.whole.blocks(_BLOCK):
            place = block.slices()[-self.mesh.dimension :]
            modes = dataset[place]
            total += patch_checksum(modes, self.mesh, block)
            same_means &= np.array_equal(means[place], modes[..., 0], equal_nan=True)
        if self._checksums[name] not in (None, total % MODULUS):
            raise damaged(self.path, f"the checksum of {name} does not match")
        if not same_means:
            raise damaged(self.path, f"the cell means of {name} do not match its coefficients")
        self._verified.add(name)

    def evaluate(
        self, x: ArrayLike, y: ArrayLike | None = None, tracer: str | None = None
    ) -> Array:
        """The polynomials at points; `x` and `y` broadcast. Periodic axes wrap around."""
        given = (x,) if y is None else (x, y)
        if len(given) != self.mesh.dimension:
            cure = "give both x and y" if y is None else "give x alone, and the tracer by keyword"
            raise InputError(f"{self.path}: the snapshot is {self.mesh.dimension}D; {cure}.")
        located = [self._locate(axis, np.asarray(at, float)) for axis, at in enumerate(given)]
        cell = located[0][0] + (0 if y is None else located[1][0] * self.mesh.cells[0])
        wanted, which = np.unique(np.ravel(cell), return_inverse=True)
        with self._dataset(tracer, wanted.size) as dataset:
            coefficients = self._gather(dataset, wanted)
        offsets = [np.broadcast_to(offset, np.shape(cell)).ravel() for _, offset in located]
        values = np.empty(which.size)
        for start in range(0, which.size, _BLOCK):
            block = slice(start, start + _BLOCK)
            modes = self.basis.values(tuple(offset[block] for offset in offsets))
            values[block] = np.einsum("pm,pm->p", modes, coefficients[which[block]])
        return values.reshape(np.shape(cell))[()]

    def _locate(self, axis: int, at: Array) -> tuple[IntArray, Array]:
        """Each coordinate's cell, and its place in the reference cell."""
        lower, upper, cells = self.mesh.lower[axis], self.mesh.upper[axis], self.mesh.cells[axis]
        slack = 1e-12 * (upper - lower) + 4 * np.spacing(max(abs(lower), abs(upper)))
        inside = (at >= lower - slack) & (at <= upper + slack)
        refused = ~np.isfinite(at) if self.periodic[axis] else ~inside
        if refused.any():
            raise InputError(
                f"{self.path}: {AXES[axis]} = {at[refused].flat[0]:.12g} is outside the domain. "
                f"Keep {AXES[axis]} between {lower:.12g} and {upper:.12g}."
            )
        distance = np.where(inside, at - lower, (at - lower) % (upper - lower))
        position = np.clip(distance / self.mesh.spacing[axis], 0, cells)
        cell = np.minimum(position.astype(np.int64), cells - 1)
        return cell, position - cell - 0.5

    def _gather(self, dataset: h5py.Dataset, cells: IntArray) -> Array:
        """The coefficients of cells given by ascending flat index, read in short runs of a row."""
        rows, columns = np.divmod(cells, self.mesh.cells[0])
        breaks = np.diff(rows, prepend=-1) != 0
        breaks[1:] |= (np.diff(columns) > _GAP) | (np.diff(columns // _BLOCK) != 0)
        coefficients = np.empty((cells.size, self.basis.size))
        for start, stop in pairwise([*np.flatnonzero(breaks), cells.size]):
            run = columns[start:stop]
            where = (int(rows[start]), slice(int(run[0]), int(run[-1]) + 1))
            coefficients[start:stop] = dataset[where[-self.mesh.dimension :]][run - run[0]]
        return coefficients

    @contextmanager
    def _dataset(self, tracer: str | None, cells: int = 0) -> Iterator[h5py.Dataset]:
        """A tracer's coefficients, of which `cells` cells are to be read."""
        name, size = self.tracer_name(tracer), self.mesh.whole.size
        is_cheap = cells > 0 and (size <= _BLOCK or cells >= _VERIFIED_SHARE * size)
        with reading(self._location) as file:
            dataset = file["coefficients"].get(name)
            if (
                dataset is None
                or stored_checksum(dataset) != self._checksums[name]
                or dataset.shape != (*self.mesh.cells[::-1], self.basis.size)
            ):
                raise InputError(f"{self.path}: the file has been replaced. Open it again.")
            if cells == size or (is_cheap and name not in self._verified):
                self._verify(dataset, name)
            yield dataset


def snapshot_paths(folder: str | os.PathLike[str]) -> list[Path]:
    """A folder's snapshots, oldest first; none if there is no such folder."""
    return _numbered(Path(folder), "snapshot")


def checkpoint_paths(folder: str | os.PathLike[str]) -> list[Path]:
    """A folder's checkpoints, oldest first; none if there is no such folder."""
    return _numbered(Path(folder), "checkpoint")


def _numbered(folder: Path, stem: str) -> list[Path]:
    matches = (re.fullmatch(rf"{stem}_([0-9]+)\.h5", path.name) for path in folder.glob("*.h5"))
    numbered = sorted((int(match[1]), match[0]) for match in matches if match)
    return [folder / name for _, name in numbered]
