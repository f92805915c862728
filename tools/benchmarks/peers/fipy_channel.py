"""FiPy in the channel: central finite volumes, SDIRK4, and one factorisation by SciPy."""

from time import perf_counter as clock

import fipy
import numpy as np
from channel import Channel
from fipy.solvers.scipy import LinearLUSolver
from problems import SDIRK4, relative_error
from scipy.sparse.linalg import splu

TUNED = {("channel", 1e-2): {"nx": 800, "ny": 300, "steps": 30}}


def run(problem: Channel, nx: int, ny: int, steps: int) -> tuple[float, float]:
    mesh = fipy.Grid2D(nx=nx, ny=ny, dx=problem.length / nx, dy=2 / ny) + np.array([[0], [-1]])
    across, dt = np.array(mesh.faceCenters)[1], problem.end / steps
    a = fipy.FaceVariable(mesh=mesh, rank=1, value=[1 - across**2, 0 * across])
    u = fipy.CellVariable(mesh=mesh, value=0.0)
    u.constrain(fipy.FaceVariable(mesh=mesh, value=problem.profile(across)), mesh.facesLeft)
    equation = fipy.TransientTerm() + fipy.CentralDifferenceConvectionTerm(a) == fipy.DiffusionTerm(
        problem.eps
    )
    ready, beta = clock(), dt * SDIRK4[0][0]
    # FiPy would assemble and factorise at every stage, so its matrix is taken out and kept.
    equation.cacheMatrix()
    equation.cacheRHSvector()
    equation.justResidualVector(var=u, dt=beta, solver=LinearLUSolver())
    inverse = splu(equation.matrix.matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    inlet, mass = np.array(equation.RHSvector), mesh.cellVolumes / beta
    state, slopes = np.zeros(nx * ny), np.zeros((len(SDIRK4), nx * ny))
    for step in range(steps):
        old = state
        for i, row in enumerate(SDIRK4):
            known = old + np.array(row[:i]) @ slopes[:i]
            state = inverse.solve(mass * known + problem.pulse((step + sum(row)) * dt) * inlet)
            slopes[i] = (state - known) / row[i]
    seconds = clock() - ready
    x, y = np.array(mesh.cellCenters).reshape(2, ny, nx)
    return seconds, relative_error(state.reshape(ny, nx).T, problem.final(x[0], y[:, 0]))
