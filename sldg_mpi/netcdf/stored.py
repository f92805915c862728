"""An initial field taken from one of our own snapshots, on any mesh and of any degree."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sldg_mpi.dg.arrays import Array, Points
from sldg_mpi.dg.mesh import AXES, Mesh
from sldg_mpi.errors import InputError, RunError
from sldg_mpi.fields.field import Field

if TYPE_CHECKING:
    from sldg_mpi.output.snapshot import Snapshot


class StoredField(Field):
    """A tracer's stored polynomials. Only the cells under the points asked for are read."""

    def __init__(self, key: str, snapshot: Snapshot, tracer: str) -> None:
        self.key = key
        self.variables = frozenset(AXES[: snapshot.mesh.dimension])
        self._snapshot = snapshot
        self._tracer = tracer

    def raw(self, points: Points, t: float | Array) -> Array:
        mesh = self._snapshot.mesh
        x, *y = np.broadcast_arrays(*map(np.clip, points, mesh.lower, mesh.upper))
        try:
            return np.asarray(self._snapshot.evaluate(x, y[0] if y else None, self._tracer))
        except (OSError, InputError) as error:
            raise RunError(f"{self.key}: reading the snapshot failed: {error}") from error


def is_snapshot(attributes: Mapping[Any, Any]) -> bool:
    """By its root attributes. Other programs' files have a `format_version` too."""
    return {"format_version", "step", "case"} <= attributes.keys()


def open_stored(key: str, file: Path, tracer: str, mesh: Mesh) -> StoredField:
    from sldg_mpi.output.snapshot import Snapshot

    try:
        snapshot = Snapshot.open(file.resolve())
        if tracer in snapshot.tracers:
            snapshot.verify(tracer)
    except InputError as error:
        raise InputError(f"{key}: {error}") from error
    if tracer not in snapshot.tracers:
        raise InputError(
            f"{key}: {file}: the snapshot has no tracer {tracer!r}. "
            f"Set variable to one of: {', '.join(snapshot.tracers)}."
        )
    if not _covers(snapshot.mesh, mesh):
        raise InputError(
            f"{key}: {file}: the snapshot covers {_extent(snapshot.mesh)}, but the mesh spans "
            f"{_extent(mesh)}. Keep mesh.lower and mesh.upper within the snapshot."
        )
    return StoredField(key, snapshot, tracer)


def _covers(stored: Mesh, mesh: Mesh) -> bool:
    if stored.dimension != mesh.dimension:
        return False
    overhang = np.maximum(
        np.subtract(stored.lower, mesh.lower), np.subtract(mesh.upper, stored.upper)
    )
    return bool((overhang <= 1e-9 * np.array(stored.lengths)).all())


def _extent(mesh: Mesh) -> str:
    spans = zip(AXES, mesh.lower, mesh.upper, strict=False)
    return ", ".join(f"{name} = {lower:.11g} to {upper:.11g}" for name, lower, upper in spans)
