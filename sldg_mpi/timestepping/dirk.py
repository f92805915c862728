"""The method: one step of a DIRK scheme along characteristics."""

import math
from typing import NamedTuple

import numpy as np

from sldg_mpi.coupling.observer import Observer
from sldg_mpi.coupling.stage import Stages
from sldg_mpi.dg.arrays import Array
from sldg_mpi.fields.timeline import Timeline
from sldg_mpi.model.mass import MassMatrix
from sldg_mpi.model.problem import Problem, Tracer
from sldg_mpi.timestepping.limiting import Redo
from sldg_mpi.timestepping.plan import START, Stage, Sum, legs_of, plan_for
from sldg_mpi.timestepping.result import Result
from sldg_mpi.timestepping.tableaus import Tableau
from sldg_mpi.transport.flux_inlets import with_offsets
from sldg_mpi.transport.inflow import Term
from sldg_mpi.transport.point_sources import emit
from sldg_mpi.transport.restoring import restore_mass
from sldg_mpi.transport.transport import TracedStep, Transport

Tracers = dict[int, Tracer]
"""By their place in the state."""


class _Group(NamedTuple):
    """Tracers that share their remaps, and what they have gathered in a step."""

    tracers: Tracers
    old: Array
    rows: Array
    """Row i gathers the right-hand side of stage i, and then holds its dt K."""
    divided: Array


class Dirk:
    """Algorithm 1 of Ding, Cai, Guo and Qiu (arXiv:1907.06117), for u_t + div(a u) = K(u).

    With K(u) = div(D grad u) - decay u + g, and R(i, j) the remap from t_j to t_i, stage i solves

        u_i - a_ii dt K(u_i) = R(i, 0) u^n + sum over j < i of a_ij dt R(i, j) K(u_j),

    and the last stage is the new state. With a capacity m, each term is m times what is written.
    """

    def __init__(
        self, problem: Problem, observer: Observer, timeline: Timeline, tableau: Tableau
    ) -> None:
        self._problem, self._partition, self._phases = problem, observer.partition, observer.phases
        self._timeline = timeline
        self._solver = Stages(observer)
        self._plans = [plan_for(tableau, tracer) for tracer in problem.tracers]
        self._legs = list(dict.fromkeys(leg for plan in self._plans for leg in legs_of(plan)))

    def step(
        self, transport: Transport, state: Array, t: float, dt: float, tracers: tuple[Tracer, ...]
    ) -> tuple[Result, Redo]:
        """Raises Rejection if the step is too long. Collective."""
        step = transport.trace(self._legs, t, dt, tracers)

        def advance(given: Tracers, result: Result) -> dict[int, Array]:
            eased = {i: self._eased(step, tracer, state[i]) for i, tracer in given.items()}
            return self._stages(step, eased, state, result)

        result, parts = Result.unchanged(state), dict[int, Array]()
        for has_stages in dict.fromkeys(one.has_stages for one in self._problem.tracers):
            own = enumerate(self._problem.tracers)
            parts |= advance(
                {i: tracers[i] for i, one in own if one.has_stages == has_stages}, result
            )
        result.state = _stacked([parts[index] for index in range(len(state))])
        result.log_compression = math.log(step.compression)
        return result, lambda index, one: advance({index: one}, Result.unchanged(state))[index]

    def _eased(self, step: TracedStep, tracer: Tracer, u: Array) -> Tracer:
        if self._problem.method.is_published or not tracer.is_implicit:
            return tracer
        start, flow = self._problem.time.just_inside(step.t, step.dt, 0), step.transport.flow
        return with_offsets(self._problem, self._partition, flow, tracer, u, start, step.dt)

    def _stages(
        self, step: TracedStep, tracers: Tracers, state: Array, result: Result
    ) -> dict[int, Array]:
        """The new modes of tracers with one plan. All else that they do is added to `result`."""
        stages, before = self._plans[next(iter(tracers))], self._partition.mass_of_state(step.t)
        groups = []
        for form in dict.fromkeys(one.is_advective for one in tracers.values()):
            own = {index: one for index, one in tracers.items() if one.is_advective == form}
            old = before.times(state if len(own) == len(state) else state[list(own)])
            divided = np.zeros((len(old), self._partition.bodies.count))
            groups.append(_Group(own, old, np.zeros((len(stages), *old.shape)), divided))
        self._solver.begin(tracers, state)
        new = {}
        for i, stage in enumerate(stages):
            is_last = stage is stages[-1]
            t = self._problem.time.just_inside(step.t, step.dt, stage.time)
            mass, rights = self._partition.mass(t), dict[int, Array]()
            for own, old, rows, divided in groups:
                divided += self._carry(step, stage, own, old, rows[i:], rows, result)
                if is_last:
                    self._settle(step, own, mass, rows[i], divided, result)
                rights |= zip(own, rows[i], strict=True)
            for index, tracer in tracers.items():
                self._emit(
                    step, stage, mass, index, tracer, rights[index], result if is_last else None
                )
            for index, u, report in self._solver.solve(
                tracers, rights, stage.diagonal * step.dt, t
            ):
                result.book(index, report, stage.weight * step.dt, self._problem.mesh.cell_volume)
                result.log_growth = max(result.log_growth, step.dt * report.growth_rate)
                result.solves += tracers[index].is_implicit
                if is_last:
                    new[index] = u
                else:
                    right = np.subtract(mass.times(u), rights[index], out=rights[index])
                    right *= 1 / stage.diagonal
        return new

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
        elif transport.crossed and self._problem.drive and self._problem.drive.is_wave_speed:
            # What crosses a side at the wave speed differs by this from the true flux.
            result.budget.boundary[indices] += divided.sum(axis=1)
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
                    self._partition,
                    transport.crossed,
                    mass,
                    right,
                    divided / volume,
                    excess,
                    transport.has_reactions,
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

    def _before_switch(self, step: TracedStep) -> float:
        switch = self._timeline.next_switch(step.t)
        is_ahead = step.t + step.dt * (1 - 1e-9) < switch < math.inf
        if is_ahead and not self._problem.method.is_published:
            return self._problem.time.just_inside(step.t, switch - step.t, 1)
        return math.inf

    def close(self) -> None:
        self._solver.close()


def _stacked(parts: list[Array]) -> Array:
    """A single remap of one tracer is not copied. A stage's row is, so as to free the others."""
    is_whole = len(parts) == 1 and (parts[0].base is None or parts[0].base.size == parts[0].size)
    return parts[0][None] if is_whole else np.array(parts)


def _of_k(weights: Sum) -> float:
    return sum(weight for j, weight in weights.items() if j != START)


def _add_up(weights: Sum, old: Array, rows: Array) -> Array:
    parts = (old if j == START else weight * rows[j] for j, weight in weights.items())
    return sum(parts, next(parts))
