"""Divides a remapped field by the remap of 1, so that a constant comes out as it went in.

The quotient is the remap of the advective form. In a flow with no divergence the remap of 1
differs from 1 only by the errors of the edges and the fit, and the division takes those out.
Bradley and others (SIAM J. Sci. Comput. 41, 2019) tie a tracer to its density in the same way.
"""

from functools import cache
from typing import Any

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.basis import Basis
from sldg_mpi.dg.projection import tabulate
from sldg_mpi.jit.algebra import dot
from sldg_mpi.jit.kernel import kernel
from sldg_mpi.jit.lanes import count_from, gather, greatest, store_rows
from sldg_mpi.jit.symbol import WIDTH, Memory
from sldg_mpi.jit.unroll import Lanes, Static, unrolled
from sldg_mpi.transport.remap.moments import Moments

# Of the density's mean in a cell. Its polynomial may dip lower only where it is not resolved.
_LEAST_DENSITY = 0.1


@unrolled
def _load(size: int, memory: Memory, cells: Lanes) -> Moments:
    return gather(memory, cells, size)


@unrolled
def _split(modes: Moments, density: Moments) -> tuple[Moments, Moments]:
    """The modes of the constant that has the field's mass, and of what that leaves over."""
    mean = modes[0] / density[0]
    rest = [mode - mean * unit for mode, unit in zip(modes[1:], density[1:], strict=True)]
    return [mean] + [0.0] * len(rest), [0.0, *rest]


@unrolled
def _with_point(
    sums: Moments, rest: Moments, density: Moments, table: Memory, weight: Any, first: Any
) -> Moments:
    modes = [1.0] + [table[first + n] for n in range(1, len(sums))]
    divisor = greatest(dot(density, modes), _LEAST_DENSITY * density[0])
    quotient = weight * dot(rest[1:], modes[1:]) / divisor
    return [total + quotient * mode for total, mode in zip(sums, modes, strict=True)]


@kernel
def _divide(
    size: Static, rule: tuple[Array, Array], fields: Array, density: Array, work: Array, out: Array
) -> None:
    (table, weights), (count, cells, modes) = rule, out.shape
    for first in range(0, cells, WIDTH):
        unit = _load(size, density, count_from(first))
        for field in range(count):
            sums, rest = _split(_load(size, fields[field], count_from(first)), unit)
            for point in range(len(weights)):
                sums = _with_point(sums, rest, unit, table, weights[point], point * modes)
            store_rows(work, 0, WIDTH, sums)
            for which in range(min(WIDTH, cells - first)):
                fields[field, first + which, 0] -= work[0, which]
                for mode in range(modes):
                    out[field, first + which, mode] += work[mode, which]


@cache
def _rule(basis: Basis) -> tuple[Array, Array]:
    table, weights = tabulate(basis, basis.degree + 1)
    return np.ascontiguousarray(table), weights


def divide(basis: Basis, fields: Array, density: Array, out: Array) -> Array:
    """Adds the projection of fields[field, y, x, mode] over the density to `out`.

    Returns the sum of means that each field gained by the division. `fields` is spoilt.
    """
    flat = len(fields), -1, basis.size
    fields, work = fields.reshape(flat), np.empty((basis.size, WIDTH))
    _divide(
        Static(basis.size), _rule(basis), fields, density.reshape(flat[1:]), work, out.reshape(flat)
    )
    return -fields[..., 0].sum(axis=1)
