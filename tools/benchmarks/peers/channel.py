"""A puff that enters a channel between walls, and its solution by transforms. Grids are [x, y]."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

Array = np.ndarray


class Channel:
    """On [0, 8] x [-1, 1], with the velocity (1 - y^2, 0). The puff does not reach the outlet."""

    length, eps, end, width = 8, 1e-3, 6, 0.12

    def profile(self, y: Any, lib: Any = np) -> Any:
        """With its image in the upper wall, so that it has no slope there."""
        return sum(lib.exp(-((y - at) ** 2) / (2 * self.width**2)) for at in (0.6, 1.4))

    def pulse(self, t: float) -> float:
        return float(np.exp(-4 * (t - 2) ** 2))

    def _cosines(self, y: Array, count: int = 80) -> Array:
        n = np.arange(count)
        return np.cos(np.pi / 2 * np.outer(y + 1, n)) / np.sqrt(1 + (n == 0))

    @cached_property
    def _waves(self) -> list[tuple[Array, Array]]:
        """Cosines across, and Laplace's transform in time, leave exponentials along the channel."""
        y, weights = np.polynomial.legendre.leggauss(400)
        cosines, period, waves = self._cosines(y), 24, []
        speed = cosines.T @ (cosines * (weights * (1 - y**2))[:, None])
        inlet, one = cosines.T @ (weights * self.profile(y)), np.eye(len(speed))
        across = np.diag((np.pi / 2 * np.arange(len(speed))) ** 2)
        for n in range(85):
            s = 1 + 2j * np.pi * n / period
            rates, shapes = np.linalg.eig(
                np.block([[0 * one, one], [s / self.eps * one + across, speed / self.eps]])
            )
            rates, shapes = rates[rates.real < 0], shapes[: len(speed), rates.real < 0]
            share = (2 if n else 1) / period * np.sqrt(np.pi) / 2
            share *= np.exp(s * (self.end - 2) + s**2 / 16)
            waves.append((rates, share * shapes * np.linalg.solve(shapes, inlet)))
        return waves

    def final(self, x: Array, y: Array) -> Array:
        modes = sum(np.exp(np.outer(x, rates)) @ shapes.T for rates, shapes in self._waves)
        return modes.real @ self._cosines(y).T

    def error(self, solution: Callable[[Array, Array], Array]) -> float:
        """Of a function that gives the values on the grid of two lines of points."""
        x, y = (np.arange(401) + 0.37) * self.length / 401, (np.arange(151) + 0.37) * 2 / 151 - 1
        exact = self.final(x, y)
        return float(np.linalg.norm(solution(x, y) - exact) / np.linalg.norm(exact))
