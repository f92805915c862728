"""A slow remap by polygon clipping, which shares no code with the product's."""

import itertools
import math

import numpy as np
from numpy.polynomial.legendre import leggauss, legval


def modes(degree, x, y):
    """Orthonormal Legendre modes on the unit square, by total degree."""

    def line(n, z):
        return math.sqrt(2 * n + 1) * legval(2 * z - 1, [0] * n + [1])

    pairs = [(total - b, b) for total in range(degree + 1) for b in range(total + 1)]
    return np.stack([line(a, x) * line(b, y) for a, b in pairs], axis=-1)


def clip(polygon, axis, bound, sign):
    """Sutherland-Hodgman: the part where sign * (coordinate - bound) >= 0."""
    inside = sign * (polygon[:, axis] - bound)
    after, next_inside = np.roll(polygon, -1, axis=0), np.roll(inside, -1)
    crosses = (inside >= 0) != (next_inside >= 0)
    share = inside / np.where(crosses, inside - next_inside, 1)
    both = np.stack([polygon, polygon + share[:, None] * (after - polygon)], axis=1)
    return both[np.stack([inside >= 0, crosses], axis=1)]


def fan_rule(polygon, count):
    """Signed Gauss points and weights on a fan of triangles."""
    z, w = leggauss(count)
    s, r = (a.ravel()[:, None, None] for a in np.meshgrid((z + 1) / 2, (z + 1) / 2))
    first, second = polygon[1:-1] - polygon[0], polygon[2:] - polygon[0]
    points = polygon[0] + s * ((1 - r) * first + r * second)
    area = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
    return points.reshape(-1, 2), (np.outer(w, w).reshape(-1, 1) / 4 * s[:, 0] * area).ravel()


def outline(feet, nodes, segments):
    """A polygon along the sides through feet[b, a]; one segment per side makes them straight."""
    s = np.arange(segments) / segments
    sides = feet[0], feet[:, -1], feet[-1, ::-1], feet[::-1, 0]
    fits = [np.polynomial.polynomial.polyfit(nodes, side, len(nodes) - 1) for side in sides]
    return np.concatenate([np.polynomial.polynomial.polyval(s, fit).T for fit in fits])


def remap_cell(degree, field, feet, nodes, weights, segments=1):
    """New modes of one cell, from the periodic field[y, x, mode] and feet[b, a, axis] in cells."""
    polygon, centre = outline(feet, nodes, segments), feet.mean(axis=(0, 1))
    frame = np.linalg.inv([feet[0, -1] - feet[0, 0], feet[-1, 0] - feet[0, 0]])

    def trial(points):
        return modes(degree, *((points - centre) @ frame + 0.5).T)

    if weights is None:  # The fit is at Gauss points, under the polynomial map through the feet.
        z, w = leggauss(len(nodes))
        basis = np.polynomial.polynomial.polyfit(nodes, np.eye(len(z)), len(z) - 1)
        nodes, weights = (z + 1) / 2, np.outer(w, w)
        basis = np.polynomial.polynomial.polyval(nodes, basis)
        feet = np.einsum("bj,ai,bac->jic", basis, basis, feet)
    root = np.sqrt(weights).reshape(-1, 1)
    tests = modes(degree, *np.meshgrid(nodes, nodes)).reshape(len(root), -1)
    fit = np.linalg.lstsq(root * trial(feet.reshape(-1, 2)), root * tests, rcond=None)[0]
    low, high = np.floor(polygon.min(axis=0)).astype(int), np.ceil(polygon.max(axis=0)).astype(int)
    result = 0
    for i, j in itertools.product(range(low[0], high[0]), range(low[1], high[1])):
        part = polygon
        for cut in (0, i, 1), (0, i + 1, -1), (1, j, 1), (1, j + 1, -1):
            part = clip(part, *cut)
        if len(part) > 2:
            points, w = fan_rule(part, degree + 2)
            u = modes(degree, *(points - (i, j)).T) @ field[j % len(field), i % field.shape[1]]
            result = result + (w * u) @ trial(points) @ fit
    return result
