"""The method: one step of a DIRK scheme along characteristics."""

import math
from collections.abc import Sequence

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.elliptic.stage import StageSolver
from sldg_mpi.errors import Rejection
from sldg_mpi.model.problem import Problem
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.phases import Phases
from sldg_mpi.timestepping.plan import START, Stage, Sum, legs_of, plan_stages
from sldg_mpi.timestepping.result import Result
from sldg_mpi.timestepping.tableaus import TABLEAUS
from sldg_mpi.transport.inflow import Term
from sldg_mpi.transport.limiter.positive import limit
from sldg_mpi.transport.tracing.flow import Flow
from sldg_mpi.transport.transport import TracedStep, Transport


class Stepper:
    """Algorithm 1 of Ding, Cai, Guo and Qiu (arXiv:1907.06117), for u_t + div(a u) = K(u).

    With K(u) = div(D grad u) - decay u + g, and R(i, j) the remap from t_j to t_i, stage i solves

        u_i - a_ii dt K(u_i) = R(i, 0) u^n + sum over j < i of a_ij dt R(i, j) K(u_j),

    and the last stage is the new state. Geometry and matrices are kept from one attempt to the
    next, but no result depends on what was attempted before.
    """

    def __init__(self, problem: Problem, partition: Partition, phases: Phases) -> None:
        self._problem, self._partition, self._phases = problem, partition, phases
        self._solver = StageSolver(problem, partition, phases)
        self._transport: Transport | None = None
        self._groups: dict[str, list[int]] = {}
        for index, tracer in enumerate(problem.tracers):
            # Backward Euler with nothing to solve is the single remap that pure transport needs.
            name = problem.method.integrator if tracer.has_stages else "be"
            self._groups.setdefault(name, []).append(index)
        legs = (leg for name in self._groups for leg in legs_of(plan_stages(TABLEAUS[name])))
        self._legs = list(dict.fromkeys(legs))

    def attempt(self, state: Array, velocity: Flow, t: float, dt: float) -> Result:
        """One step from state[tracer, y, x, mode], which is left as it is. Collective."""
        step = self.transport(velocity).trace(self._legs, t, dt)
        if isinstance(step, Rejection):
            return Result.unchanged(state, step)
        result = Result.unchanged(np.empty_like(state))
        try:
            for name, tracers in self._groups.items():
                stages, old = plan_stages(TABLEAUS[name]), _rows(state, tracers)
                result.state[tracers] = self._stages(step, stages, tracers, old, result)
        except Rejection as rejection:
            return Result.unchanged(state, rejection)
        result.log_growth += math.log(step.compression)
        self.limit(result)
        return result

    def transport(self, velocity: Flow) -> Transport:
        if self._transport is None or self._transport.flow is not velocity:
            if self._transport:
                self._transport.close()
            self._transport = Transport(self._problem, self._partition, velocity, self._phases)
        return self._transport

    def _stages(
        self,
        step: TracedStep,
        stages: Sequence[Stage],
        tracers: list[int],
        old: Array,
        result: Result,
    ) -> Array:
        """The new state of some tracers. All else that the step does is added to `result`."""
        # Row i gathers the right-hand side of stage i, and then holds its dt K.
        rows = np.zeros((len(stages), *old.shape))
        for i, stage in enumerate(stages):
            self._carry(step, stage, tracers, old, rows, i, result)
            for right, tracer in zip(rows[i], tracers, strict=True):
                self._emit(step, stage, tracer, right, result if stage is stages[-1] else None)
                u = self._solve(step, stage, tracer, right, result)
                if stage is not stages[-1]:
                    np.subtract(u, right, out=right)
                    right *= 1 / stage.diagonal
                elif u is not right:
                    right[...] = u
        return rows[-1]

    def _carry(
        self,
        step: TracedStep,
        stage: Stage,
        tracers: list[int],
        old: Array,
        rows: Array,
        i: int,
        result: Result,
    ) -> None:
        """Adds the remaps of the old state and of earlier stages to the right-hand side of i."""
        if stage.in_place:
            rows[i] += _add_up(stage.in_place, old, rows)
        for move in stage.moves:
            sums = [_add_up(weights, old, rows) for weights in move.sums]
            fields = sums[0] if len(sums) == 1 else np.concatenate(sums)
            terms = [
                Term(
                    self._problem.tracers[tracer], weights.get(START, 0.0), step.dt * _of_k(weights)
                )
                for weights in move.sums
                for tracer in tracers
            ]
            out = rows[i : i + len(sums)].reshape(fields.shape)
            crossed = step.transport.carry(step, (stage.time, move.departure), fields, terms, out)
            if i + len(sums) == len(rows):  # Only the last stage's terms are in the new state.
                own = slice(-len(tracers), None)
                result.budget.boundary[tracers] += crossed.boundary[own] + crossed.seam[own]
                result.budget.seam[tracers] += crossed.seam[own]
                result.forcing[tracers] += crossed.peak[own]

    def _emit(
        self, step: TracedStep, stage: Stage, tracer: int, right: Array, result: Result | None
    ) -> None:
        """Adds what point sources have emitted by the time of a stage."""
        sources = self._problem.tracers[tracer].point_sources
        if sources and stage.time:
            with self._partition.team.together():
                emission = step.transport.streaks.deposit(
                    sources, step.t, stage.time * step.dt, right
                )
            if result and self._partition.team.leads:
                result.budget.added[tracer] += emission.mass
                result.budget.boundary[tracer] -= emission.lost
                result.forcing[tracer] += emission.peak

    def _solve(
        self, step: TracedStep, stage: Stage, tracer: int, right: Array, result: Result
    ) -> Array:
        own, t = self._problem.tracers[tracer], self._just_inside(step.t, step.dt, stage.time)
        u, report = self._solver.solve(own, right, stage.diagonal * step.dt, t)
        share = stage.weight * step.dt * self._problem.mesh.cell_volume
        result.budget.added[tracer] += share * report.added
        result.budget.decayed[tracer] += share * report.decayed
        result.budget.boundary[tracer] += share * report.entered
        result.forcing[tracer] += step.dt * report.forcing + report.imposed
        result.log_growth = max(result.log_growth, step.dt * report.growth_rate)
        result.solves += own.is_implicit
        result.iterations += report.iterations
        return u

    def _just_inside(self, t: float, dt: float, fraction: float) -> float:
        """A stage's time. A field that switches at an end of the step is taken from within it."""
        margin = min(32 * math.ulp(abs(t) + dt), 1e-3 * dt)
        earliest = t if t == self._problem.time.start else t + margin
        return min(max(t + fraction * dt, earliest), t + dt - margin)

    def limit(self, result: Result) -> None:
        """In place."""
        problem, budget = self._problem, result.budget
        if problem.method.limiter != "positive":
            return
        with self._phases.event("limit"):
            for index, tracer in enumerate(problem.tracers):
                means = limit(self._partition, problem.basis, result.state[index])
                result.filled[index] = filled = problem.mesh.cell_volume * means
                # More has left or decayed than there was, so that term is cut back.
                if any(side.is_open for side in problem.sides):
                    budget.boundary[index] += filled * self._partition.team.leads
                elif tracer.decay.is_zero:
                    budget.added[index] += filled * self._partition.team.leads
                else:
                    budget.decayed[index] -= filled * self._partition.team.leads

    def close(self) -> None:
        self._solver.close()
        if self._transport:
            self._transport.close()


def _rows(state: Array, tracers: list[int]) -> Array:
    """Without a copy, if they are all."""
    return state if len(tracers) == len(state) else state[tracers]


def _of_k(weights: Sum) -> float:
    return sum(weight for j, weight in weights.items() if j != START)


def _add_up(weights: Sum, old: Array, rows: Array) -> Array:
    parts = (old if j == START else weight * rows[j] for j, weight in weights.items())
    return sum(parts, next(parts))
