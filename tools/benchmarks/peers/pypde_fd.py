"""py-pde: second-order central differences (Numba), fixed-step RK4, point values."""

from time import perf_counter as clock
from typing import Any

import numba
import numpy as np
import pde
from problems import Array, Problem, relative_error

TUNED = {
    ("swirl", 1e-2): {"n": 36, "steps": 20},
    ("swirl", 1e-4): {"n": 384, "steps": 140},
}


class Transport(pde.PDEBase):
    """Stencils with fixed ghost cells, which compile faster than boundary conditions."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.problem = problem

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        return pde.ScalarField(state.grid, self.make_evolution_rate(state, "numba")(state.data, t))

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        x, n, eps = state.grid.axes_coords[0], state.grid.shape[0], self.problem.eps
        ax, ay = self.problem.velocity(x[:, None], x[None, :])
        omega = np.pi / self.problem.period
        laplace, gradient = (
            state.grid.make_operator_no_bc(name, backend="numba")
            for name in ("laplace", "gradient")
        )

        @numba.njit(fastmath=True)
        def rate(u: Array, t: float) -> Array:
            full, out, du = np.ones((n + 2, n + 2)), np.empty((n, n)), np.empty((2, n, n))
            for i in range(n):
                for j in range(n):
                    full[i + 1, j + 1] = u[i, j]
            laplace(full, out)
            gradient(full, du)
            g = np.cos(omega * t)
            for i in range(n):
                for j in range(n):
                    out[i, j] = eps * out[i, j] - g * (
                        ax[i, j] * du[0, i, j] + ay[i, j] * du[1, i, j]
                    )
            return out

        return rate


def run(problem: Problem, n: int, steps: int) -> tuple[float, float]:
    grid = pde.CartesianGrid([(-np.pi, np.pi)] * 2, n)
    x = grid.axes_coords[0]
    equation = Transport(problem)
    # The offset keeps slow subnormal numbers out of the tails; constants are steady solutions.
    u = pde.ScalarField(grid, 1 + problem.initial(x, x))
    dt = problem.end / steps
    stepper = pde.solvers.RungeKuttaSolver(equation, backend="numba", adaptive=False).make_stepper(
        u, dt
    )
    stepper(u.copy(), 0.0, dt)  # JIT
    ready = clock()
    stepper(u, 0.0, problem.end)
    seconds = clock() - ready
    return seconds, relative_error(u.data - 1, problem.final(x, x))
