"""Looks over a case before anything is written: refuses what cannot work, and warns of the rest."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from sldg_mpi.checks.resources import check_steps
from sldg_mpi.dg.arrays import Array, IntArray
from sldg_mpi.dg.mesh import Mesh, Patch
from sldg_mpi.dg.points import lattice, side_lattice
from sldg_mpi.dg.projection import gauss_points
from sldg_mpi.elliptic.coefficients import NegativeDiffusivityError, checked_diffusivity
from sldg_mpi.errors import InputError
from sldg_mpi.fields.field import NotFiniteError
from sldg_mpi.model.problem import Problem
from sldg_mpi.timestepping.schedule import Schedule, step_size
from sldg_mpi.transport.flow_properties import FlowProperties, Greatest, sample_flow, sample_times


@dataclass(frozen=True)
class Preflight:
    """What is known of a run before its first step."""

    flow: FlowProperties
    schedule: Schedule
    starts_abruptly: bool
    """Whether a Dirichlet value disagrees with the initial field where there is diffusion."""
    warnings: tuple[str, ...]


@contextmanager
def as_bad_input() -> Iterator[None]:
    """Before the run begins, a field that is undefined is a fault of the case."""
    try:
        yield
    except (NotFiniteError, NegativeDiffusivityError) as error:
        raise InputError(str(error)) from None


def run_preflight(problem: Problem, patch: Patch, greatest: Greatest) -> Preflight:
    def carefully(measure: Callable[[], Array]) -> Array:
        return greatest(as_bad_input()(measure))

    flow = sample_flow(problem, patch, carefully)
    schedule = Schedule(problem, step_size(problem, flow.speeds))
    check_steps(problem, schedule)
    diffusivities = carefully(lambda: _try_fields(problem, patch, schedule))
    mismatch, size = carefully(lambda: _start_mismatch(problem, patch, schedule)).T
    abrupt = bool(((mismatch > 1e-3 * size) & diffusivities.any(axis=1)).any())
    warnings = _instability(problem, flow, schedule, diffusivities)
    return Preflight(flow, schedule, abrupt, warnings)


def _some_cells(mesh: Mesh, patch: Patch) -> tuple[IntArray, IntArray]:
    """The patch's share of at most 64 columns and 64 rows of the mesh."""
    rows, columns = mesh.whole.shape
    x, y = (
        np.array([i for i in line if i % -(-n // 64) == 0])
        for line, n in ((patch.x, columns), (patch.y, rows))
    )
    return x, y


def try_initial_fields(problem: Problem) -> None:
    """For `check`: in a sample of cells, at the points where a run projects them."""
    mesh = problem.mesh
    points = gauss_points(mesh, *_some_cells(mesh, mesh.whole), problem.basis.sample_points)
    with as_bad_input():
        for tracer in problem.tracers:
            tracer.initial(points, problem.time.start)


def _try_fields(problem: Problem, patch: Patch, schedule: Schedule) -> Array:
    """Evaluates the fields in a sample of cells, so that a plain fault shows at once."""
    mesh, early = problem.mesh, min(schedule.start + schedule.dt / 4, schedule.end)
    x, y = _some_cells(mesh, patch)
    greatest = np.zeros((len(problem.tracers), mesh.dimension))
    if len(x) and len(y):
        points = gauss_points(mesh, x, y, 2)
        for tracer, row in zip(problem.tracers, greatest, strict=True):
            row[:] = [
                checked_diffusivity(field, points, early).max() for field in tracer.diffusivity
            ]
            tracer.source(points, early)
            tracer.decay(points, early)
            if tracer.exact:
                tracer.exact(points, schedule.end)
    return greatest


def _start_mismatch(problem: Problem, patch: Patch, schedule: Schedule) -> Array:
    """[tracer, 2]: how far Dirichlet values are from the initial field, and the size of both."""
    mesh, result = problem.mesh, np.zeros((len(problem.tracers), 2))
    soon = schedule.start + 1e3 * schedule.slack
    for side in problem.sides:
        if side.fixes_value and mesh.touches(patch, side.axis, side.end):
            points = mesh.points(side_lattice(mesh, patch, side.axis, side.end))
            for tracer, row in zip(problem.tracers, result, strict=True):
                inside = tracer.initial.raw(points, schedule.start)
                given = tracer.value_on(side).raw(points, soon)
                found = [
                    np.nan_to_num(abs(values), posinf=0).max() for values in (inside - given, given)
                ]
                row[:] = np.maximum(row, found)
    centres = mesh.points(lattice(mesh, patch, 64))
    for tracer, row in zip(problem.tracers, result, strict=True):
        if all(line.size for line in centres) and any(side.fixes_value for side in problem.sides):
            row[1] = max(
                row[1],
                np.nan_to_num(abs(tracer.initial.raw(centres, schedule.start)), posinf=0).max(),
            )
    return result


def _instability(
    problem: Problem, flow: FlowProperties, schedule: Schedule, diffusivities: Array
) -> tuple[str, ...]:
    name = problem.method.integrator
    if name not in ("dirk3", "dirk4"):
        return ()
    from sldg_mpi.timestepping.stability import amplification
    from sldg_mpi.timestepping.tableaus import TABLEAUS

    dt, samples = schedule.longest_step, set()
    for tracer, row in zip(problem.tracers, diffusivities, strict=True):
        for axis, h in enumerate(problem.mesh.spacing):
            top, number = flow.speeds[axis] * dt / h, row[axis] * dt / h**2
            speeds = [top]
            if problem.velocity[axis].constant is None:  # Growth peaks at whole numbers of cells.
                speeds = [*np.linspace(0, top, 9)[1:], *range(1, min(int(top), 6) + 1)]
            shares = [1] if tracer.diffusivity[axis].constant else [1, 0.1, 0.01]
            samples |= {(float(cfl), share * number) for cfl in speeds for share in shares}
    growth, cfl, number = max(
        (amplification(TABLEAUS[name], problem.method.degree, *s), *s) for s in samples
    )
    if growth <= 1 + 1e-6:
        return ()
    return (
        f'method.integrator = "{name}" is unstable here: at CFL {cfl:.3g} along one axis and D '
        f'dt/dx^2 = {number:.3g}, some waves grow {growth:.4g} times per step. Use "sdirk4", '
        "which does not.",
    )


def greatest_divergence(problem: Problem) -> float:
    """Of the velocity, by central differences on a sample of points and times."""
    mesh, greatest = problem.mesh, 0.0
    # Off the grid lines, where interpolated data has corners.
    lines = [(np.arange(min(n, 128)) + 0.382) * n / min(n, 128) for n in mesh.cells]
    positions, nudge = (
        np.array(np.meshgrid(*lines)),
        1e-4
        * np.eye(mesh.dimension).reshape(mesh.dimension, mesh.dimension, *[1] * mesh.dimension),
    )
    with as_bad_input():
        for t in sample_times(problem)[:: 1 + len(sample_times(problem)) // 24]:
            terms = [
                (
                    field(mesh.points(tuple(positions + step)), t)
                    - field(mesh.points(tuple(positions - step)), t)
                )
                / (2e-4 * h)
                for field, step, h in zip(problem.velocity, nudge, mesh.spacing, strict=True)
            ]
            found = abs(np.sum(terms, axis=0)).max()
            greatest = max(greatest, found if found > 1e-7 * np.abs(terms).max() else 0.0)
    return float(greatest)
