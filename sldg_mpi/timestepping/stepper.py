"""Takes a step of any length, in pieces where its upstream cells would be unsound."""

import math

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.diagnostics.budget import Tally
from sldg_mpi.elliptic.stage import StageSolver
from sldg_mpi.errors import RunError
from sldg_mpi.model.problem import Problem
from sldg_mpi.parallel.notices import Notices
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.phases import Phases
from sldg_mpi.timestepping.dirk import Dirk
from sldg_mpi.timestepping.plan import legs_of, plan_stages
from sldg_mpi.timestepping.tableaus import TABLEAUS
from sldg_mpi.transport.flow_properties import FlowFacts
from sldg_mpi.transport.limiter.positive import limit
from sldg_mpi.transport.streaks import Streaks
from sldg_mpi.transport.transport import Transport
from sldg_mpi.transport.upstream import Flaw

MOST_PIECES = 4096


class Stepper:
    def __init__(
        self,
        problem: Problem,
        partition: Partition,
        facts: FlowFacts,
        phases: Phases,
        notices: Notices,
    ) -> None:
        self._problem, self._partition, self._phases, self._notices = (
            problem,
            partition,
            phases,
            notices,
        )
        self.transport = Transport(problem, partition, facts, phases)
        self.solver = StageSolver(problem, partition, phases)
        streaks = Streaks(problem, partition.patch, self.transport.flow)
        self._dirk = Dirk(problem, partition.team, self.transport, self.solver, streaks)
        # Backward Euler with nothing to solve is the single remap that pure transport needs.
        self._groups: dict[str, list[int]] = {}
        for index, tracer in enumerate(problem.tracers):
            self._groups.setdefault(
                problem.method.integrator if tracer.has_stages else "be", []
            ).append(index)
        legs = (leg for name in self._groups for leg in legs_of(plan_stages(TABLEAUS[name])))
        self._legs = list(dict.fromkeys(legs))

    def step(
        self, state: Array, t: float, dt: float, pieces: int, tally: Tally
    ) -> tuple[Array, bool]:
        """The state after `pieces` equal pieces or more, and whether it took more. Collective."""
        done, first_flaw = 0, None
        while done < pieces:
            now = t + dt * done / pieces
            if flaw := self.transport.prepare(self._legs, now, dt / pieces):
                if pieces >= MOST_PIECES:
                    raise self._partition.team.agreed(
                        RunError(
                            f"{self._describe(flaw, now)}, even with the step split in {pieces}. "
                            "Make equation.velocity smooth there, or use a much smaller time.dt "
                            "or time.cfl."
                        )
                    )
                done, pieces, first_flaw = 2 * done, 2 * pieces, first_flaw or flaw
                continue
            state = self._piece(state, now, dt / pieces, tally)
            done += 1
        if first_flaw:
            self._notices.warn(
                "split",
                f"{self._describe(first_flaw, t)}, so the step was split in {pieces}. Others will "
                "be as needed. A smaller time.cfl or time.dt, or a finer mesh, avoids this.",
            )
        return state, first_flaw is not None

    def _describe(self, flaw: Flaw, t: float) -> str:
        return f"At t = {t:.6g}, near {self._problem.mesh.place(flaw.position)}, {flaw.cause}"

    def _piece(self, state: Array, t: float, dt: float, tally: Tally) -> Array:
        new = np.empty_like(state) if len(self._groups) > 1 else None
        for name, tracers in self._groups.items():
            stages = plan_stages(TABLEAUS[name])
            if new is None:
                new = self._dirk.step(stages, tracers, state, t, dt, tally)
            else:
                new[tracers] = self._dirk.step(stages, tracers, state[tracers], t, dt, tally)
        assert new is not None
        tally.log_growth += math.log(self.transport.compression) + dt * self.solver.growth_rate
        self.limit(new, tally)
        return new

    def limit(self, state: Array, tally: Tally | None = None) -> None:
        problem = self._problem
        if problem.method.limiter != "positive":
            return
        is_open = any(side.is_open for side in problem.sides)
        with self._phases.event("limit"):
            for index, (field, tracer) in enumerate(zip(state, problem.tracers, strict=True)):
                filled = limit(self._partition, problem.basis, field)
                if tally and filled:
                    # More has left or decayed than there was, so that term is cut back.
                    term = "boundary" if is_open else "added" if tracer.decay.is_zero else "decayed"
                    tally.add_filling(index, filled, term, self._partition.team.leads)

    def close(self) -> None:
        self.solver.close()
        self.transport.close()
