"""Keeps a field between two bounds: repairs the means, then scales each polynomial to its mean.

The scaling is that of Zhang and Shu (J. Comput. Phys. 229, 2010).
"""

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.basis import Basis
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.transport.limiter.bounds import lower_bounds
from sldg_mpi.transport.limiter.means import repair_means


def finite_bounds(bounds: tuple[float, float]) -> list[tuple[int, float]]:
    """Each with the sign that u - bound must have."""
    return [
        (sign, bound) for sign, bound in zip((1, -1), bounds, strict=True) if np.isfinite(bound)
    ]


def limit(
    partition: Partition, basis: Basis, field: Array, bounds: tuple[float, float]
) -> tuple[float, float]:
    """Limits field[y, x, mode] in place. Collective.

    Returns two sums of means over all ranks: what it moved to or from distant cells, and what it
    added because the whole domain could not make up for it.
    """
    moved = added = 0.0
    for sign, bound in finite_bounds(bounds):
        room: Array = (field[..., 0] - bound) * float(sign)
        if partition.team.max(-room.min()) > 0:
            room, from_afar, unpaid = repair_means(partition, room)
            field[..., 0] = bound + sign * room
            moved, added = moved + from_afar, added + sign * unpaid
    modes = field.reshape(-1, basis.size)
    for sign, bound in finite_bounds(bounds):
        room = np.maximum(sign * (modes[:, 0] - bound), 0)
        modes[room == 0, 1:] = 0
        doubtful = np.flatnonzero(abs(modes[:, 1:]) @ basis.peaks[1:] > room)
        inward, room = sign * modes[doubtful], room[doubtful]
        inward[:, 0] = room
        modes[doubtful, 1:] *= (room / (room - lower_bounds(basis, inward)))[:, None]
    return moved, added
