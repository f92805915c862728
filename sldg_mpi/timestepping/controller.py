"""The one place that accepts a step, takes it again in pieces, or stops the run."""

from dataclasses import dataclass, replace

from sldg_mpi.dg.arrays import Array
from sldg_mpi.diagnostics.budget import Budget
from sldg_mpi.diagnostics.measures import Measures, Meter
from sldg_mpi.errors import Rejection, RunError
from sldg_mpi.model.problem import Problem
from sldg_mpi.parallel.notices import Notices
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.phases import Phases
from sldg_mpi.timestepping.guards import Guards
from sldg_mpi.timestepping.progress import Progress
from sldg_mpi.timestepping.result import Result
from sldg_mpi.timestepping.schedule import Schedule
from sldg_mpi.timestepping.stepper import Stepper
from sldg_mpi.transport.tracing.flow import Flow

MOST_PIECES = 4096
# After an abrupt start the solution is rough in time, so the first steps are taken in pieces.
_ABRUPT_STEPS, _ABRUPT_PIECES = 2, 4


@dataclass(frozen=True)
class Accepted:
    """A solution after a step that has passed every check."""

    state: Array
    measures: Measures
    progress: Progress
    dt: float = 0.0
    iterations: int = 0


class Controller:
    """Makes attempts until it has a sound step. Every method is collective."""

    def __init__(
        self,
        problem: Problem,
        partition: Partition,
        velocity: Flow,
        schedule: Schedule,
        starts_abruptly: bool,
        phases: Phases,
        notices: Notices,
    ) -> None:
        self._problem, self._team, self._phases = problem, partition.team, phases
        self.velocity, self._schedule, self._notices = velocity, schedule, notices
        self._starts_abruptly = starts_abruptly
        self.stepper = Stepper(problem, partition, phases)
        self.meter = Meter(problem, partition)
        self._guards = Guards(problem, partition, notices, velocity.properties.wraps)

    def step(self, state: Array, progress: Progress, target: float) -> Accepted:
        """The next step on the way to the time `target`. Changes neither argument."""
        schedule, t = self._schedule, progress.clock.time
        dt, clock = schedule.next_step(progress.clock, target)
        early = t + schedule.slack < schedule.start + _ABRUPT_STEPS * schedule.dt
        pieces = _ABRUPT_PIECES if early and self._starts_abruptly else 1
        result, was_split = self._in_pieces(state, t, dt, pieces)
        with self._phases.event("measure"):
            measures = self.meter.measure(result.state)
            progress = replace(
                progress,
                clock=clock,
                budget=progress.budget + Budget(*self._team.sum(result.budget.table)),
                growth_bound=self._guards.raised_bound(progress.growth_bound, result),
                step=progress.step + 1,
                solves=progress.solves + result.solves,
                iterations=progress.iterations + result.iterations,
                split_steps=progress.split_steps + was_split,
            )
            self._guards.check(result, measures, progress)
        return Accepted(result.state, measures, progress, dt, result.iterations)

    def _in_pieces(self, state: Array, t: float, dt: float, pieces: int) -> tuple[Result, bool]:
        """A step in `pieces` equal pieces, or more where those are unsound, and whether it was."""
        done, so_far, first = 0, Result.unchanged(state), None
        while done < pieces:
            now = t + dt * done / pieces
            result = self.stepper.attempt(so_far.state, self.velocity, now, dt / pieces)
            if not result.rejection:
                so_far, done = so_far.then(result), done + 1
            elif pieces < MOST_PIECES:
                done, pieces, first = 2 * done, 2 * pieces, first or result.rejection
            else:
                raise self._team.agreed(
                    RunError(
                        f"{self._describe(result.rejection, now)}, even with the step split in "
                        f"{pieces}. Make equation.velocity smooth there, or use a much smaller "
                        "time.dt or time.cfl."
                    )
                )
        if first:
            self._notices.warn(
                "split",
                f"{self._describe(first, t)}, so the step was split in {pieces}. Others will "
                "be as needed. A smaller time.cfl or time.dt, or a finer mesh, avoids this.",
            )
        return so_far, first is not None

    def _describe(self, rejection: Rejection, t: float) -> str:
        place = self._problem.mesh.place(rejection.position)
        return f"At t = {t:.6g}, near {place}, {rejection.cause}"

    def close(self) -> None:
        self.stepper.close()
