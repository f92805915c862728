"""Fits the velocity and the sides to each other: coasts, and closed and open sides."""

from dataclasses import replace

import numpy as np

from sldg_mpi.dg.arrays import Array, BoolArray
from sldg_mpi.dg.mesh import AXES, Patch
from sldg_mpi.dg.points import side_lattice
from sldg_mpi.expressions.calculus import UNIT, product, total
from sldg_mpi.expressions.tree import Constant, Node, Variable, call
from sldg_mpi.fields.derived import times
from sldg_mpi.fields.formula import ZERO, Formula
from sldg_mpi.fields.masked import Masked
from sldg_mpi.model.coast import Coast, Tapered, coast_faces
from sldg_mpi.model.problem import Problem
from sldg_mpi.model.sides import Dirichlet, Outflow, Side, Wall
from sldg_mpi.transport.flow_properties import STILL_WITHIN, Greatest, sample_times, top_speeds

_ROUND_OFF = 1e-10
"""Of the top speed."""
_ALONG_FACE = np.array([0.0, 0.28, 0.5, 0.81, 1.0])
_STEEPNESS = 16
"""The untraced part of a velocity falls to a half at a fifth of the way across the domain."""


def with_barriers(problem: Problem, patch: Patch, landmarks: Array, greatest: Greatest) -> Problem:
    """The problem with the velocity that is to be traced, and the plainest sides that will do."""
    if not (problem.land or any(side.stops_flow or side.follows_flow for side in problem.sides)):
        return problem
    mesh, land, when = problem.mesh, problem.land, sample_times(problem, landmarks)
    in_water = _beside(problem, Coast(land)) if land else problem
    rate = np.max(top_speeds(in_water, patch, when, greatest) / mesh.lengths)
    scales = rate * np.array(mesh.lengths)
    sides = []
    for side in problem.sides:
        if side.stops_flow or side.follows_flow:
            inward, outward = greatest(lambda: _crossing(in_water, patch, side, when))  # noqa: B023
            side = _plainest(side, inward, outward, float(scales[side.axis]))
        sides.append(side)
    problem = _with_closed_sides(replace(problem, sides=tuple(sides)))
    if not land:
        return problem
    crossing = []
    for axis, h in enumerate(mesh.spacing):
        faces = coast_faces(land, axis)
        speeds = greatest(lambda: _on_faces(problem, patch, axis, faces, when))  # noqa: B023
        crossing.append(np.zeros(faces.shape, np.float32))
        crossing[-1][faces] = np.where(speeds > _ROUND_OFF * scales[axis], speeds / h, 0)
        if problem.periodic[axis]:  # The two ends are one face, and its water is at one of them.
            lines = crossing[-1].swapaxes(0, 1 - axis)
            lines[[0, -1]] = np.where(land.cells.take(0, axis=1 - axis), lines[-1], lines[0])
    return _beside(problem, Coast(land, crossing))


def _beside(problem: Problem, coast: Coast) -> Problem:
    velocity = (Tapered(field, axis, coast) for axis, field in enumerate(problem.velocity))
    return replace(problem, velocity=tuple(velocity))


def _crossing(problem: Problem, patch: Patch, side: Side, when: Array) -> Array:
    """The greatest inward speed and the greatest outward one. Either may be negative."""
    mesh = problem.mesh
    if not mesh.touches(patch, side.axis, side.end):
        return np.full(2, -np.inf)
    points = mesh.points(side_lattice(mesh, patch, side.axis, side.end))
    outward = side.outward * np.array([problem.velocity[side.axis](points, t) for t in when])
    return np.array([-outward.min(), outward.max()])


def _plainest(side: Side, inward: float, outward: float, scale: float) -> Side:
    still = _ROUND_OFF * scale
    if side.stops_flow:
        return side if max(inward, outward) > STILL_WITHIN * scale else Wall(side.axis, side.end)
    if inward <= still or outward < -still:
        return (Outflow if inward <= still else Dirichlet)(side.axis, side.end)
    return replace(side, still=still)


def _on_faces(problem: Problem, patch: Patch, axis: int, faces: BoolArray, when: Array) -> Array:
    """The greatest speed across each of the faces that lie on this patch, and zero for others."""
    mesh, (rows, columns) = problem.mesh, np.nonzero(faces)
    own = Patch(*(range(line.start, line.stop + 1) for line in (patch.x, patch.y)))
    chosen, speeds = own.holds(columns, rows), np.zeros(len(rows))
    if chosen.any():
        positions = [line[chosen, None] + 0.0 for line in (columns, rows)]
        positions[1 - axis] = positions[1 - axis] + _ALONG_FACE
        for t in when:
            values = problem.velocity[axis].raw(mesh.points(tuple(positions)), t) + 0 * positions[0]
            fastest = np.nan_to_num(abs(values), nan=0, posinf=0).max(axis=1)
            speeds[chosen] = np.maximum(speeds[chosen], fastest)
    return speeds


def _with_closed_sides(problem: Problem) -> Problem:
    """Splits a velocity that crosses a closed side in two, smoothly.

    One part does not cross, and is traced. The other goes into the stages' matrices, where no flux
    passes the side. The equation is unchanged, and so is any layer that forms there.
    """
    closed, mesh = [side for side in problem.sides if side.stops_flow], problem.mesh
    if not closed:
        return problem
    traced, implicit = list(problem.velocity), list(problem.velocity)
    for axis, field in enumerate(problem.velocity):
        share = total(*(_nearness(problem, side) for side in closed if side.axis == axis))
        traced[axis] = times(field, Formula(field.key, call("sub", UNIT, share)))
        part = times(field, Formula(field.key, share))
        land = None if part.is_zero else problem.land
        implicit[axis] = Masked(part, land.covers, mesh.dimension) if land else part
    tracers = (replace(one, implicit_velocity=tuple(implicit)) for one in problem.tracers)
    return replace(problem, velocity=tuple(traced), tracers=tuple(tracers))


def _nearness(problem: Problem, side: Side) -> Node:
    """1 on the side, and 0 on the opposite one and beyond it."""
    mesh, axis = problem.mesh, side.axis
    offset = call("sub", Variable(AXES[axis]), Constant(mesh.box[axis][side.end]))
    depth = call("div", offset, Constant(mesh.lengths[axis]))
    bell = call("sub", UNIT, product(depth, depth))
    if problem.sides[side.index ^ 1].is_open:
        bell = call("max", bell, ZERO.tree)
    return call("pow", bell, Constant(float(_STEEPNESS)))
