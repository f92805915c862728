"""Keeps a field between two bounds: repairs the means, then scales each polynomial to its mean.

The scaling is that of Zhang and Shu (J. Comput. Phys. 229, 2010).
"""

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.basis import Basis
from sldg_mpi.model.mass import MassMatrix
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.transport.limiter.bounds import lower_bounds
from sldg_mpi.transport.limiter.means import repair_means


def finite_bounds(bounds: tuple[float, float]) -> list[tuple[int, float]]:
    """Each with the sign that u - bound must have."""
    return [
        (sign, bound) for sign, bound in zip((1, -1), bounds, strict=True) if np.isfinite(bound)
    ]


def limit(
    partition: Partition, basis: Basis, mass: MassMatrix, field: Array, bounds: tuple[float, float]
) -> tuple[float, float]:
    """Limits field[y, x, mode] in place. Collective.

    Returns two sums of means of m u over all ranks: what it moved to or from distant cells, and
    what it added because a whole body of water could not make up for it.
    """
    moved = added = 0.0
    # With a capacity that varies in a cell, the mean that keeps the mass is not the plain one.
    centres = mass.masses(field) / mass.divisors
    offsets = centres - field[..., 0]
    for sign, bound in finite_bounds(bounds):
        room: Array = (centres - bound) * (sign * mass.means)
        if partition.team.max(-room.min()) > 0:
            room, from_afar, unpaid = repair_means(partition, room)
            centres = bound + sign * room / mass.divisors
            moved, added = moved + from_afar, added + sign * unpaid
    modes, offsets = field.reshape(-1, basis.size), offsets.ravel()
    for sign, bound in finite_bounds(bounds):
        room = np.maximum(sign * (centres.ravel() - bound), 0)
        modes[room == 0, 1:] = offsets[room == 0] = 0
        doubtful = np.flatnonzero(abs(modes[:, 1:]) @ basis.peaks[1:] + abs(offsets) > room)
        inward, room = sign * modes[doubtful], room[doubtful]
        inward[:, 0] = room - sign * offsets[doubtful]
        factors = room / (room - lower_bounds(basis, inward))
        modes[doubtful, 1:] *= factors[:, None]
        offsets[doubtful] *= factors
    field[..., 0] = (centres - offsets.reshape(centres.shape)) * partition.bodies.is_wet
    return moved, added
