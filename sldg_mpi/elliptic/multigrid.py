"""The coarse space of the two-level preconditioner: continuous bilinear functions."""

import itertools
from typing import Any

import numpy as np
from petsc4py import PETSc

from sldg_mpi.dg.basis import Basis
from sldg_mpi.parallel.layout import Layout
from sldg_mpi.parallel.partition import Partition


def interpolation(partition: Partition, basis: Basis) -> Any:
    """The Mat from values at the vertices of a 2D mesh to each cell's modes."""
    layout, patch = partition.layout, partition.patch
    cuts = [axis.copy() for axis in (layout.x_cuts, layout.y_cuts)]
    for axis, periodic in zip(cuts, partition.periodic, strict=True):
        axis[-1] += not periodic
    vertices, counts = Layout(*cuts), [int(axis[-1]) for axis in cuts]
    x, y = np.array(patch.x), np.array(patch.y)[:, None]
    corners = list(itertools.product((0, 1), repeat=2))
    numbers = np.stack(
        [vertices.number((x + i) % counts[0], (y + j) % counts[1]) for i, j in corners], axis=-1
    )

    # The first two Legendre coefficients of the hat function of each end.
    hats = np.array([[0.5, -0.5 / np.sqrt(3)], [0.5, 0.5 / np.sqrt(3)]])
    reached = np.array([max(pair) <= 1 for pair in basis.exponents])
    values = [
        hats[i, a] * hats[j, b] for a, b in basis.exponents if max(a, b) <= 1 for i, j in corners
    ]
    starts = np.append(0, np.cumsum(np.tile(4 * reached, patch.size))).astype(PETSc.IntType)
    columns = np.tile(numbers, reached.sum()).astype(PETSc.IntType).ravel()
    sizes = (patch.size * basis.size, None), (vertices.patch(partition.team.rank).size, None)
    row_sizes = np.diff(starts)
    matrix = PETSc.Mat().createAIJ(
        sizes,
        bsize=(basis.size, 1),
        comm=partition.team.comm,
        nnz=(np.minimum(row_sizes, sizes[1][0]), row_sizes),
    )
    matrix.setValuesCSR(starts, columns, np.tile(values, patch.size), addv=True)
    matrix.assemble()
    return matrix
