"""One stage matrix with its solver."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from sldg_mpi.dg.arrays import Array
from sldg_mpi.elliptic.assembly import assemble
from sldg_mpi.elliptic.coefficients import weighted_mass
from sldg_mpi.elliptic.couplings import Strength
from sldg_mpi.elliptic.ldg import AxisOperator, Blocks
from sldg_mpi.elliptic.options import in_force, parse_options
from sldg_mpi.elliptic.preconditioners import Parts, configure
from sldg_mpi.errors import RunError
from sldg_mpi.model.problem import Problem, Tracer
from sldg_mpi.parallel.partition import Partition

_MOST_ITERATIONS = 1000
_STRONG_DIFFUSION = 100
"""Of weight * D / h^2."""


class System:
    """(I + weight * (decay - div D grad)) u = right, with the coefficients at time t."""

    def __init__(
        self, problem: Problem, partition: Partition, tracer: Tracer, weight: float, t: float
    ) -> None:
        self._problem, self._partition, self.weight, self.t = problem, partition, weight, t
        patch = partition.patch
        with partition.team.together():
            self.decay = weighted_mass(problem, tracer.decay, patch, t, signed=True)
            self.axes = [
                AxisOperator(problem, patch, axis, field, t)
                for axis, field in enumerate(tracer.diffusivity)
                if not field.is_zero
            ]
        strongest = max((operator.strength.mean.max() for operator in self.axes), default=0.0)
        growth, number = weight * partition.team.max([-self.decay[..., 0, 0].min(), strongest])
        if growth >= 1:
            raise partition.team.agreed(
                RunError(
                    f"{tracer.decay.key} is as low as {-growth / weight:.3g} at t = {t:.6g}, and "
                    "a step cannot follow growth that fast. Use a smaller time.dt or time.cfl."
                )
            )
        self.growth_rate = max(growth / weight, 0.0)
        blocks: list[Blocks | None] = [None, None]
        strengths = [Strength(np.zeros((1, 1)), np.zeros((1, 1)))] * 2
        for operator in self.axes:
            blocks[operator.axis], strengths[operator.axis] = (
                operator.release_blocks(),
                operator.strength,
            )
        self.is_strong = bool(number > _STRONG_DIFFUSION)
        self._matrix = assemble(partition, self.decay, blocks, weight)
        self._right, self._solution = (
            partition.dmda(problem.basis.size).createGlobalVec() for _ in range(2)
        )
        self._solver = PETSc.KSP().create(partition.team.comm)
        self._database = PETSc.Options()
        self._configure(tracer, Parts(weight, self.decay, blocks, strengths))

    def _configure(self, tracer: Tracer, parts: Parts) -> None:
        problem, solver = self._problem, self._solver
        solver.setType(PETSc.KSP.Type.GMRES)
        solver.setOperators(self._matrix)
        # From the right, so that the tolerance is on the true residual.
        solver.setPCSide(PETSc.PC.Side.RIGHT)
        solver.setTolerances(rtol=problem.solver.rtol, atol=1e-300, max_it=_MOST_ITERATIONS)
        self._options: Any = parse_options(problem.solver.options)
        if self._is_set("ksp_type"):
            solver.setPCSide(PETSc.PC.Side.LEFT)  # Most other methods have no right form.
        if not self._is_set("pc_type"):
            defaults = configure(
                solver.getPC(), problem, tracer, self._partition, parts, self._matrix
            )
            self._options = {**defaults, **self._options}
        with in_force(self._options, self._database):
            solver.setFromOptions()

    def _is_set(self, name: str) -> bool:
        return name in self._options or self._database.hasName(name)

    def solve(self, right: Array, name: str, t: float) -> tuple[Array, int]:
        """The solution and the number of iterations. Collective."""
        self._right.array[:] = right.ravel()
        # Inner solvers read their options when they are first used.
        with in_force(self._options, self._database):
            self._solver.solve(self._right, self._solution)
        reason, iterations = self._solver.getConvergedReason(), self._solver.getIterationNumber()
        if reason < 0:
            raise self._partition.team.agreed(self._failure(reason, iterations, name, t))
        return self._solution.array_r.reshape(right.shape).copy(), iterations

    def _failure(self, reason: int, iterations: int, name: str, t: float) -> RunError:
        names = {
            value: key for key, value in vars(PETSc.KSP.ConvergedReason).items() if key.isupper()
        }
        size = self._right.norm()
        if not np.isfinite(size):
            return RunError(
                f"Tracer {name} blew up: its values are beyond range at t = {t:.6g}. Use "
                'method.integrator = "sdirk4" or a smaller step, or rescale the values.'
            )
        return RunError(
            f"GMRES did not converge for tracer {name} at t = {t:.6g}: "
            f"{names.get(reason, reason)} after {iterations} iterations, at a relative residual "
            f"of {self._solver.getResidualNorm() / max(size, 1e-300):.2g}. Loosen solver.rtol, "
            "shorten the step, or check the PETSc options; `-- -ksp_monitor` shows the progress."
        )

    def close(self) -> None:
        for item in (self._solver, self._matrix, self._right, self._solution):
            item.destroy()
