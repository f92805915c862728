"""The evolving solution of one case on a team of ranks."""

from contextlib import ExitStack, nullcontext
from functools import partial

import numpy as np
from petsc4py import PETSc

from sldg_mpi.case.case import Case
from sldg_mpi.checks.preflight import look_over
from sldg_mpi.checks.resources import check_fits
from sldg_mpi.checks.solver_options import try_solver_options
from sldg_mpi.checks.stage_sampling import measure_sampling, sampling_warnings
from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.projection import error_sums
from sldg_mpi.diagnostics.budget import BUDGET_TERMS, Tally
from sldg_mpi.diagnostics.measures import Meter
from sldg_mpi.driver.initial import initial_state
from sldg_mpi.driver.progress import Progress
from sldg_mpi.fields.field import Field
from sldg_mpi.jit.cache import cache_folder, exclusive_cache
from sldg_mpi.jit.kernel import announcing
from sldg_mpi.parallel.notices import Notices, logger
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.phases import Phases
from sldg_mpi.parallel.team import Team
from sldg_mpi.timestepping.guards import Guards
from sldg_mpi.timestepping.schedule import Clock
from sldg_mpi.timestepping.stepper import Stepper
from sldg_mpi.timestepping.warm_up import warm_up

# After an abrupt start the solution is rough in time, so the first steps are taken in pieces.
_ABRUPT_STEPS, _ABRUPT_PIECES = 2, 4


class Solution:
    """Every method is collective. A step that fails leaves the state as it was."""

    def __init__(self, case: Case, team: Team) -> None:
        self.case, self.problem, self.team = case, case.problem, team
        self.phases, self.notices = Phases(), Notices(team.leads)
        with self.phases.stage("setup"), ExitStack() as stack:
            self._set_up(stack)
            self._resources = stack.pop_all()

    def _set_up(self, stack: ExitStack) -> None:
        problem, team, neighbours = self.problem, self.team, self.team.ranks_on_node
        with team.together():
            try_solver_options(problem)
            self.partition = Partition(problem.mesh, problem.periodic, team)
            check_fits(problem, self.partition.patch.size, neighbours, np.iinfo(PETSc.IntType).max)
        stack.callback(self.partition.close)
        self.outlook = look_over(problem, self.partition.patch, team.greatest)
        self.schedule, facts = self.outlook.schedule, self.outlook.facts
        self.state = initial_state(problem, self.partition, self.notices)
        with team.together():
            sampling = measure_sampling(problem, self.partition.patch, self.schedule)
        too_long = sampling_warnings(problem, team.sum(sampling), facts.inflow)
        for text in (*self.case.warnings, *self.outlook.warnings, *too_long):
            self.notices.warn(text, text)
        team.one_per_node_first(self._load_kernels)
        with team.together():
            self.stepper = Stepper(problem, self.partition, facts, self.phases, self.notices)
        stack.callback(self.stepper.close)
        self._meter = Meter(problem, self.partition)
        self._guards = Guards(problem, self.partition, self.notices, facts.wraps)
        start = problem.time.start
        self.stepper.limit(self.state)
        self.measures = self._meter.measure(self.state)
        self._count_from(Clock(start, start), self.measures.peak.tolist())

    def _load_kernels(self, first: bool) -> None:
        unsaid = [True] if self.team.leads else []

        def announce() -> None:
            if unsaid and unsaid.pop():
                logger.info("Compiling kernels, once for each degree, into %s ...", cache_folder())

        with exclusive_cache() if first else nullcontext(), announcing(announce):
            warm_up(self.problem.basis, self.problem.method.limiter == "positive")

    def _count_from(self, clock: Clock, ceiling: list[float]) -> None:
        budget = np.zeros((len(BUDGET_TERMS), len(self.state))).tolist()
        self.progress = Progress(
            clock, self.schedule.dt, self.measures.mass.tolist(), budget, ceiling
        )
        self.last_dt, self.last_iterations = 0.0, 0

    def count_afresh(self) -> None:
        """Makes the present state step 0."""
        self._count_from(self.progress.clock, self.progress.ceiling)

    def restore(self, state: Array, progress: Progress) -> None:
        if progress.dt != self.schedule.dt:
            progress.clock, progress.dt = (
                Clock(progress.clock.time, progress.clock.time),
                self.schedule.dt,
            )
        self.state, self.progress, self.measures = state, progress, self._meter.measure(state)

    @property
    def time(self) -> float:
        return self.progress.clock.time

    def step_towards(self, target: float) -> None:
        progress, schedule, solver = self.progress, self.schedule, self.stepper.solver
        dt, clock = schedule.next_step(progress.clock, target)
        early = self.time + schedule.slack < schedule.start + _ABRUPT_STEPS * schedule.dt
        pieces = _ABRUPT_PIECES if early and self.outlook.starts_abruptly else 1
        tally, solver.solves, solver.iterations = (
            Tally(len(self.state), self.problem.mesh.cell_volume),
            0,
            0,
        )
        with self.phases.stage("stepping"), np.errstate(over="ignore", invalid="ignore"):
            state, split = self.stepper.step(self.state, self.time, dt, pieces, tally)
            with self.phases.event("measure"):
                measures = self._meter.measure(state)
                budget = progress.budget + self.team.sum(tally.budget)
                ceiling = self._guards.raise_ceiling(np.array(progress.ceiling), tally)
                self._guards.check_limiter(tally.filled, ceiling, clock.time)
                self._guards.check(
                    state, measures, ceiling, budget[BUDGET_TERMS.index("seam")], clock.time
                )
        self.state, self.measures, self.last_dt, self.last_iterations = (
            state,
            measures,
            dt,
            solver.iterations,
        )
        progress.clock, progress.budget, progress.ceiling = clock, budget.tolist(), ceiling.tolist()
        progress.step += 1
        progress.solves += solver.solves
        progress.iterations += solver.iterations
        progress.split_steps += split

    def advance(self, time: float) -> None:
        """Takes the steps that a run with output would take, as far as `time`."""
        while self.time < time - self.schedule.slack:
            target = self.schedule.next_output(self.time)
            self.step_towards(target if target < time - self.schedule.slack else time)

    def errors(self, tracer: int, truth: Field) -> dict[str, float]:
        mesh = self.problem.mesh
        with self.team.together():
            sums = error_sums(
                partial(truth, t=self.time),
                self.state[tracer],
                mesh,
                self.problem.basis,
                self.partition.patch,
            )
        l1, squares = self.team.sum(sums[:2]) / mesh.whole.size
        return {
            "l1": float(l1),
            "l2": float(np.sqrt(squares)),
            "linf": float(self.team.max(sums[2])),
        }

    def close(self) -> None:
        self._resources.close()
