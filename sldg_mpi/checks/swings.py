"""Finds roughly how much the changes of its sides and its sources can change each tracer."""

import math
from contextlib import suppress

import numpy as np

from sldg_mpi.dg.arrays import Array, Points
from sldg_mpi.errors import RunError
from sldg_mpi.fields.field import Field
from sldg_mpi.fields.gridded import records_of
from sldg_mpi.model.problem import Problem


def swings_over_time(problem: Problem, landmarks: Array) -> tuple[Array, Array]:
    """Some times, and the swings[time, tracer] from the start to each."""
    times = np.union1d(np.linspace(problem.time.start, problem.time.end, 61), landmarks)
    swings = np.zeros((len(times), len(problem.tracers)))
    lines = [np.linspace(*ends, 17) for ends in problem.mesh.box]
    inside = tuple(line.ravel() for line in np.meshgrid(*lines))
    volume = math.prod(problem.mesh.lengths) * (
        np.nanmean(problem.capacity.raw(inside, times[0])) or np.inf
    )
    for index, tracer in enumerate(problem.tracers):
        rates = [(tracer.source, inside, 1.0)]
        rates += [(point.rate, inside[:1], 1 / float(volume)) for point in tracer.point_sources]
        for field, points, factor in rates:
            values = _over_time(field, points, times)
            added = np.diff(times)[:, None] * abs(values - values[:1])[1:]
            swings[1:, index] += factor * added.cumsum(axis=0).max(axis=1)
        for side in (side for side in tracer.sides if side.brings_value):
            points = tuple(np.linspace(*ends, 17) for ends in side.box(problem.mesh))
            values = _over_time(tracer.value_on(side), points, times)
            ranges = np.maximum.accumulate(values) - np.minimum.accumulate(values)
            swings[:, index] += ranges.max(axis=1)
    return times, swings


def _over_time(field: Field, points: Points, times: Array) -> Array:
    """[time, point], with zero for what is undefined: the run itself reports that."""
    values = np.zeros((len(times), len(points[0])))
    if not (field.is_steady or len(records_of(field))):
        with suppress(RunError):
            values += np.nan_to_num(field.raw(points, times[:, None]), posinf=0, neginf=0)
    return values
