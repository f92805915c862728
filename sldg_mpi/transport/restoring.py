"""Puts back the mass that dividing by the density has changed, in a flow with no divergence."""

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.model.sides import Side
from sldg_mpi.parallel.partition import Partition


def restore_mass(
    partition: Partition, crossed: list[Side], fields: Array, gained: Array, volume: float
) -> Array:
    """Takes `gained` off fields[field, y, x, mode], in proportion to each cell's variation.

    That is where the change arose, and plateaus stay flat. `gained` and `volume`, by which the
    remap of 1 exceeds 1, are this rank's sums of means. All of the volume's total has come through
    the `crossed` sides, in error, with the field's value there. The division was right to take
    that out, so it is not put back. Returns it, the same on all ranks. Collective.
    """
    shares = np.array([_variation(partition, field) for field in fields])
    border = np.zeros(len(fields) + 1)
    for side in crossed:
        if partition.mesh.touches(partition.patch, side.axis, side.end):
            line = fields[..., 0].take(-side.end, axis=2 - side.axis)
            border += [*line.sum(axis=1), line.shape[1]]
    sums = partition.team.sum([*gained, *shares.sum(axis=(1, 2)), *border, volume])
    (gained, totals, on_border), (cells, volume) = sums[:-2].reshape(3, -1), sums[-2:]
    entered = on_border / max(cells, 1) * volume
    shares *= ((gained + entered) / np.maximum(totals, 1e-300))[:, None, None]
    fields[..., 0] -= shares
    return entered


def _variation(partition: Partition, field: Array) -> Array:
    if field.shape[-1] > 1:
        # With the mean's round-off, so that the round-off of a uniform field is spread evenly.
        scales = np.array([1e-28] + [1.0] * (field.shape[-1] - 1))
        return np.sqrt(np.square(field).reshape(-1, len(scales)) @ scales).reshape(field.shape[:2])
    jumps = partition.differences(field)
    return sum((abs(jump[..., 0]) for pair in jumps for jump in pair), 1e-14 * abs(field[..., 0]))
