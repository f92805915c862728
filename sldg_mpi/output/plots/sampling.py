"""The polynomials, sampled as finely as a picture can show. Large meshes are read in strides."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.mesh import Mesh
from sldg_mpi.errors import InputError
from sldg_mpi.output.snapshot import Snapshot

Item = TypeVar("Item")
_LINE_POINTS = 8000


@dataclass(frozen=True)
class Sheet:
    """A tracer on a grid of points: over x and y, or for a 1D run over x and t."""

    tracer: str
    x: Array
    y: Array
    values: Array
    """Indexed [y, x]."""
    extent: tuple[float, float, float, float]
    time: float | None
    """None where the second axis is time."""

    @property
    def aspect(self) -> float:
        """The domain's height over its width."""
        left, right, bottom, top = self.extent
        return 0.75 if self.time is None else (top - bottom) / (right - left)


def sample_plane(snapshot: Snapshot, tracer: str | None, points: int) -> Sheet:
    """At the centres of equal pixels, at most `points` of them along each axis."""
    mesh = snapshot.mesh
    if mesh.dimension != 2:
        raise InputError(f"{snapshot.path}: this picture needs a 2D snapshot. Plot the field.")
    x, y = (_pixel_centres(mesh, axis, points) for axis in range(2))
    values = snapshot.evaluate(x, y[:, None], tracer)
    extent = (mesh.lower[0], mesh.upper[0], mesh.lower[1], mesh.upper[1])
    return Sheet(snapshot.tracer_name(tracer), x, y, values, extent, snapshot.time)


def sample_over_time(snapshots: Sequence[Snapshot], tracer: str, points: int) -> Sheet:
    """A 1D run, one row per snapshot."""
    mesh, rows = snapshots[0].mesh, thinned(snapshots, points)
    x, times = _pixel_centres(mesh, 0, points), np.array([row.time for row in rows])
    values = np.array([row.evaluate(x, tracer=tracer) for row in rows])
    extent = (mesh.lower[0], mesh.upper[0], rows[0].time, rows[-1].time)
    return Sheet(tracer, x, times, values, extent, None)


def line_points(mesh: Mesh, axis: int) -> Array:
    """Points along an axis, with one just inside both edges of each cell, to keep jumps sharp."""
    cells = mesh.cells[axis]
    per_cell = min(_LINE_POINTS // cells, max(8, 800 // cells))
    if per_cell < 3:
        return _pixel_centres(mesh, axis, _LINE_POINTS)
    within = np.linspace(1e-6, 1 - 1e-6, per_cell)
    return mesh.coordinate(axis, np.add.outer(np.arange(cells), within).ravel())


def thinned(items: Sequence[Item], most: int) -> list[Item]:
    """Every nth item and the last, `most` of them at the outside."""
    stride = max(1, math.ceil((len(items) - 1) / (most - 1)))
    return [*items[:-1:stride], items[-1]]


def _pixel_centres(mesh: Mesh, axis: int, most: int) -> Array:
    """Where it can be, a cell is a whole number of pixels, so that no pattern beats against it."""
    cells = mesh.cells[axis]
    count = most // cells * cells or most
    return mesh.coordinate(axis, (np.arange(count) + 0.5) * (cells / count))
