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
from sldg_mpi.jit.kernel import kernel
from sldg_mpi.jit.lanes import count_from, gather, greatest, store_rows
from sldg_mpi.jit.loops import on_stack, sums
from sldg_mpi.jit.symbol import WIDTH, Memory
from sldg_mpi.jit.unroll import Lanes, Static, unrolled
from sldg_mpi.transport.remap.moments import Moments

# Of the density's mean in a cell. Its polynomial may dip lower only where it is not resolved.
_LEAST_DENSITY = 0.1


def _at_points(modes: Moments, table: Memory, points: int) -> Moments:
    """Of all modes but the mean."""
    size, held = len(modes), on_stack(table.builder, modes)
    return sums(
        table.builder, size - 1, range(points), lambda n, q: held[n + 1] * table[q * size + 1 + n]
    )


@unrolled
def _shares(shape: tuple[int, int], density: Memory, cells: Lanes, rule: tuple[Any, ...]) -> Any:
    """The density's modes, and each point's weight over the density there."""
    (size, points), (table, weights) = shape, rule
    unit = gather(density, cells, size)
    values = enumerate(_at_points(unit, table, points))
    return unit, [weights[q] / greatest(unit[0] + v, _LEAST_DENSITY * unit[0]) for q, v in values]


@unrolled
def _quotient(field: Memory, cells: Lanes, unit: Moments, shares: Moments, table: Memory) -> Any:
    """The constant that has the field's mass is divided exactly, and only the rest at points."""
    size, points = len(unit), len(shares)
    modes = gather(field, cells, size)
    mean = modes[0] / unit[0]
    rest = _at_points(
        [own - mean * one for own, one in zip(modes, unit, strict=True)], table, points
    )
    weighted = on_stack(table.builder, [a * b for a, b in zip(rest, shares, strict=True)])
    found = sums(table.builder, points, range(size), lambda q, n: weighted[q] * table[q * size + n])
    return [mean + found[0], *found[1:]]


@kernel
def _divide(
    shape: tuple[Static, Static],
    rule: tuple[Array, Array],
    fields: Array,
    density: Array,
    work: Array,
    out: Array,
) -> None:
    count, cells, modes = out.shape
    for first in range(0, cells, WIDTH):
        unit, shares = _shares(shape, density, count_from(first), rule)
        for field in range(count):
            quotient = _quotient(fields[field], count_from(first), unit, shares, rule[0])
            store_rows(work, 0, WIDTH, quotient)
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
    rule = _rule(basis)
    shape = Static(basis.size), Static(len(rule[1]))
    _divide(shape, rule, fields, density.reshape(flat[1:]), work, out.reshape(flat))
    return -fields[..., 0].sum(axis=1)
