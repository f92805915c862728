"""Finds where the spline that is traced cannot stand for the velocity that the case gives."""

import numpy as np

from sldg_mpi.coupling.observer import Observer, View
from sldg_mpi.coupling.velocity import DrivenVelocity
from sldg_mpi.dg.projection import times_table
from sldg_mpi.elliptic.gradient import traces
from sldg_mpi.fields.derived import may_jump
from sldg_mpi.fields.field import Field
from sldg_mpi.model.dependence import names_read
from sldg_mpi.model.mass import CoefficientError
from sldg_mpi.parallel.notices import Notices

# Shares of the top speed. More than these, through a wall or from cell to cell, is no mere error
# of the mesh.
_CROSSING, _JUMP = 0.1, 0.2


def check_velocity(
    observer: Observer, view: View, velocity: DrivenVelocity, notices: Notices
) -> None:
    """Collective."""
    problem, drive = observer.problem, observer.problem.drive
    assert drive
    if drive.parts:
        _check_walls(observer, view, velocity)
    read = names_read(problem, drive.whole)
    coefficients = [f for one in problem.potentials if one.name in read for f in one.fields[1:]]
    if "smoothed" not in notices.given and any(map(may_jump, (*drive.whole, *coefficients))):
        _check_jumps(observer, view, drive.whole, notices)


def _check_walls(observer: Observer, view: View, velocity: DrivenVelocity) -> None:
    problem, partition = observer.problem, observer.partition
    mesh, time, team = problem.mesh, problem.time, partition.team
    for axis, part in zip(velocity.axes, velocity.parts(velocity.sample(view)), strict=True):
        for side in (s for s in problem.sides if s.axis == axis and s.is_wall):
            speeds = part.take(-side.end, 1 - axis) @ traces(velocity.basis, axis)[side.end][:, 0]
            touches = mesh.touches(partition.patch, axis, side.end)
            total, count = team.sum([abs(speeds).sum() * touches, len(speeds) * touches])
            speed, top = total / count, (velocity.top_rates(view) * mesh.spacing).max()
            if speed > _CROSSING * top and speed * (time.end - time.start) > mesh.spacing[axis]:
                raise team.agreed(
                    CoefficientError(
                        f"boundary.{side.name} is a wall, but at t = {view.t:.6g} "
                        f"equation.velocity crosses it at a speed of {speed:.3g}. Give the "
                        'potentials a boundary that stops it, or use "closed" or "open" there.'
                    )
                )


def _check_jumps(
    observer: Observer, view: View, velocity: tuple[Field, ...], notices: Notices
) -> None:
    partition, mesh, basis = observer.partition, observer.problem.mesh, observer.finer
    x, y = np.array(partition.patch.x), np.array(partition.patch.y)[:, None]
    jumps, top = np.zeros(partition.patch.shape), 0.0
    for field, h in zip(velocity, mesh.spacing, strict=True):
        modes = np.broadcast_to(view.project(field, basis) / h, (*jumps.shape, basis.size))
        top = max(top, abs(modes[..., 0]).max())
        for axis in range(mesh.dimension):
            ends = times_table(modes, np.transpose([one[:, 0] for one in traces(basis, axis)]))
            to_next = partition.differences(ends[..., :1])[axis][1][..., 0]
            is_joined = partition.has_neighbour(1 - axis, axis) & partition.bodies.is_wet
            if partition.land:
                is_joined = is_joined & ~partition.land.is_solid(x + 1 - axis, y + axis)
            jumps = np.maximum(jumps, is_joined * abs(to_next + ends[..., 0] - ends[..., 1]))
    jump, top = partition.team.max([jumps.max(), top])
    if jump > _JUMP * top:
        notices.warn(
            "smoothed",
            f"Near {mesh.place(partition.where_greatest(jumps))}, equation.velocity jumps by "
            f"{jump / top:.0%} of its top speed from one cell to the next. It is smoothed over "
            "about a cell, an error of first order that the estimate leaves out. Compare with a "
            "run on twice the mesh.cells, and keep each layer or lens many cells thick.",
        )
