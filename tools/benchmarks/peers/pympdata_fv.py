"""PyMPDATA: infinite-gauge MPDATA with third-order terms, no limiter, cell averages."""

from time import perf_counter as clock
from typing import Any

import numba
import numpy as np
from problems import Array, Problem, cell_averages, relative_error
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Periodic

OFFSET = 1000.0  # the diffusive pseudo-velocity divides by u, so keep u away from zero
TUNED = {
    ("hill", 1e-2): {"n": 256, "steps": 2800},
    ("swirl", 1e-2): {"n": 144, "steps": 130},
    ("swirl", 1e-4): {"n": 520, "steps": 2200},
}


@numba.experimental.jitclass([("ratio", numba.float64[:])])
class Rescale:
    """Hook that brings the Courant numbers to the middle of each step."""

    def __init__(self, ratio: Array) -> None:
        self.ratio = ratio

    def call(
        self,
        traversals: Any,
        advectee: Any,
        advector: Any,
        step: int,
        index: Any,
        outer: Any,
        middle: Any,
        inner: Any,
    ) -> None:
        if self.ratio[step] != 1:
            for component in advector.field[1], advector.field[3]:
                component *= self.ratio[step]


def run(problem: Problem, n: int, steps: int, third: int = 1) -> tuple[float, float]:
    options = Options(
        n_iters=2, infinite_gauge=True, third_order_terms=bool(third), non_zero_mu_coeff=True
    )
    h, dt = 2 * np.pi / n, problem.end / steps
    nodes = np.linspace(-np.pi, np.pi, n + 1)
    psi = problem.stream(nodes[:, None], nodes[None, :]) * dt / h**2
    courant = (np.diff(psi, axis=1), -np.diff(psi, axis=0))  # discretely divergence-free
    layout = {"halo": options.n_halo, "boundary_conditions": (Periodic(), Periodic())}
    u0, mu = OFFSET + cell_averages(problem.initial, n), (problem.eps * dt / h**2,) * 2
    solver = Solver(
        Stepper(options=options, n_dims=2, n_threads=1),
        ScalarField(u0, **layout),
        VectorField(courant, **layout),
    )
    pulse = np.array([1] + [problem.pulse((i + 0.5) * dt) for i in range(steps)])
    hook = Rescale(pulse[1:] / pulse[:-1])
    solver.advance(0, mu_coeff=mu, ante_step=hook)  # JIT
    ready = clock()
    solver.advance(steps, mu_coeff=mu, ante_step=hook)
    seconds = clock() - ready
    error = relative_error(solver.advectee.get() - OFFSET, cell_averages(problem.final, n))
    return seconds, error
