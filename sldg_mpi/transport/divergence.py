"""Finds the greatest divergence of a velocity, and zero if it has none beyond round-off."""

from collections.abc import Sequence

import numpy as np

from sldg_mpi.dg.arrays import Array, Points
from sldg_mpi.dg.mesh import Mesh, Patch
from sldg_mpi.dg.points import lattice
from sldg_mpi.fields.field import Field

_NUDGE = 1e-4
"""Of the central differences, in cells."""
_COARSE = 48
# A cell whose net outflow is this share of its fastest flow holds a well, or a drain.
_GREATEST_IMBALANCE = 0.1


def _at_points(velocity: Sequence[Field], mesh: Mesh, positions: Points, t: float) -> Array:
    """The size of the divergence, and the error that the differences may have made in it."""
    total, error = np.zeros((2, *np.broadcast_shapes(*map(np.shape, positions))))
    for axis, (field, h) in enumerate(zip(velocity, mesh.spacing, strict=True)):
        before, after = (
            field.raw(mesh.points(tuple(p + n * (a == axis) for a, p in enumerate(positions))), t)
            for n in (-_NUDGE, _NUDGE)
        )
        slope = (after - before) / (2 * _NUDGE * h)
        total += slope
        reach = max(abs(mesh.lower[axis]), abs(mesh.upper[axis])) / h
        error += (1e-7 + 1e-11 * reach) * abs(slope).max() + 1e-10 * abs(after).max() / h
    return np.array([abs(total), error])


def _greatest(velocity: Sequence[Field], mesh: Mesh, lines: Points, t: float) -> float:
    if any(line.size == 0 for line in lines):
        return 0.0
    size, error = _at_points(velocity, mesh, lines, t)
    if not (size <= error).all():
        # Differences across a kink show a divergence that is not there, but not at two places.
        beside = tuple(line + (3 + 4 * axis) * _NUDGE for axis, line in enumerate(lines))
        size = np.minimum(size, _at_points(velocity, mesh, beside, t)[0])
    return float(np.nan_to_num(np.where(size <= error, 0, size), nan=np.inf, posinf=np.inf).max())


def _in_cells(velocity: Sequence[Field], mesh: Mesh, block: Patch, t: float) -> float:
    """By Simpson's rule round each cell, which sees a well that lies between the points."""
    points = mesh.points(lattice(mesh, block))
    net = fastest = np.zeros(())
    for axis, (field, h) in enumerate(zip(velocity, mesh.spacing, strict=True)):
        faces = field(points, t).swapaxes(1, 1 - axis)[:, ::2] / h
        fastest = np.maximum(fastest, abs(faces).max())
        if mesh.dimension == 2:
            faces = (faces[:-1:2] + 4 * faces[1::2] + faces[2::2]) / 6
        net = net + np.diff(faces).swapaxes(1, 1 - axis)
    return float(abs(net).max()) * bool(abs(net).max() > _GREATEST_IMBALANCE * fastest)


def greatest_divergence(velocity: Sequence[Field], mesh: Mesh, patch: Patch, times: Array) -> Array:
    """In the patch, and in a margin round the domain, where it is infinite if undefined.

    Every cell is looked at a few times, and a coarse lattice at all of them.
    """

    def lines(block: Patch, most: int, stretch: int = 1) -> Points:
        # Off the grid lines, where interpolated data has corners.
        own = [np.array(block.along(axis)) for axis in range(mesh.dimension)]
        own = [i[i % -(-n // most) == 0] + 0.382 for i, n in zip(own, mesh.cells, strict=True)]
        own = [stretch * (i - n / 2) + n / 2 for i, n in zip(own, mesh.cells, strict=True)]
        return tuple(line[:, None] if axis else line[None] for axis, line in enumerate(own))

    few = times[len(times) // 5 :: 1 + len(times) // 2]
    with np.errstate(all="ignore"):
        inside = [_greatest(velocity, mesh, lines(patch, _COARSE), t) for t in times]
        for block in patch.blocks(1 << 16):
            inside += [_greatest(velocity, mesh, lines(block, max(mesh.cells)), t) for t in few]
            inside += [_in_cells(velocity, mesh, block, t) for t in few if not max(inside)]
        around = [
            _greatest(velocity, mesh, lines(patch, _COARSE, 3), t) for t in few if not max(inside)
        ]
    return np.array([max(inside), max(around, default=np.inf)])
