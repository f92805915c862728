"""The points traced in each cell, and the tables that turn their feet into edges and fits."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.basis import Basis
from sldg_mpi.dg.quadrature import gauss, lobatto
from sldg_mpi.jit.unroll import unrolled


class Rules(NamedTuple):
    """The constant tables of a remap, for one basis and one choice of edges and fit."""

    nodes: Array
    """Traced positions along each axis of a cell, from 0 to 1."""
    edge: Array
    """[power, node]: an edge's coefficients in s, from 0 to 1, from its nodes."""
    points: Array
    weights: Array
    """A Gauss rule on [0, 1] that is exact for the integrals along a piece of an edge."""
    to_fit: Array
    """[point, node]: from the nodes' feet to those of the fit's points, along one axis. It is
    empty if those points are the nodes."""
    fit_weights: Array
    """The weight of each point in the fit, x varying fastest. In 1D, 1 for those interpolated."""
    tests: Array
    """[point, mode]: the test functions there, times the weights."""
    overshoot: float
    """An edge strays from a straight line by at most this times as much as its nodes do."""


@unrolled
def node_count(degree: int) -> int:
    """At least three, since an edge's midpoint shows how far it is bent."""
    return max(degree, 2) + 1


@cache
def make_rules(basis: Basis, curved: bool, weighted: bool, affine: bool = False) -> Rules:
    """`weighted` traces Gauss-Lobatto nodes and fits by quadrature; else all are equal.

    An affine flow keeps edges straight, which saves quadrature points.
    """
    count, flat = node_count(basis.degree), basis.dimension == 1
    nodes, weights = lobatto(count)
    if not weighted and not flat:
        nodes, weights = np.linspace(-0.5, 0.5, count), np.full(count, 1 / count)
    if basis.degree < 2 and (flat or not curved):
        weights = np.array([0.5, 0.0, 0.5])
    fitted, to_fit = nodes, np.zeros((0, 0))
    if weighted and basis.degree >= 2 and not affine:
        # Gauss points make the fit's error orthogonal to the solution's polynomials. The nodes
        # would not, and a bent upstream cell would then cost an order.
        fitted, weights = gauss(count)
        to_fit = np.vander(fitted) @ np.linalg.inv(np.vander(nodes))
    if flat:
        weights, tests = np.sign(weights), basis.values((fitted,))
    else:
        weights = np.outer(weights, weights).ravel()
        tests = basis.values((fitted[None, :], fitted[:, None])).reshape(-1, basis.size)

    edge_degree = count - 1 if curved and not (flat or affine) else 1
    edge = np.zeros((count, count))
    if edge_degree > 1:
        edge[:] = np.linalg.inv(np.vander(nodes + 0.5, increasing=True))
    else:
        edge[0, 0], edge[1, 0], edge[1, -1] = 1, -1, 1
    points, point_weights = gauss((basis.degree + 1) * edge_degree)
    tests = np.ascontiguousarray(tests * weights[:, None])
    overshoot = (
        1.01 * abs(np.vander(np.linspace(0, 1, 201), count, increasing=True) @ edge).sum(1).max()
    )
    return Rules(
        nodes + 0.5, edge, points + 0.5, point_weights, to_fit, weights, tests, float(overshoot)
    )
