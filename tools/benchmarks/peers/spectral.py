"""Specialist yardstick: Fourier collocation in NumPy, fixed-step explicit Runge-Kutta.

Derivatives are dense matrix products, which suit these small grids.
"""

from time import perf_counter as clock

import numpy as np
from problems import Problem, grid, interpolate
from scipy import fft
from scipy.integrate import DOP853

TABLEAU = {
    4: (np.diag([0.5, 0.5, 1], -1), np.array([1, 2, 2, 1]) / 6, [0, 0.5, 0.5, 1]),
    8: (DOP853.A, DOP853.B, DOP853.C),
}
TUNED = {
    ("hill", 1e-2): {"n": 38, "steps": 212, "rk": 4},
    ("hill", 1e-4): {"n": 52, "steps": 124, "rk": 8},
    ("hill", 1e-6): {"n": 64, "steps": 156, "rk": 8},
    ("speck", 1e-4): {"n": 256, "steps": 840, "rk": 8},
    ("swirl", 1e-2): {"n": 24, "steps": 8, "rk": 8},
    ("swirl", 1e-4): {"n": 40, "steps": 15, "rk": 8},
    ("swirl", 1e-6): {"n": 72, "steps": 28, "rk": 8},
    ("stir", 1e-4): {"n": 64, "steps": 28, "rk": 8},
    ("stir", 1e-6): {"n": 96, "steps": 43, "rk": 8},
}


def run(problem: Problem, n: int, steps: int, rk: int) -> tuple[float, float]:
    x, k = grid(n), fft.fftfreq(n, 1 / n)
    d1, d2 = (
        fft.ifft(s[:, None] * fft.fft(np.eye(n), axis=0), axis=0).real.copy()
        for s in (1j * k, -problem.eps * k**2)
    )
    d1t = d1.T.copy()
    ax, ay = problem.velocity(x[:, None], x[None, :])
    u, dt = problem.initial(x, x), problem.end / steps
    a, b, nodes = TABLEAU[rk]
    a, b, slopes = dt * a, dt * b, np.zeros((len(b), n * n))
    ready = clock()
    for step in range(steps):
        for i, node in enumerate(nodes):
            v = u + (a[i, :i] @ slopes[:i]).reshape(n, n) if i else u
            g = problem.pulse((step + node) * dt)
            slopes[i] = (d2 @ v + v @ d2 - g * (ax * (d1 @ v) + ay * (v @ d1t))).ravel()
        u = u + (b @ slopes).reshape(n, n)
    seconds = clock() - ready
    return seconds, problem.error(lambda x: interpolate(u, x, x))
