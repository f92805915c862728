"""Restores the finest part of a flow's compression, which the edges of upstream cells lack.

Edges of degree k give a Jacobian of degree k - 1 along each axis. In conservative form the mode of
degree k would then miss its share of the compression. That is an error of order k in proportion to
u itself, which only the flow from cell to cell damps. The neighbours' feet tell what is missing.
"""

from functools import reduce

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.basis import Basis, legendre
from sldg_mpi.model.problem import Problem
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.transport.remap.lattice import unpack
from sldg_mpi.transport.tracing.flow import Flow


def lacks_compression(problem: Problem, flow: Flow) -> bool:
    """Interpolated data and a staircase have corners, and no such mode to restore."""
    method, is_flat = problem.method, problem.mesh.dimension == 1
    has_own_degree = is_flat or (method.upstream == "curved") == (method.degree > 1)
    is_smooth = not (flow.is_affine or flow.is_gridded or problem.coast)
    return method.degree > 0 and has_own_degree and is_smooth and not method.is_published


def missing_modes(partition: Partition, basis: Basis, nodes: Array, feet: Array) -> Array:
    """[axis, y, x]: each axis's top mode of the Jacobian, over the Jacobian's mean. Collective."""
    moved, step, degree = unpack(feet, partition.patch.shape[1]), len(nodes) - 1, basis.degree
    used = np.arange(0, step + 1, step // degree)
    top = np.linalg.inv(legendre(degree, nodes[used] - 0.5))[-1]
    tops, slopes = [], []
    for axis in range(basis.dimension):
        lines = moved.swapaxes(1, 2) if axis else moved
        faces = lines[:, ::step]
        middles = (faces[:, 1:] + faces[:, :-1]) / 2 if basis.dimension == 2 else faces
        values = [middles[..., node : middles.shape[2] - step + node : step] for node in used]
        # Term by term, so that every partition gives the same bits.
        found = reduce(np.add, map(np.multiply, top, values))
        tops.append(found.swapaxes(1, 1 + axis))
        slopes.append((values[-1] - values[0]).swapaxes(1, 1 + axis))
        slopes[-1][axis] += 1
    changes = [
        _least(*partition.differences(np.moveaxis(own, 0, -1))[axis]).transpose(2, 0, 1)
        for axis, own in enumerate(tops)
    ]
    if basis.dimension == 1:
        return changes[0] / slopes[0]
    area = _cross(*slopes)
    missing = np.array([_cross(changes[0], slopes[1]), _cross(slopes[0], changes[1])])
    return missing / np.where(area > 0, area, np.inf)


def restore_compression(basis: Basis, missing: Array, fields: Array) -> None:
    """In place, on remapped fields[field, y, x, mode]."""
    for axis, share in enumerate(missing):
        fields[..., basis.orders(axis).index(basis.degree)] += share * fields[..., 0]


def _least(before: Array, after: Array) -> Array:
    """Minmod, so that a corner of the flow is not spread."""
    return np.clip(before, np.minimum(after, 0), np.maximum(after, 0))


def _cross(a: Array, b: Array) -> Array:
    return a[0] * b[1] - a[1] * b[0]
