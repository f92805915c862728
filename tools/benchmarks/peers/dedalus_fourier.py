"""Dedalus: RealFourier x RealFourier without dealiasing, advective form."""

import logging
from time import perf_counter as clock

import dedalus.public as d3
import numpy as np
from dedalus.core.timesteppers import RungeKuttaIMEX
from problems import Problem, interpolate
from scipy.integrate import DOP853

logging.disable(logging.INFO)
TUNED = {
    ("hill", 1e-2): {"n": 40, "steps": 200, "scheme": "RK4"},
    ("hill", 1e-4): {"n": 54, "steps": 126, "scheme": "RK8"},
    ("hill", 1e-6): {"n": 64, "steps": 156, "scheme": "RK8"},
    ("speck", 1e-4): {"n": 256, "steps": 840, "scheme": "RK8"},
    ("swirl", 1e-2): {"n": 24, "steps": 8, "scheme": "RK8"},
    ("swirl", 1e-4): {"n": 40, "steps": 15, "scheme": "RK8"},
    ("swirl", 1e-6): {"n": 72, "steps": 28, "scheme": "RK8"},
    ("stir", 1e-4): {"n": 64, "steps": 28, "scheme": "RK8"},
    ("stir", 1e-6): {"n": 96, "steps": 43, "scheme": "RK8"},
    ("stir / 2", 1e-4): {"n": 120, "steps": 53, "scheme": "RK8"},
    ("thread", 1e-4): {"n": 216, "steps": 96, "scheme": "RK8"},
    ("stir / 8", 1e-4): {"n": 432, "steps": 200, "scheme": "RK8"},
}


class RK4(RungeKuttaIMEX):
    """Classical RK4 as a user tableau; the built-in Runge-Kutta schemes stop at order 3."""

    stages = 4
    c = np.array([0, 0.5, 0.5, 1, 1])
    A = np.diag([0.5, 0.5, 1, 0], -1)
    A[4, :4] = np.array([1, 2, 2, 1]) / 6
    H = A


class RK8(RungeKuttaIMEX):
    """The 12-stage Dormand-Prince scheme of order 8, likewise."""

    stages = 12
    c = np.append(DOP853.C, 1)
    A = np.pad(np.vstack([DOP853.A, DOP853.B]), ((0, 0), (0, 1)))
    H = A


def run(
    problem: Problem, n: int, steps: int, scheme: str = "RK4", coupled: int = 1
) -> tuple[float, float]:
    coords = d3.CartesianCoordinates("x", "y")
    dist = d3.Distributor(coords, dtype=np.float64)
    bases = [d3.RealFourier(coords[s], size=n, bounds=(-np.pi, np.pi), dealias=1) for s in "xy"]
    x, y = dist.local_grids(*bases)
    u, t = dist.Field(name="u", bases=bases), dist.Field(name="t")
    a = dist.VectorField(coords, bases=bases)
    a["g"] = -np.array(problem.velocity(x, y))
    u["g"] = problem.initial(x.ravel(), y.ravel())
    rhs = d3.Grid(a).evaluate() @ d3.grad(u)
    if not problem.is_hill:
        rhs = np.cos(np.pi / problem.period * t) * rhs
    ivp = d3.IVP([u], time=t)
    ivp.add_equation((d3.dt(u) - problem.eps * d3.lap(u), rhs))
    # Coupling both axes gives one sparse system instead of a Python loop over wavenumbers.
    solver = ivp.build_solver(
        {"RK4": RK4, "RK8": RK8}.get(scheme) or getattr(d3, scheme),
        matrix_coupling=[bool(coupled), True],
    )
    dt = problem.end / steps
    solver.step(dt)  # plans the FFTs and factorises: counted as set-up
    ready = clock()
    for _ in range(steps - 1):
        solver.step(dt)
    seconds = (clock() - ready) * steps / (steps - 1)
    return seconds, problem.error(lambda x: interpolate(u["g"], x, x))
