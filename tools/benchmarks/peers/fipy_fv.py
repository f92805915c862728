"""FiPy: central finite volumes, implicit midpoint or SDIRK4, SciPy BiCGSTAB, cell averages."""

from time import perf_counter as clock

import fipy
import numpy as np
from fipy.solvers.scipy import LinearBicgstabSolver
from problems import SDIRK4, Problem, cell_averages, relative_error

TABLEAU = {2: ([[1 / 2]], [1]), 4: (SDIRK4, SDIRK4[-1])}
TUNED = {
    ("swirl", 1e-2): {"n": 48, "steps": 17, "order": 2},
    ("swirl", 1e-4): {"n": 420, "steps": 28, "order": 4},
}


def run(problem: Problem, n: int, steps: int, order: int) -> tuple[float, float]:
    h, dt = 2 * np.pi / n, problem.end / steps
    # The uniform grid is FiPy's fastest; its closed walls are harmless as u ~ 0 there.
    mesh = fipy.Grid2D(nx=n, ny=n, dx=h, dy=h) + np.full((2, 1), -np.pi)
    steady = np.array(problem.velocity(*np.array(mesh.faceCenters)))
    a = fipy.FaceVariable(mesh=mesh, rank=1, value=steady)
    u = fipy.CellVariable(mesh=mesh, value=cell_averages(problem.initial, n).T.ravel())
    equation = fipy.TransientTerm() + fipy.CentralDifferenceConvectionTerm(a) == fipy.DiffusionTerm(
        problem.eps
    )
    solver = LinearBicgstabSolver(tolerance=1e-7, criterion="RHS")
    ready = clock()
    table, weights = TABLEAU[order]
    state, slopes = u.value.copy(), np.zeros((len(table), n * n))
    for step in range(steps):
        for i, row in enumerate(table):  # each stage is one backward Euler solve
            if not problem.is_hill:
                a.value = steady * problem.pulse((step + sum(row)) * dt)
            u.value = known = state + np.array(row[:i]) @ slopes[:i]
            equation.solve(var=u, dt=row[i] * dt, solver=solver)
            slopes[i] = (u.value - known) / row[i]
        state = state + np.array(weights) @ slopes
    seconds = clock() - ready
    error = relative_error(state.reshape(n, n).T, cell_averages(problem.final, n))
    return seconds, error
