"""The least-squares fit of the test functions over an upstream cell.

With V the monomials at the feet and W the quadrature weights, the new modes are
T^T W V (V^T W V)^-1 M for moments M and test values T: one solve per cell and field, not one per
test function.
"""

from typing import Any

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.basis import exponents
from sldg_mpi.jit.algebra import dot, factorise, horner, powers, substitute
from sldg_mpi.jit.kernel import helper
from sldg_mpi.jit.lanes import load, load_rows, splat, sqrt, store_rows
from sldg_mpi.jit.symbol import WIDTH, Memory
from sldg_mpi.jit.unroll import Lanes, Static, unrolled
from sldg_mpi.transport.remap.lattice import load_foot
from sldg_mpi.transport.remap.moments import (
    Moments,
    by_exponent,
    mode_count,
    no_products,
    sheared,
)
from sldg_mpi.transport.remap.rules import Rules, node_count

Frame = tuple[Lanes, Lanes, Lanes]
"""The shear and the two scales that make an upstream cell round, and so the fit well posed."""


@unrolled
def _with_node(degree: int, sums: Moments, x: Lanes, y: Lanes, weight: Any) -> Moments:
    across, along = powers(x, 2 * degree + 1), powers(y, 2 * degree + 1, splat(weight))
    return [total + across[a] * along[b] for (a, b), total in by_exponent(2 * degree, sums).items()]


@unrolled
def _store_factors(degree: int, sums: Moments, factors: Memory) -> None:
    table, pairs = by_exponent(2 * degree, sums), exponents(degree)
    gram = [[table[a + m, b + n] for m, n in pairs[: i + 1]] for i, (a, b) in enumerate(pairs)]
    store_rows(factors, 0, WIDTH, factorise(gram))


@unrolled
def _solved(factors: Memory, moments: Moments) -> Moments:
    size = len(moments)
    return substitute(load_rows(factors, 0, WIDTH, size * (size + 1) // 2), moments)


@unrolled
def _value(degree: int, coefficients: Moments, x: Lanes, y: Lanes) -> Lanes:
    c = by_exponent(degree, coefficients)
    rows = [horner([c[a, b] for a in range(degree + 1 - b)], x) for b in range(degree + 1)]
    return horner(rows, y)


@unrolled
def _mean_only(moments: Moments) -> Moments:
    return [moments[0]] + [0.0] * (len(moments) - 1)


@unrolled
def _with_tests(modes: Moments, value: Lanes, tests: Memory, first: Any) -> Moments:
    """The mean stays the zeroth moment, so that the fit's round-off costs no mass."""
    return [modes[0]] + [modes[i] + value * tests[first + i] for i in range(1, len(modes))]


@unrolled
def _interpolate(degree: int, matrix: Memory, points: Memory, first: Any, stride: Any) -> None:
    """In place, along one line of a cell's points."""
    count = node_count(degree)
    values = load_rows(points, first, stride, count)
    rows = [[matrix[i * count + j] for j in range(count)] for i in range(count)]
    store_rows(points, first, stride, [dot(values, row) for row in rows])


@unrolled
def _centre(corners: tuple[tuple[Lanes, Lanes], ...]) -> list[Lanes]:
    return [dot(values, [0.25] * 4) for values in zip(*corners, strict=True)]


@helper
def prepare_fit(
    degree: Static, rules: Rules, feet: Array, row: int, column: int, points: Array, factors: Array
) -> tuple[Lanes, Lanes, Frame]:
    """Stores the fit's points in the cell's frame, and the factorised fit.

    Returns the centre and the frame.
    """
    count, nodes = node_count(degree), rules.nodes
    p00 = load_foot(feet, nodes, row, column, 0, 0)
    p10 = load_foot(feet, nodes, row, column, count - 1, 0)
    p01 = load_foot(feet, nodes, row, column, 0, count - 1)
    p11 = load_foot(feet, nodes, row, column, count - 1, count - 1)
    cx, cy = _centre((p00, p10, p01, p11))
    # u and v are the diagonals. The frame makes them perpendicular and of unit length.
    ux, uy = p11[0] - p00[0], p11[1] - p00[1]
    vx, vy = p10[0] - p01[0], p10[1] - p01[1]
    height = uy * uy + vy * vy
    shear, sy = -(ux * uy + vx * vy) / height, 1.0 / sqrt(height)
    sx = 1.0 / (sy * abs(ux * vy - uy * vx))
    for b in range(count):
        for a in range(count):
            x, y = load_foot(feet, nodes, row, column, a, b)
            x, y = sx * (x - cx + shear * (y - cy)), sy * (y - cy)
            store_rows(points, 2 * WIDTH * (b * count + a), WIDTH, (x, y))
    if len(rules.to_fit):
        for line in range(2 * count):
            first = WIDTH * (2 * count * (line // 2) + line % 2)
            _interpolate(degree, rules.to_fit, points, first, 2 * WIDTH)
        for line in range(2 * count):
            _interpolate(degree, rules.to_fit, points, WIDTH * line, 2 * WIDTH * count)
    sums = no_products(degree)
    for point in range(count * count):
        x, y = load(points, 2 * WIDTH * point), load(points, 2 * WIDTH * point + WIDTH)
        sums = _with_node(degree, sums, x, y, rules.fit_weights[point])
    _store_factors(degree, sums, factors)
    return cx, cy, (shear, sx, sy)


@helper
def fitted_modes(
    degree: Static, rules: Rules, moments: Moments, frame: Frame, points: Array, factors: Array
) -> Moments:
    """The new modes, from the moments about the centre of the upstream cell."""
    dual = _solved(factors, sheared(degree, moments, frame[0], frame[1], frame[2]))
    modes = _mean_only(moments)
    for node in range(node_count(degree) * node_count(degree)):
        x, y = load(points, 2 * WIDTH * node), load(points, 2 * WIDTH * node + WIDTH)
        modes = _with_tests(
            modes, _value(degree, dual, x, y), rules.tests, node * mode_count(degree)
        )
    return modes
