"""NGSolve in the channel: continuous elements of high order, SDIRK4, and one factorisation."""

from time import perf_counter as clock

import ngsolve as ng
import numpy as np
from channel import Channel
from ngsolve.meshes import MakeStructured2DMesh
from problems import SDIRK4

ng.SetNumThreads(1)
ng.SetHeapSize(200_000_000)
TUNED = {
    ("channel", 1e-2): {"nx": 6, "ny": 4, "order": 12, "steps": 30},
    ("channel", 1e-3): {"nx": 8, "ny": 8, "order": 8, "steps": 40},
}


def run(problem: Channel, nx: int, ny: int, order: int, steps: int) -> tuple[float, float]:
    mesh = MakeStructured2DMesh(nx=nx, ny=ny, mapping=lambda x, y: (problem.length * x, 2 * y - 1))
    space, dt = ng.H1(mesh, order=order, dirichlet="left"), problem.end / steps
    (u, v), beta = space.TnT(), dt * SDIRK4[0][0]
    inlet, solution = ng.GridFunction(space), ng.GridFunction(space)
    inlet.Set(problem.profile(ng.y, ng), ng.BND, bonus_intorder=6)
    change = (1 - ng.y**2) * ng.grad(u)[0] * v + problem.eps * ng.grad(u) * ng.grad(v)
    right, lifted, load = (solution.vec.CreateVector() for _ in range(3))
    ready = clock()
    mass = ng.BilinearForm(u * v * ng.dx).Assemble().mat.DeleteZeroElements(1e-13)
    matrix = ng.BilinearForm((u * v + beta * change) * ng.dx).Assemble().mat
    matrix = matrix.DeleteZeroElements(1e-13)
    inverse = matrix.Inverse(space.FreeDofs(), inverse="umfpack")
    lifted.data = inlet.vec - inverse * (matrix * inlet.vec)
    known, stage = right.FV().NumPy(), solution.vec.FV().NumPy()
    slopes = np.zeros((len(SDIRK4), space.ndof))
    for step in range(steps):
        old = stage.copy()
        for i, row in enumerate(SDIRK4):
            known[:] = old + np.array(row[:i]) @ slopes[:i]
            load.data = mass * right
            solution.vec.data = inverse * load + problem.pulse((step + sum(row)) * dt) * lifted
            slopes[i] = (stage - known) / row[i]
    seconds = clock() - ready
    return seconds, problem.error(
        lambda x, y: solution(mesh(np.repeat(x, len(y)), np.tile(y, len(x)))).reshape(len(x), -1)
    )
