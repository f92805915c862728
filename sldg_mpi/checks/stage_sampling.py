"""Warns when a step is too long for a source or a decay.

The integrator sees these only at its stages. A characteristic can cross a narrow source between two
of them, and so can a short pulse pass, with no other sign of trouble.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.mesh import Patch
from sldg_mpi.dg.points import lattice
from sldg_mpi.errors import RunError
from sldg_mpi.fields.field import Field
from sldg_mpi.fields.gridded import Gridded
from sldg_mpi.model.problem import Problem
from sldg_mpi.timestepping.schedule import Schedule
from sldg_mpi.timestepping.tableaus import TABLEAUS

_GREATEST_MISS = 0.05
_FINE = (np.arange(24) + 0.5) / 24
_PARTS, _MOST_STEPS = 8, 48
# These three are values of decay times step. A smaller miss changes the tracer by under 1%.
_SLIGHT = 0.01
_FASTEST_GROWTH, _FASTEST_AT_INLET = 1.0, 1.5


class _Paths:
    """Rough characteristics over one step, in the velocity of the middle of the run."""

    def __init__(self, problem: Problem, patch: Patch, dt: float, most: int) -> None:
        self._problem, mesh = problem, problem.mesh
        lines = lattice(mesh, patch, most ** (3 - mesh.dimension))
        self._nodes = [np.array(np.broadcast_arrays(*lines)).reshape(mesh.dimension, -1)]
        middle, h = (problem.time.start + problem.time.end) / 2, np.array(mesh.spacing)[:, None]

        def part(positions: Array) -> Array:
            values = [_finite(field, self._inside(positions), middle) for field in problem.velocity]
            return np.array(values) * dt / (_PARTS * h)

        for _ in range(_PARTS if self._nodes[0].size else 0):
            self._nodes.append(self._nodes[-1] + part(self._nodes[-1] + part(self._nodes[-1]) / 2))
        self.count = self._nodes[0].shape[1]

    def _inside(self, positions: Array) -> tuple[Array, ...]:
        axes = zip(positions, self._problem.mesh.cells, self._problem.periodic, strict=True)
        return self._problem.mesh.points(tuple(p % n if w else p.clip(0, n) for p, n, w in axes))

    def at(self, fraction: float) -> tuple[Array, ...]:
        part = min(int(fraction * _PARTS), _PARTS - 1)
        before, after = self._nodes[part : part + 2]
        return self._inside(before + (fraction * _PARTS - part) * (after - before))


def _finite(field: Field, points: tuple[Array, ...], t: float) -> Array:
    values = np.nan_to_num(field.raw(points, t), posinf=0, neginf=0)
    return np.broadcast_to(values, points[0].shape)


def _integrals(problem: Problem, patch: Patch, schedule: Schedule, field: Field) -> Array:
    """[2, sample]: along paths over some steps, by the integrator's rule and by a fine one."""
    dt, tableau = schedule.longest_step, TABLEAUS[problem.method.integrator]
    once = field.is_steady or isinstance(field, Gridded)
    paths = _Paths(problem, patch, dt, 64 if once else 16)
    steps = max(int((schedule.end - schedule.start + schedule.slack) / dt), 1)
    starts = schedule.start + dt * np.unique(
        np.linspace(0, steps - 1, 1 if once else _MOST_STEPS) // 1
    )
    rules = (
        zip(np.clip(tableau.times, 1e-6, 1 - 1e-6), tableau.rows[-1], strict=True),
        zip(_FINE, np.full(len(_FINE), 1 / len(_FINE)), strict=True),
    )
    totals = np.zeros((2, len(starts), paths.count))
    for total, rule in zip(totals, rules if paths.count else (), strict=False):
        for fraction, weight in rule:
            points = paths.at(fraction)
            total += [weight * dt * _finite(field, points, t + fraction * dt) for t in starts]
    return totals.reshape(2, -1)


def _fields(problem: Problem) -> dict[Field, bool]:
    """The sources and decays, and whether each is a decay."""
    pairs = (((tracer.source, False), (tracer.decay, True)) for tracer in problem.tracers)
    return dict(item for pair in pairs for item in pair if not item[0].is_zero)


def measure_sampling(problem: Problem, patch: Patch, schedule: Schedule) -> Array:
    """[field, 4], to be summed over the patches: the miss, the size, and counts of samples with
    fast growth and with fast decay."""
    rows = np.zeros((len(_fields(problem)), 4))
    for row, (field, is_decay) in zip(rows, _fields(problem).items(), strict=True):
        with suppress(RunError), np.errstate(all="ignore"):  # The run itself will report a fault.
            staged = fine = np.array([(field.constant or 0) * schedule.longest_step])
            if field.constant is None:
                staged, fine = _integrals(problem, patch, schedule, field)
            miss = abs(staged - fine)
            row[:2] = (
                miss[miss > _SLIGHT * is_decay].sum(),
                np.maximum(abs(fine), abs(staged)).sum(),
            )
            if is_decay:
                row[2:] = (fine < -_FASTEST_GROWTH).sum(), (fine > _FASTEST_AT_INLET).sum()
    return rows


def sampling_warnings(problem: Problem, sums: Array, inflow: Sequence[float]) -> list[str]:
    """`inflow` is the greatest inward speed on each side."""
    fed = {
        tracer.decay
        for side, speed in zip(problem.sides, inflow, strict=True)
        for tracer in problem.tracers
        if speed and not tracer.value_on(side).is_zero
    }
    faults = []
    for field, (miss, size, growth, fast) in zip(_fields(problem), sums, strict=True):
        if miss > _GREATEST_MISS * size:
            faults.append(
                f"{field.key} changes faster along the flow, or in time, than a step can follow: "
                f"the stages miss about {miss / size:.0%} of it, which can leave beads or lose "
                "a pulse"
            )
        if growth:
            faults.append(f"{field.key} makes the tracer grow more in a step than it can follow")
        if fast and field in fed:
            faults.append(f"{field.key} is too fast for this step to be accurate near an inlet")
    return [f"{fault}. Use a smaller time.cfl or time.dt." for fault in faults]
