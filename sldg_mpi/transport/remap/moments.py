"""Moments, the integrals of x^a y^b, as tuples ordered like the modes."""

from collections.abc import Sequence
from typing import Any

from sldg_mpi.dg.basis import Basis, exponents
from sldg_mpi.jit.algebra import dot, powers
from sldg_mpi.jit.lanes import gather, load_rows, store_rows
from sldg_mpi.jit.symbol import Memory
from sldg_mpi.jit.unroll import Lanes, unrolled

Moments = Sequence[Lanes]


def by_exponent(degree: int, moments: Moments) -> dict[tuple[int, int], Lanes]:
    return dict(zip(exponents(degree), moments, strict=True))


def full_width(power: int) -> float:
    """The integral of x^power across a cell."""
    return 0.0 if power % 2 else 0.5**power / (power + 1)


@unrolled
def mode_count(degree: int) -> int:
    return len(exponents(degree))


@unrolled
def no_products(degree: int) -> Moments:
    """Zero moments up to twice the degree, as a product of two polynomials needs."""
    return [0.0] * len(exponents(2 * degree))


@unrolled
def shifted(degree: int, moments: Moments, dx: Lanes, dy: Lanes) -> Moments:
    """The moments of (x + dx)^a (y + dy)^b."""
    m = by_exponent(degree, moments)
    for sweep in range(degree):
        for a, b in reversed(m):
            if a > sweep:
                m[a, b] = m[a, b] + dx * m[a - 1, b]
    for sweep in range(degree):
        for a, b in reversed(m):
            if b > sweep:
                m[a, b] = m[a, b] + dy * m[a, b - 1]
    return list(m.values())


@unrolled
def sheared(degree: int, moments: Moments, shear: Lanes, sx: Lanes, sy: Lanes) -> Moments:
    """The moments of (sx (x + shear y))^a (sy y)^b."""
    m = by_exponent(degree, moments)
    for sweep in range(degree):
        for a, b in m:
            if a > sweep:
                m[a, b] = m[a, b] + shear * m[a - 1, b + 1]
    x, y = powers(sx, degree + 1), powers(sy, degree + 1)
    return [value * (x[a] * y[b]) for (a, b), value in m.items()]


@unrolled
def cell_modes(degree: int, window: Memory, cell: Lanes) -> Moments:
    return gather(window, cell, mode_count(degree))


@unrolled
def field_moments(degree: int, region: Moments, modes: Moments) -> Moments:
    """The moments of u over a region of its cell, from the region's own up to twice the degree."""
    u = [dot(modes, column) for column in Basis(degree, 2).monomials.T.tolist()]
    g, pairs = by_exponent(2 * degree, region), exponents(degree)
    return [dot(u, [g[a + m, b + n] for m, n in pairs]) for a, b in pairs]


@unrolled
def over_whole_cell(degree: int, modes: Moments, count: Lanes) -> Moments:
    """The moments of u over its whole cell, taken `count` times."""
    pairs = exponents(degree)
    products = [[full_width(a + m) * full_width(b + n) for m, n in pairs] for a, b in pairs]
    table = (products @ Basis(degree, 2).monomials.T).tolist()
    # By orthogonality most entries are zero. Dropping their round-off removes them from the kernel.
    return [count * dot(modes, [c * (abs(c) > 1e-12) for c in row]) for row in table]


@unrolled
def times(moments: Moments, factor: Any) -> Moments:
    return [factor * moment for moment in moments]


@unrolled
def load_moments(degree: int, memory: Memory, index: Any, stride: Any) -> Moments:
    return load_rows(memory, index, stride, mode_count(degree))


@unrolled
def accumulate(memory: Memory, index: Any, stride: Any, moments: Moments) -> None:
    held = load_rows(memory, index, stride, len(moments))
    store_rows(memory, index, stride, [a + b for a, b in zip(held, moments, strict=True)])
