"""One step of a DIRK method along characteristics.

With R(i, j) the remap from time t_j to time t_i and K = div(D grad u) - decay u + g, stage i solves

    u_i - a_ii dt K(u_i) = R(i, 0) u^n + sum over j < i of a_ij dt R(i, j) K(u_j),

and the last stage is the new state. This is Algorithm 1 of Ding, Cai, Guo and Qiu.
"""

import math
from collections.abc import Sequence

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.diagnostics.budget import Tally
from sldg_mpi.elliptic.stage import StageSolver
from sldg_mpi.model.problem import Problem
from sldg_mpi.parallel.team import Team
from sldg_mpi.timestepping.plan import START, Move, Stage, Sum
from sldg_mpi.transport.inflow import Term
from sldg_mpi.transport.streaks import Streaks
from sldg_mpi.transport.transport import Transport


class Dirk:
    def __init__(
        self,
        problem: Problem,
        team: Team,
        transport: Transport,
        solver: StageSolver,
        streaks: Streaks,
    ) -> None:
        self._problem, self._team = problem, team
        self._transport, self._solver, self._streaks = transport, solver, streaks

    def step(
        self,
        stages: Sequence[Stage],
        tracers: list[int],
        state: Array,
        t: float,
        dt: float,
        tally: Tally,
    ) -> Array:
        """The new state[tracer, y, x, mode] of the given tracers. The legs must be prepared."""
        # Row i gathers the right-hand side of stage i, and then holds its dt K.
        rows = np.zeros((len(stages), *state.shape))
        for i, stage in enumerate(stages):
            last, time = i == len(stages) - 1, self._just_inside(t, dt, stage.time)
            if stage.in_place:
                rows[i] += _add_up(stage.in_place, state, rows)
            for move in stage.moves:
                self._carry(stage, move, tracers, state, rows, i, dt, tally)
            for known, tracer in zip(rows[i], tracers, strict=True):
                self._emit(tracer, known, t, stage.time * dt, tally if last else None)
                u, rates = self._solver.solve(tracer, known, stage.diagonal * dt, time)
                tally.add_stage(tracer, rates, stage.weight, dt)
                if not last:
                    np.subtract(u, known, out=known)
                    known *= 1 / stage.diagonal
                elif u is not known:
                    known[...] = u
        return rows[-1] if len(stages) == 1 else rows[-1].copy()

    def _just_inside(self, t: float, dt: float, fraction: float) -> float:
        """A stage's time. A field that switches at an end of the step is taken from within it."""
        margin = min(32 * math.ulp(abs(t) + dt), 1e-3 * dt)
        earliest = t if t == self._problem.time.start else t + margin
        return min(max(t + fraction * dt, earliest), t + dt - margin)

    def _carry(
        self,
        stage: Stage,
        move: Move,
        tracers: list[int],
        state: Array,
        rows: Array,
        i: int,
        dt: float,
        tally: Tally,
    ) -> None:
        sums = [_add_up(terms, state, rows) for terms in move.sums]
        fields = sums[0] if len(sums) == 1 else np.concatenate(sums)
        terms = [
            Term(tracer, terms.get(START, 0.0), dt * sum(w for j, w in terms.items() if j != START))
            for terms in move.sums
            for tracer in tracers
        ]
        out = rows[i : i + len(sums)].reshape(fields.shape)
        gained = self._transport.carry((stage.time, move.departure), fields, terms, out)
        if i + len(sums) == len(rows):
            tally.add_transport(tracers, gained[:, -len(tracers) :])

    def _emit(
        self, tracer: int, known: Array, t: float, duration: float, tally: Tally | None
    ) -> None:
        sources = self._problem.tracers[tracer].point_sources
        if sources and duration:
            with self._team.together():
                emission = self._streaks.deposit(sources, t, duration, known)
            if tally and self._team.leads:
                tally.add_emission(tracer, *emission)


def _add_up(terms: Sum, state: Array, rows: Array) -> Array:
    parts = (state if j == START else weight * rows[j] for j, weight in terms.items())
    return sum(parts, next(parts))
