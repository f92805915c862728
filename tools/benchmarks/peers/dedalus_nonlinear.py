"""Dedalus on the nonlinear problems: RealFourier x RealFourier and RK4, in advective form.

Dealiasing does not pay here, and RK4 takes the longest stable step per stage of our tableaux.
They are explicit, so each Poisson equation sits under the time derivative, in the mass matrix.
"""

from time import perf_counter as clock

import dedalus.public as d3
import numpy as np
from dedalus.core.field import Operand
from dedalus_fourier import RK4
from nonlinear_problems import Landau, Nonlinear, Shape, ShearLayer

Bases = tuple[d3.RealFourier, ...]
# The best of a short search. Stability sets the step, but for the last, where accuracy does.
TUNED = {
    ("shear layer", 1e-3): {"n": (216, 250), "steps": 430},
    ("shear layer", 1e-5): {"n": (360, 384), "steps": 780},
    ("Landau", 1e-4): {"n": (80, 784), "steps": 1750},
    ("Landau", 1e-5): {"n": (100, 1024), "steps": 2500},
}
GAUGE = 1e-10
"""Gives a potential's mean an equation. Only derivatives are used, so any value would do."""


def _shear_layer(problem: ShearLayer, dist: d3.Distributor, bases: Bases) -> tuple[d3.IVP, Operand]:
    # With psi as the only unknown, the solve is half the size.
    psi = dist.Field(name="psi", bases=bases)
    psi["g"] = problem.initial(*(z.ravel() for z in dist.local_grids(*bases)))
    kx, ky = (basis.wavenumbers for basis in bases)
    psi["c"] /= np.maximum(kx[:, None] ** 2 + ky**2, 1)
    w = -d3.lap(psi)
    (psi_x, psi_y), (w_x, w_y) = ([d3.Differentiate(f, c) for c in dist.coords] for f in (psi, w))
    ivp = d3.IVP([psi])
    ivp.add_equation((d3.dt(w + GAUGE * psi) - problem.nu * d3.lap(w), psi_x * w_y - psi_y * w_x))
    return ivp, w


def _landau(problem: Landau, dist: d3.Distributor, bases: Bases) -> tuple[d3.IVP, Operand]:
    f, phi = dist.Field(name="f", bases=bases), dist.Field(name="phi", bases=bases[0])
    v = dist.Field(name="v", bases=bases)
    x, y = dist.local_grids(*bases)
    f["g"], phi["g"], v["g"] = problem.initial(x.ravel(), y.ravel()), 2 * np.cos(x / 2), y
    along_x, along_v = dist.coords
    f_x, f_v = (d3.Differentiate(f, c) for c in dist.coords)
    phi_x = d3.Differentiate(phi, along_x)
    gauss = d3.Differentiate(phi_x, along_x) - GAUGE * phi + d3.Integrate(f, along_v)
    ivp = d3.IVP([f, phi])
    ivp.add_equation((d3.dt(f), phi_x * f_v - d3.Grid(v).evaluate() * f_x))
    ivp.add_equation((d3.dt(gauss), 0))
    return ivp, f


def run(problem: Nonlinear, n: Shape, steps: int, dealias: float = 1) -> tuple[float, float]:
    coords = d3.CartesianCoordinates("x", "y")
    dist = d3.Distributor(coords, dtype=np.float64)
    bases = tuple(
        d3.RealFourier(coords[axis], size=size, bounds=bounds, dealias=dealias)
        for axis, size, bounds in zip("xy", n, problem.box, strict=True)
    )
    ivp, answer = (_landau if isinstance(problem, Landau) else _shear_layer)(problem, dist, bases)
    # Coupling both axes gives one sparse system instead of a Python loop over wavenumbers.
    solver = ivp.build_solver(RK4, matrix_coupling=[True, True])
    dt = problem.end / steps
    solver.step(dt)  # plans the FFTs and factorises: counted as set-up
    ready = clock()
    for _ in range(steps - 1):
        solver.step(dt)
    seconds = (clock() - ready) * steps / (steps - 1)
    last = answer.evaluate()["g"]
    return seconds, problem.error(lambda x, y: problem.interpolate(last, x, y))
