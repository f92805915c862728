"""The method: one step of a DIRK scheme along characteristics."""

import math

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.elliptic.stage import StageSolver
from sldg_mpi.fields.timeline import Timeline
from sldg_mpi.model.mass import MassMatrix
from sldg_mpi.model.problem import Problem, Tracer
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.phases import Phases
from sldg_mpi.timestepping.limiting import Redo
from sldg_mpi.timestepping.plan import START, Stage, Sum, legs_of, plan_stages
from sldg_mpi.timestepping.result import Result
from sldg_mpi.timestepping.tableaus import TABLEAUS, Tableau
from sldg_mpi.transport.flux_inlets import with_offsets
from sldg_mpi.transport.inflow import Term
from sldg_mpi.transport.point_sources import emit
from sldg_mpi.transport.restoring import restore_mass
from sldg_mpi.transport.transport import TracedStep, Transport

Tracers = dict[int, Tracer]
"""By their place in the state."""


class Dirk:
    """Algorithm 1 of Ding, Cai, Guo and Qiu (arXiv:1907.06117), for u_t + div(a u) = K(u).

    With K(u) = div(D grad u) - decay u + g, and R(i, j) the remap from t_j to t_i, stage i solves

        u_i - a_ii dt K(u_i) = R(i, 0) u^n + sum over j < i of a_ij dt R(i, j) K(u_j),

    and the last stage is the new state. With a capacity m, each term is m times what is written.
    """

    def __init__(
        self,
        problem: Problem,
        partition: Partition,
        timeline: Timeline,
        phases: Phases,
        tableau: Tableau,
    ) -> None:
        self._problem, self._partition, self._phases = problem, partition, phases
        self._timeline = timeline
        self._solver = StageSolver(problem, partition, phases)
        # Backward Euler with nothing to solve is the single remap that pure transport needs.
        tableaus = (tableau if one.has_stages else TABLEAUS["be"] for one in problem.tracers)
        self._plans = [plan_stages(one) for one in tableaus]
        self._legs = list(dict.fromkeys(leg for plan in self._plans for leg in legs_of(plan)))
        groups: dict[tuple[bool, bool], list[int]] = {}
        for index, tracer in enumerate(problem.tracers):
            groups.setdefault((tracer.has_stages, tracer.is_advective), []).append(index)
        self._groups = list(groups.values())
        """The tracers that share their remaps."""

    def step(
        self, transport: Transport, state: Array, t: float, dt: float, tracers: tuple[Tracer, ...]
    ) -> tuple[Result, Redo]:
        """Raises Rejection if the step is too long. Collective."""
        step = transport.trace(self._legs, t, dt, tracers)

        def advance(given: Tracers, result: Result) -> Array:
            eased = {i: self._eased(step, tracer, state[i]) for i, tracer in given.items()}
            return self._stages(step, eased, state, result)

        result = Result.unchanged(state)
        parts = [advance({i: tracers[i] for i in group}, result) for group in self._groups]
        result.state = _in_order(parts, self._groups)
        result.log_compression = math.log(step.compression)
        return result, lambda index, tracer: advance({index: tracer}, Result.unchanged(state))[0]

    def _eased(self, step: TracedStep, tracer: Tracer, u: Array) -> Tracer:
        if self._problem.method.is_published or not tracer.is_implicit:
            return tracer
        start, flow = self._problem.time.just_inside(step.t, step.dt, 0), step.transport.flow
        return with_offsets(self._problem, self._partition, flow, tracer, u, start, step.dt)

    def _stages(self, step: TracedStep, tracers: Tracers, state: Array, result: Result) -> Array:
        """The new state of some tracers. All else that the step does is added to `result`."""
        stages = self._plans[next(iter(tracers))]
        old = state if len(tracers) == len(state) else state[list(tracers)]
        old = self._partition.mass_of_state(step.t).times(old)
        # Row i gathers the right-hand side of stage i, and then holds its dt K.
        rows, divided = (
            np.zeros((len(stages), *old.shape)),
            np.zeros((len(old), self._partition.bodies.count)),
        )
        for i, stage in enumerate(stages):
            is_last = stage is stages[-1]
            mass = self._partition.mass(self._problem.time.just_inside(step.t, step.dt, stage.time))
            divided += self._carry(step, stage, tracers, old, rows[i:], rows, result)
            if is_last:
                self._settle(step, tracers, mass, rows[i], divided, result)
            for right, (index, tracer) in zip(rows[i], tracers.items(), strict=True):
                self._emit(step, stage, mass, index, tracer, right, result if is_last else None)
                u = self._solve(step, stage, index, tracer, right, result)
                if not is_last:
                    np.subtract(mass.times(u), right, out=right)
                    right *= 1 / stage.diagonal
                elif u is not right:
                    right[...] = u
        return rows[-1] if len(rows) == 1 else rows[-1].copy()

    def _carry(
        self,
        step: TracedStep,
        stage: Stage,
        tracers: Tracers,
        old: Array,
        ahead: Array,
        rows: Array,
        result: Result,
    ) -> Array:
        """Adds the remaps of the old state and of earlier stages to the first rows `ahead`.

        Returns the mass that dividing by the density has added to the last stage.
        """
        indices, divided = list(tracers), np.zeros((len(old), self._partition.bodies.count))
        until = self._before_switch(step)
        if stage.in_place:
            ahead[0] += _add_up(stage.in_place, old, rows)
        for move in stage.moves:
            sums = [_add_up(weights, old, rows) for weights in move.sums]
            fields = sums[0] if len(sums) == 1 else np.concatenate(sums)
            terms = [
                Term(tracer, weights.get(START, 0.0), step.dt * _of_k(weights), until)
                for weights in move.sums
                for tracer in tracers.values()
            ]
            out = ahead[: len(sums)].reshape(fields.shape)
            crossed = step.transport.carry(step, (stage.time, move.departure), fields, terms, out)
            if len(sums) == len(ahead):  # Only the last stage's terms are in the new state.
                boundary, seam, peak, gained = (values[-len(tracers) :] for values in crossed)
                result.budget.boundary[indices] += boundary + seam
                result.budget.seam[indices] += seam
                result.side_peak[indices] = np.maximum(result.side_peak[indices], peak)
                divided += gained
        return divided

    def _settle(
        self,
        step: TracedStep,
        tracers: Tracers,
        mass: MassMatrix,
        right: Array,
        divided: Array,
        result: Result,
    ) -> None:
        """The mass that the division added is the divergence's, or an error if there is none."""
        transport, indices, volume = step.transport, list(tracers), self._problem.mesh.cell_volume
        if transport.flow.properties.divergence:
            result.budget.divergence[indices] += divided.sum(axis=1)
        elif transport.divides(tracers[indices[0]]):
            with self._phases.event("remap"):
                excess = np.zeros(divided.shape[1])
                if transport.crossed:
                    more = (
                        transport.density(step, (1, 0))[..., 0]
                        - transport.capacity(step, 1)[..., 0]
                    )
                    excess += self._partition.bodies.totals(more) * (
                        self._problem.capacity.constant or 1
                    )
                entered = restore_mass(
                    self._partition, transport.crossed, mass, right, divided / volume, excess
                )
            result.budget.boundary[indices] -= volume * entered * self._partition.team.leads
            if not any(side.is_open for side in transport.crossed):
                result.budget.seam[indices] -= volume * entered * self._partition.team.leads

    def _emit(
        self,
        step: TracedStep,
        stage: Stage,
        mass: MassMatrix,
        index: int,
        tracer: Tracer,
        right: Array,
        result: Result | None,
    ) -> None:
        """Adds what point sources have emitted by the time of a stage."""
        if tracer.point_sources and stage.time:
            emission = emit(self._problem, self._partition, step, tracer, stage.time, right)
            least = -self._partition.team.max(-mass.least) if result and not mass.is_unit else 1.0
            if result and self._partition.team.leads:
                result.budget.added[index] += emission.mass
                result.budget.boundary[index] -= emission.lost
                result.forcing[index] += emission.peak / least

    def _solve(
        self,
        step: TracedStep,
        stage: Stage,
        index: int,
        tracer: Tracer,
        right: Array,
        result: Result,
    ) -> Array:
        t = self._problem.time.just_inside(step.t, step.dt, stage.time)
        u, report = self._solver.solve(tracer, right, stage.diagonal * step.dt, t)
        result.book(index, report, stage.weight * step.dt, self._problem.mesh.cell_volume)
        result.log_growth = max(result.log_growth, step.dt * report.growth_rate)
        result.solves += tracer.is_implicit
        return u

    def _before_switch(self, step: TracedStep) -> float:
        switch = self._timeline.next_switch(step.t)
        is_ahead = step.t + step.dt * (1 - 1e-9) < switch < math.inf
        if is_ahead and not self._problem.method.is_published:
            return self._problem.time.just_inside(step.t, switch - step.t, 1)
        return math.inf

    def close(self) -> None:
        self._solver.close()


def _in_order(parts: list[Array], groups: list[list[int]]) -> Array:
    return (
        parts[0] if len(parts) == 1 else np.concatenate(parts)[np.argsort(np.concatenate(groups))]
    )


def _of_k(weights: Sum) -> float:
    return sum(weight for j, weight in weights.items() if j != START)


def _add_up(weights: Sum, old: Array, rows: Array) -> Array:
    parts = (old if j == START else weight * rows[j] for j, weight in weights.items())
    return sum(parts, next(parts))
