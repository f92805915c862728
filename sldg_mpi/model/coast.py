"""Brings the velocity across a coast to zero, within the cell beside it.

The velocity stays continuous, so the coast flows into itself and the upstream cells of the water
tile the water. Along the coast it is left as it is, and so it is where it does not cross.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sldg_mpi.dg.arrays import Array, BoolArray, Points
from sldg_mpi.dg.mesh import AXES
from sldg_mpi.fields.field import Field
from sldg_mpi.model.land import Land

BITS_PER_AXIS = 8
SOLID = 1 << 2 * BITS_PER_AXIS
BELOW_ONE = 1 - 2e-16
_CORNER = 0.1
"""In cells: how far past the end of a stopped face the velocity recovers."""


def coast_faces(land: Land, axis: int) -> BoolArray:
    """[y, x], with one more along the axis: the faces across it between land and water."""
    around = land.padded(land.cells, 1)
    return np.diff(around[:, 1:-1] if axis else around[1:-1], axis=1 - axis)


def _on_either_hand(land: Land, values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    around = land.padded(values, 1)
    return (around[1:-1, :-2], around[1:-1, 2:]) if axis else (around[:-2, 1:-1], around[2:, 1:-1])


def open_share(bits: Any, along: Any, across: Any) -> Any:
    """What is left of the velocity along an axis, at a place in a cell from 0 to 1.

    It falls linearly to a stopped face, as on a C grid, which adds the least divergence. Three bits
    for the lower face and three for the upper tell whether it is stopped, and whether the faces in
    line with it on either hand are. Two more tell whether the cells on either hand are solid.
    This works on numbers and on arrays.
    """
    hand = (across > 0.5) * 1
    fading = np.maximum(1 - np.minimum(across, 1 - across) / _CORNER, 0.0)
    # What slides along a coast is held up only at the corner itself, or it would be trapped there.
    steepness = 1 + (bits >> 6 + hand & 1) * (1 / _CORNER - 1)
    lower = (bits >> 1 + hand & 1) * fading * np.maximum(1 - steepness * along, 0.0)
    upper = (bits >> 4 + hand & 1) * fading * np.maximum(1 - steepness * (1 - along), 0.0)
    lower, upper = (
        np.maximum(lower, (bits & 1) * (1 - along)),
        np.maximum(upper, (bits >> 3 & 1) * along),
    )
    return 1 - lower - upper


class Coast:
    """Some land, and the faces of it that the case's velocity would cross."""

    def __init__(self, land: Land, crossing: Sequence[Array] = ()) -> None:
        """`crossing` has the cells per unit time across each axis's `coast_faces`."""
        self.land, self.stops_flow = land, any(faces.any() for faces in crossing)
        self.bits = land.cells * np.uint32(SOLID)
        """[y, x]: those of `open_share` for each axis, and then SOLID."""
        self.rates = np.zeros(land.cells.shape, np.float32)
        """[y, x]: the fastest flow that is stopped at a face that touches each cell."""
        for axis, faces in enumerate(crossing):
            flags = []
            for end in (0, 1):
                own = faces.take(np.arange(land.mesh.cells[axis]) + end, axis=1 - axis)
                rates = own, *_on_either_hand(land, own, axis)
                self.rates = np.maximum(self.rates, np.max(rates, axis=0))
                flags += [rate > 0 for rate in rates]
            is_beside = np.any(flags, axis=0)
            flags += [solid & is_beside for solid in _on_either_hand(land, land.cells, axis)]
            for place, flag in enumerate(flags, BITS_PER_AXIS * axis):
                self.bits |= flag * np.uint32(1 << place)

    def share(self, axis: int, positions: Sequence[Array]) -> Array:
        """Of the velocity along an axis, at positions in cells. Beyond a side, as on it."""
        land = self.land
        axes = zip(positions, land.mesh.cells, land.periodic, strict=False)
        positions = [p if wraps else np.clip(p, 0, count * BELOW_ONE) for p, count, wraps in axes]
        wet = land.off_land(positions)
        bits = self.bits[land.index(*land.cells_at(tuple(wet)))].astype(np.int64)
        # Moving off the land is only to choose the cell.
        inside = [np.clip(p - np.floor(w), 0, 1) for p, w in zip(positions, wet, strict=True)]
        across = inside[1 - axis] if len(inside) == 2 else 0.5
        return open_share(bits >> BITS_PER_AXIS * axis, inside[axis], across) * (bits < SOLID)


class Tapered(Field):
    """One component of a velocity, as a coast leaves it. Its values on land are never used."""

    def __init__(self, field: Field, axis: int, coast: Coast) -> None:
        self.key, self.to_physical = field.key, field.to_physical
        self.field, self._axis, self.coast = field, axis, coast
        self.variables = field.variables | set(AXES[: coast.land.mesh.dimension])

    @property
    def parts(self) -> tuple[Field, ...]:
        return self.field.parts

    def raw(self, points: Points, t: float | Array) -> Array:
        share = self.coast.share(self._axis, self.coast.land.positions(points))
        with np.errstate(invalid="ignore"):
            return np.where(share > 0, share * self.field.raw(points, t), 0.0)
