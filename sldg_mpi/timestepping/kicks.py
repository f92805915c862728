"""One step as single remaps, with diffusion, decay and sources applied in place between them."""

from dataclasses import replace

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.elliptic.exponential import Exponential
from sldg_mpi.elliptic.stage import StageSolver
from sldg_mpi.fields.timeline import Timeline
from sldg_mpi.model.problem import Problem, Tracer
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.phases import Phases
from sldg_mpi.timestepping.choice import has_exact_kicks
from sldg_mpi.timestepping.dirk import Dirk
from sldg_mpi.timestepping.integrators import Splitting
from sldg_mpi.timestepping.limiting import Redo
from sldg_mpi.timestepping.result import Result
from sldg_mpi.timestepping.tableaus import TABLEAUS
from sldg_mpi.transport.transport import Transport

_KICK = TABLEAUS["dirk2"]
"""It is L-stable, and its error is of higher order in K than the splitting's own."""


class Kicks:
    """A kick solves u_t = K(u) with time held still, and a drift is pure transport.

    No weight is negative, so the step is stable wherever the remap is.
    """

    def __init__(
        self,
        problem: Problem,
        partition: Partition,
        timeline: Timeline,
        phases: Phases,
        splitting: Splitting,
    ) -> None:
        self._problem, self._phases, self._splitting = problem, phases, splitting
        self._partition = partition
        carried = replace(problem, tracers=tuple(one.only_carried() for one in problem.tracers))
        self._drift = Dirk(carried, partition, timeline, phases, TABLEAUS["be"])
        self._solver = StageSolver(problem, partition, phases, len(set(splitting.kicks)))
        self._exponential = Exponential(problem, partition)

    def step(
        self, transport: Transport, state: Array, t: float, dt: float, tracers: tuple[Tracer, ...]
    ) -> tuple[Result, Redo]:
        """Raises Rejection if the step is too long. Collective."""
        time, (first, *kicks) = self._problem.time, self._splitting.kicks
        carried, done = tuple(tracer.only_carried() for tracer in tracers), 0.0
        result = self._kick(state, time.just_inside(t, dt, 0), first * dt, tracers)
        for drift, kick in zip(self._splitting.drifts, kicks, strict=True):
            moved, _ = self._drift.step(transport, result.state, t + done * dt, drift * dt, carried)
            done += drift
            kicked = self._kick(moved.state, time.just_inside(t, dt, done), kick * dt, tracers)
            result = result.then(moved).then(kicked)

        def redo(index: int, tracer: Tracer) -> Array:
            changed = (*tracers[:index], tracer, *tracers[index + 1 :])
            return self.step(transport, state, t, dt, changed)[0].state[index]

        return result, redo

    def _kick(self, state: Array, t: float, duration: float, tracers: tuple[Tracer, ...]) -> Result:
        result, volume = Result.unchanged(np.empty_like(state)), self._problem.mesh.cell_volume
        for index, (tracer, u) in enumerate(zip(tracers, state, strict=True)):
            if not tracer.has_stages:
                result.state[index] = u
            elif has_exact_kicks(self._problem, tracer):
                with self._phases.event("solve"):
                    result.state[index], report = self._exponential.apply(tracer, u, duration, t)
                result.book(
                    index, report, duration, volume * (self._problem.capacity.constant or 1)
                )
                result.log_growth = max(result.log_growth, duration * report.growth_rate)
            else:
                result.state[index] = self._solve(index, tracer, u, t, duration, result)
        return result

    def _solve(
        self, index: int, tracer: Tracer, old: Array, t: float, duration: float, result: Result
    ) -> Array:
        changes: list[Array] = []
        mass = self._partition.mass(t)
        old = mass.times(old)
        for (*earlier, diagonal), weight in zip(_KICK.rows, _KICK.rows[-1], strict=True):
            right = sum((a * change for a, change in zip(earlier, changes, strict=True)), old)
            u, report = self._solver.solve(tracer, right, diagonal * duration, t)
            changes.append((mass.times(u) - right) / diagonal)
            result.book(index, report, weight * duration, self._problem.mesh.cell_volume)
            result.log_growth = max(result.log_growth, duration * report.growth_rate)
            result.solves += tracer.is_implicit
        return u

    def close(self) -> None:
        for part in (self._drift, self._solver, self._exponential):
            part.close()
