"""One attempt at a step, by the case's integrator, within the tracers' bounds."""

from sldg_mpi.dg.arrays import Array
from sldg_mpi.errors import Rejection
from sldg_mpi.fields.timeline import Timeline
from sldg_mpi.model.problem import Problem, Tracer
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.phases import Phases
from sldg_mpi.timestepping.dirk import Dirk
from sldg_mpi.timestepping.integrators import Splitting, integrator_of
from sldg_mpi.timestepping.kicks import Kicks
from sldg_mpi.timestepping.limiting import Limiter
from sldg_mpi.timestepping.result import Result
from sldg_mpi.transport.tracing.flow import Flow
from sldg_mpi.transport.transport import Transport


class Stepper:
    """Keeps geometry and matrices, but no result depends on what was attempted before."""

    def __init__(
        self, problem: Problem, partition: Partition, timeline: Timeline, phases: Phases
    ) -> None:
        self._problem, self._partition, self._phases = problem, partition, phases
        self.limiter = Limiter(problem, partition)
        self._transport: Transport | None = None
        self._integrator = integrator = integrator_of(problem)
        self._scheme = (
            Kicks(problem, partition, timeline, phases, integrator)
            if isinstance(integrator, Splitting)
            else Dirk(problem, partition, timeline, phases, integrator)
        )

    def attempt(
        self,
        state: Array,
        velocity: Flow,
        t: float,
        dt: float,
        tracers: tuple[Tracer, ...] = (),
        is_final: bool = True,
    ) -> Result:
        """One step from state[tracer, y, x, mode], which is left as it is. Collective.

        `tracers` stand in for the problem's own, to try a step without some of their terms. A state
        that is not final is left unlimited, although removal still stops at the bounds.
        """
        tracers = tracers or self._problem.tracers
        try:
            result, redo = self._scheme.step(self.transport(velocity), state, t, dt, tracers)
        except Rejection as rejection:
            return Result.unchanged(state, rejection.with_traceback(None))
        result.pieces = 1
        if self._problem.method.limiter != "none":
            self.limiter.stop_removal(result, tracers, redo, t + dt)
        if is_final:
            self.limit(result, t + dt, tracers)
        return result

    def limit(self, result: Result, t: float, tracers: tuple[Tracer, ...] = ()) -> None:
        """In place, on the state at time t. Collective."""
        if self._problem.method.limiter != "none":
            with self._phases.event("limit"):
                self.limiter.apply(result, tracers or self._problem.tracers, t)

    def transport(self, velocity: Flow) -> Transport:
        if self._transport is None or self._transport.flow is not velocity:
            if self._transport:
                self._transport.close()
            sizes = len(set(self._integrator.drifts))
            self._transport = Transport(
                self._problem, self._partition, velocity, self._phases, sizes
            )
        return self._transport

    def close(self) -> None:
        self._scheme.close()
        if self._transport:
            self._transport.close()
