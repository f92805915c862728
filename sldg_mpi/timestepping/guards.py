"""Watches the solution after each step."""

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.mesh import AXES
from sldg_mpi.diagnostics.measures import Measures
from sldg_mpi.errors import RunError
from sldg_mpi.model.problem import Problem
from sldg_mpi.parallel.notices import Notices
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.timestepping.progress import Progress
from sldg_mpi.timestepping.result import Result

# Room for the overshoots of a polynomial beside a jump, and for the crudeness of the bound.
_MARGIN = 100
_SEAM_SHARE, _FILLED_SHARE = 1e-6, 1e-3


class BlowUpError(RunError):
    """The solution has grown beyond what the equation allows."""


class Guards:
    """The checks that a step must pass, and the warnings that it may earn."""

    def __init__(
        self, problem: Problem, partition: Partition, notices: Notices, wraps: tuple[bool, ...]
    ) -> None:
        self._problem, self._partition, self._notices = problem, partition, notices
        self._seams = " and ".join(
            AXES[a] for a, wrap in enumerate(wraps) if problem.periodic[a] and not wrap
        )

    def raised_bound(self, bound: Array, result: Result) -> Array:
        """The maximum principle's bound on |u| after a step, from the one before. Collective."""
        forcing = self._partition.team.max(result.forcing)
        with np.errstate(over="ignore"):
            return np.minimum((bound + forcing) * np.exp(min(result.log_growth, 600)), 1e300)

    def _check_limiter(self, filled: Array, bound: Array, t: float) -> None:
        volume = self._problem.mesh.cell_volume * self._problem.mesh.whole.size
        for tracer, mass, most in zip(self._problem.tracers, filled, bound, strict=True):
            if mass > _FILLED_SHARE * most * volume:
                self._notices.warn(
                    f"filled {tracer.name}",
                    f"At t = {t:.6g}, the total mass of tracer {tracer.name} fell to {-mass:.3g}, "
                    'and method.limiter = "positive" raised it to zero. If a source or a boundary '
                    "value is negative, remove the limiter; otherwise use a smaller step.",
                )

    def check(self, result: Result, measures: Measures, progress: Progress) -> None:
        """Collective."""
        state, bound, t = result.state, progress.growth_bound, progress.clock.time
        seam = progress.budget.seam
        self._check_limiter(result.filled, bound, t)
        for index, tracer in enumerate(self._problem.tracers):
            finite = np.isfinite(measures.l2[index])
            if not finite or measures.peak[index] > _MARGIN * bound[index]:
                raise self._partition.team.agreed(self._blow_up(index, state, measures, bound, t))
            share = abs(seam[index]) / max(measures.absolute_mass[index], abs(seam[index]), 1e-300)
            if share > _SEAM_SHARE:
                self._notices.warn(
                    f"seam {tracer.name}",
                    f"By t = {t:.6g}, tracer {tracer.name} has "
                    f"{'gained' if seam[index] > 0 else 'lost'} a mass of {abs(seam[index]):.3g} "
                    f"({share:.2g} of what it holds) at the periodic seam in {self._seams}, "
                    "across which equation.velocity is not periodic. The result is right only "
                    "while the tracer is flat near those sides: enlarge the domain, make the "
                    'velocity periodic, or use "outflow" or "zero" there.',
                )

    def _blow_up(
        self, index: int, state: Array, measures: Measures, bound: Array, t: float
    ) -> BlowUpError:
        size = np.nan_to_num(abs(state[index]).max(axis=-1), nan=np.inf, posinf=np.inf)
        place = self._problem.mesh.place(self._partition.where_greatest(size))
        found = "its values are not finite"
        if np.isfinite(measures.l2[index]):
            found = (
                f"it reaches {measures.peak[index]:.3g}, where the initial field, the sources and "
                f"the flow's compression allow about {bound[index]:.3g}"
            )
        cure = "Use a smaller step"
        if self._problem.method.integrator in ("dirk3", "dirk4"):
            cure = 'Use method.integrator = "sdirk4"'
        return BlowUpError(
            f"Tracer {self._problem.tracers[index].name} blew up at t = {t:.6g}, near {place}: "
            f"{found}. {cure}. The last good snapshot is kept."
        )
