"""Works out once what reads only steady potentials, such as the flow in an aquifer.

The flow and its dispersion are then given fields like any others, so the problem is linear: its
steps need no iteration, and keep their geometry and matrices.
"""

from contextlib import closing
from dataclasses import replace

from sldg_mpi.checks.preflight import Preflight
from sldg_mpi.coupling.observer import Observer, View
from sldg_mpi.coupling.velocity import DrivenVelocity
from sldg_mpi.coupling.velocity_checks import check_velocity
from sldg_mpi.fields.field import Field
from sldg_mpi.model.dependence import is_steady
from sldg_mpi.model.problem import Problem
from sldg_mpi.parallel.notices import Notices


def with_steady_fields(
    problem: Problem, preflight: Preflight, observer: Observer, notices: Notices
) -> Problem | None:
    """None if it has no such field. `preflight` is of `problem`, and shares its splines.

    Collective.
    """
    drive = preflight.problem.drive
    drive = drive if drive and drive.splines.is_steady else None
    fields = [
        field for one in problem.tracers for field in (*one.diffusivity, one.cross_diffusivity)
    ]
    fields = [field for field in fields if field.readings and is_steady(problem, field)]
    if not (drive or fields):
        return None
    view = View(observer, {}, problem.time.start)
    leaves = view.leaves(fields, observer.partition)
    if drive:
        with observer.partition.team.together():
            flow = preflight.make_flow()
        with closing(DrivenVelocity(observer, drive, flow)) as velocity:
            velocity.hold(view)
            check_velocity(observer, view, velocity, notices)
    given: dict[Field, Field] = {field: field.bound(leaves) for field in fields}
    tracers = (
        replace(
            one,
            diffusivity=tuple(given.get(field, field) for field in one.diffusivity),
            cross_diffusivity=given.get(one.cross_diffusivity, one.cross_diffusivity),
        )
        for one in problem.tracers
    )
    return replace(problem, tracers=tuple(tracers), drive=None if drive else problem.drive)
