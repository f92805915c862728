"""The evolving solution of one case on a team of ranks."""

from contextlib import ExitStack, nullcontext
from functools import partial

import numpy as np
from petsc4py import PETSc

from sldg_mpi.case.case import Case
from sldg_mpi.checks.preflight import run_preflight
from sldg_mpi.checks.resources import check_fits
from sldg_mpi.checks.solver_options import try_solver_options
from sldg_mpi.checks.stage_sampling import measure_sampling, sampling_warnings
from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.projection import error_sums
from sldg_mpi.diagnostics.budget import Budget
from sldg_mpi.driver.initial import initial_state
from sldg_mpi.fields.field import Field
from sldg_mpi.jit.cache import cache_folder, exclusive_cache
from sldg_mpi.jit.kernel import announcing
from sldg_mpi.parallel.notices import Notices, logger
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.phases import Phases
from sldg_mpi.parallel.team import Team
from sldg_mpi.timestepping.controller import Controller
from sldg_mpi.timestepping.progress import Progress
from sldg_mpi.timestepping.result import Result
from sldg_mpi.timestepping.schedule import Clock
from sldg_mpi.timestepping.warm_up import warm_up
from sldg_mpi.transport.tracing.flow import Flow


class Solution:
    """A case's state and progress. Every method is collective; a failed step changes nothing."""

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
        preflight = run_preflight(problem, self.partition.patch, team.greatest)
        self.schedule = preflight.schedule
        state = initial_state(problem, self.partition, self.notices)
        with team.together():
            sampling = measure_sampling(problem, self.partition.patch, self.schedule)
        too_long = sampling_warnings(problem, team.sum(sampling), preflight.flow.inflow)
        for text in (*self.case.warnings, *preflight.warnings, *too_long):
            self.notices.warn(text, text)
        team.one_per_node_first(self._load_kernels)
        with team.together():
            flow = Flow(problem.velocity, problem.mesh, problem.method.degree, preflight.flow)
            self.controller = Controller(
                problem,
                self.partition,
                flow,
                self.schedule,
                preflight.starts_abruptly,
                self.phases,
                self.notices,
            )
        stack.callback(self.controller.close)
        self.controller.stepper.limit(Result.unchanged(state))
        self.state, self.measures = state, self.controller.meter.measure(state)
        self._count_from(Clock(problem.time.start, problem.time.start), self.measures.peak)

    def _load_kernels(self, first: bool) -> None:
        unsaid = [True] if self.team.leads else []

        def announce() -> None:
            if unsaid and unsaid.pop():
                logger.info("Compiling kernels, once for each degree, into %s ...", cache_folder())

        with exclusive_cache() if first else nullcontext(), announcing(announce):
            warm_up(self.problem.basis, self.problem.method.limiter == "positive")

    def _count_from(self, clock: Clock, growth_bound: Array) -> None:
        budget = Budget.zero(len(self.state))
        self.progress = Progress(clock, self.schedule.dt, self.measures.mass, budget, growth_bound)
        self.last_dt, self.last_iterations = 0.0, 0

    def count_afresh(self) -> None:
        """Makes the present state step 0."""
        self._count_from(self.progress.clock, self.progress.growth_bound)

    def restore(self, state: Array, progress: Progress) -> None:
        if progress.dt != self.schedule.dt:
            progress.clock = Clock(progress.clock.time, progress.clock.time)
            progress.dt = self.schedule.dt
        self.state, self.progress = state, progress
        self.measures = self.controller.meter.measure(state)

    @property
    def time(self) -> float:
        return self.progress.clock.time

    def step_towards(self, target: float) -> None:
        with self.phases.stage("stepping"), np.errstate(over="ignore", invalid="ignore"):
            step = self.controller.step(self.state, self.progress, target)
        self.state, self.measures, self.progress = step.state, step.measures, step.progress
        self.last_dt, self.last_iterations = step.dt, step.iterations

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
