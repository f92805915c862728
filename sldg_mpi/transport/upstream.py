"""Traces a patch's nodes to their feet, and judges the upstream cells that they outline."""

from dataclasses import dataclass

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.mesh import Patch
from sldg_mpi.errors import Rejection
from sldg_mpi.model.problem import Problem
from sldg_mpi.model.sides import Side
from sldg_mpi.transport.remap.lattice import node_positions, pack
from sldg_mpi.transport.remap.rules import make_rules
from sldg_mpi.transport.remap.shapes import measure_shapes
from sldg_mpi.transport.tracing.flow import Flow
from sldg_mpi.transport.tracing.nodes import NodeLattice

# In widths of the upstream cell, by the degree of its edges: 1, 2, or more.
_GREATEST_BEND = {1: 0.15, 2: 0.3, 3: 0.5}
_GREATEST_EXTENT = 64
# Round-off in a moment grows like (extent / least width)^degree, and this is the most allowed.
_GREATEST_MAGNIFICATION = 1e6
_GREATEST_DISTORTION = 1e3


@dataclass(frozen=True)
class Cells:
    """Upstream cells in the form that the remap takes."""

    feet: Array
    shape: tuple[int, int]
    boxes: Array
    extent: int
    greatest_area: float


class Upstream:
    """The nodes of one patch in one flow, and the limits on its upstream cells' shape."""

    def __init__(self, problem: Problem, patch: Patch, flow: Flow) -> None:
        self._patch = patch
        method, mesh = problem.method, problem.mesh
        curved, weighted = method.upstream == "curved", method.fit == "weighted"
        self.rules = make_rules(problem.basis, curved, weighted, flow.is_affine)
        self._per_cell = len(self.rules.nodes) - 1
        edge_degree = self._per_cell if curved or mesh.dimension == 1 else 1
        self._greatest_bend = _GREATEST_BEND[min(edge_degree, 3)]
        self._greatest_distortion = min(
            _GREATEST_MAGNIFICATION ** (1 / max(method.degree, 1)), _GREATEST_DISTORTION
        )
        lines = [
            node_positions(patch.along(axis), self.rules.nodes) for axis in range(mesh.dimension)
        ]
        for line, cells, wraps in zip(lines, mesh.cells, flow.properties.wraps, strict=True):
            if wraps and line[-1] == cells:
                line[-1] = 0  # The two ends of a seam must get the very same displacement.
        self.nodes = NodeLattice(flow, lines, mesh.cells, self._per_cell)
        self.sides = [side for side in problem.sides if mesh.touches(patch, side.axis, side.end)]

    def hold_walls(self, moved: Array) -> Rejection | None:
        """Puts the feet of a wall's nodes exactly on it, so that no mass passes."""
        for side in self.sides:
            if not side.lets_flow_cross:
                across = on_side(moved, side)[side.axis]
                if abs(across).max() > 1e-3 * max(1, abs(moved).max()):
                    position = on_side(self.nodes.starts, side)[:, abs(across).argmax()]
                    return Rejection(
                        f"the flow crosses the wall boundary.{side.name}", tuple(position)
                    )
                across[:] = 0
        return None

    def outline(self, moved: Array, shape: tuple[int, int]) -> tuple[Cells, Rejection | None]:
        feet = pack(moved, self._per_cell)
        found = measure_shapes(feet, self.rules, shape)
        extent, rejection = found.extent.max(), None
        distortion = np.maximum(found.extent, 1) * found.thinness
        for measure, limit, cause in (
            (found.bend, 1e300, "is tangled or inverted"),
            (found.bend, self._greatest_bend, "is bent more than its edges can represent"),
            (found.extent, _GREATEST_EXTENT, "is stretched too far"),
            (distortion, self._greatest_distortion, "is squeezed too thin"),
        ):
            if rejection is None and not measure.max() <= limit:
                row, column = np.unravel_index(measure.argmax(), shape)
                position = self._patch.x.start + column + 0.5, self._patch.y.start + row + 0.5
                rejection = Rejection(f"an upstream cell {cause}", tuple(map(float, position)))
        span = int(extent) + 1 if np.isfinite(extent) else 0
        return Cells(feet, shape, found.boxes, span, float(found.area.max())), rejection

    def swept(self, moved: Array, side: Side) -> tuple[Cells, int]:
        """Cells that tile the strip between a side and its feet, and a sign.

        With that sign, the mass in them is what comes in through the side.
        """
        along = on_side(moved, side)
        layers = int(abs(along).max() / 4) + 1
        steps = node_positions(range(layers), self.rules.nodes)
        if len(moved) == 1:
            # Intervals must run left to right.
            own, shift = side.end * len(self._patch.x), along[0, 0]
            feet = own + min(shift, 0) + abs(shift) * steps / layers - steps
            return self.outline(feet[None, None], (1, layers))[0], side.outward * int(
                np.sign(shift)
            )
        tangent = self._patch.along(1 - side.axis)
        line = node_positions(range(len(tangent)), self.rules.nodes)
        base = np.empty((2, 1, len(line)))
        base[1 - side.axis] = line
        base[side.axis] = side.end * len(self._patch.along(side.axis))
        feet = (
            base + along[:, None] * (steps / layers)[:, None] - np.stack(np.meshgrid(line, steps))
        )
        return self.outline(feet, (layers, len(tangent)))[0], side.outward * (
            1 if side.axis else -1
        )


def on_side(nodal: Array, side: Side) -> Array:
    """A view of [axis, node row, node column] on one side, indexed [axis, node]."""
    return nodal[:, -side.end] if side.axis else nodal[:, :, -side.end]
