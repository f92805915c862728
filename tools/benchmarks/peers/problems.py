"""The periodic problems, on [-pi, pi]^2, and their errors. Grids are indexed [x, y]."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

Array = np.ndarray
CENTRE = HEIGHT = 0.3 * np.pi
"""Of the bell."""
REFERENCES = Path(__file__).resolve().parents[3] / ".venv-peers"
SDIRK4 = [
    [1 / 4],
    [1 / 2, 1 / 4],
    [17 / 50, -1 / 25, 1 / 4],
    [371 / 1360, -137 / 2720, 15 / 544, 1 / 4],
    [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
]


@dataclass(frozen=True)
class Problem:
    """A hill of some `width` in a rotation, or else a cosine bell in a swirl of some `period`."""

    name: str
    eps: float
    end: float
    width: float = 0
    period: float = math.inf
    narrowing: int = 1
    """How many times the bell is narrower than the paper's."""

    @property
    def is_hill(self) -> bool:
        return self.width > 0

    @property
    def radius(self) -> float:
        return CENTRE / self.narrowing

    def velocity(self, x: Any, y: Any, lib: Any = np) -> tuple[Any, Any]:
        """The steady factor; the velocity is pulse(t) times this."""
        if self.is_hill:
            return -y + 0 * x, x + 0 * y
        return -np.pi * lib.cos(x / 2) ** 2 * lib.sin(y), np.pi * lib.sin(x) * lib.cos(y / 2) ** 2

    def pulse(self, t: float) -> float:
        return math.cos(np.pi * t / self.period)

    def stream(self, x: Array, y: Array) -> Array:
        if self.is_hill:
            return -(x**2 + y**2) / 2
        return 2 * np.pi * np.cos(x / 2) ** 2 * np.cos(y / 2) ** 2

    def initial(self, x: Array, y: Array) -> Array:
        if self.is_hill:
            return self._hill(x, y, self.width**2)
        r = np.hypot(x[:, None] - CENTRE, y) / self.radius
        return np.where(r < 1, HEIGHT * np.cos(np.pi / 2 * r) ** 6, 0.0)

    def final(self, x: Array, y: Array) -> Array:
        if self.is_hill:
            return self._hill(x, y, self.width**2 + 2 * self.eps * self.end)
        path = REFERENCES / f"{self.name}.npy"
        if not path.exists():
            np.save(path, _reference(self, max(384, 128 * self.narrowing)))
        return interpolate(np.load(path), x, y)

    def _hill(self, x: Array, y: Array, variance: float) -> Array:
        return self.width**2 / variance * np.exp(-((x[:, None] - 1.5) ** 2 + y**2) / (2 * variance))

    def error(self, solution: Callable[[Array], Array]) -> float:
        """Of a function that gives the values on the square of a line of points."""
        x = grid(max(301, 150 * self.narrowing + 1), 0.37)
        return relative_error(solution(x), self.final(x, x))


PROBLEMS = {
    "hill": Problem("hill", 1e-3, 2 * np.pi, width=0.15),
    "speck": Problem("speck", 4e-5, 2 * np.pi, width=0.03),
    "swirl": Problem("swirl", 1e-3, 1.5, period=1.5),
    "stir": Problem("stir", 1e-3, 1.5, period=3),
    "thread": Problem("thread", 1e-3 / 16, 1.5, period=3, narrowing=4),
}
SWEEP = {1: "stir", 2: "stir / 2", 4: "thread", 8: "stir / 8"}
"""By narrowing. The diffusivity falls with its square, so that the bell spreads alike."""
PROBLEMS |= {
    SWEEP[n]: Problem(f"stir_{n}", 1e-3 / n**2, 1.5, period=3, narrowing=n) for n in (2, 8)
}


def grid(n: int, shift: float = 0.0) -> Array:
    return -np.pi + 2 * np.pi * (np.arange(n) + shift) / n


def interpolate(u: Array, x: Array, y: Array) -> Array:
    """The Fourier interpolant of values on `grid`."""
    k = fft.fftfreq(len(u), 1 / len(u))
    ex, ey = (np.exp(1j * np.outer(z + np.pi, k)) for z in (x, y))
    return (ex @ fft.fft2(u) @ ey.T).real / u.size


def cell_averages(function: Callable[[Array, Array], Array], n: int) -> Array:
    z, w = np.polynomial.legendre.leggauss(3)
    x = (grid(n)[:, None] + np.pi / n * (z + 1)).ravel()
    return np.einsum("iajb,a,b->ij", function(x, x).reshape(n, 3, n, 3), w / 2, w / 2)


def relative_error(u: Array, exact: Array) -> float:
    return float(np.linalg.norm(u - exact) / np.linalg.norm(exact))


def _reference(problem: Problem, n: int) -> Array:
    """Fourier modes with integrating-factor RK4: good to 1e-8, or to 1e-6 for narrow bells."""
    x, fine, steps = grid(n), grid(2048), max(1000, 3 * n // 2)
    kx, ky = fft.fftfreq(n, 1 / n)[:, None], fft.rfftfreq(n, 1 / n)[None, :]
    keep = (abs(kx) < n / 2) & (ky < n / 2)
    u = fft.rfft2(problem.initial(fine, fine))[kx[:, 0].round().astype(int), : n // 2 + 1]
    u *= keep * (n / len(fine)) ** 2
    ax, ay = problem.velocity(x[:, None], x[None, :])
    dt = problem.end / steps
    e, dx, dy = np.exp(-problem.eps * (kx**2 + ky**2) * dt / 2), -1j * kx * keep, -1j * ky * keep

    def change(t: float, w: Array) -> Array:
        v = fft.irfft2(w) * (dt * problem.pulse(t))
        return dx * fft.rfft2(ax * v) + dy * fft.rfft2(ay * v)

    for t in dt * np.arange(steps):
        k1 = change(t, u)
        k2 = change(t + dt / 2, e * (u + k1 / 2))
        k3 = change(t + dt / 2, e * u + k2 / 2)
        k4 = change(t + dt, e * (e * u + k3))
        u = e * (e * (u + k1 / 6) + (k2 + k3) / 3) + k4 / 6
    return fft.irfft2(u)
