"""The nonlinear problems, their references and their errors. Grids are indexed [x, y]."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
from scipy import fft

Array = np.ndarray
Shape = tuple[int, int]
CACHE = Path(__file__).resolve().parents[3] / ".venv-peers"


@dataclass(frozen=True)
class Nonlinear(ABC):
    """Periodic along both axes. The reference takes `steps` steps on a grid of `modes`."""

    name: str
    end: float
    modes: Shape
    steps: int

    @property
    @abstractmethod
    def box(self) -> tuple[tuple[float, float], tuple[float, float]]: ...

    @abstractmethod
    def initial(self, x: Array, y: Array) -> Array: ...

    @abstractmethod
    def solve(self, modes: Shape, steps: int) -> Array:
        """The final values on `grid`."""

    def grid(self, shape: Shape, shift: float = 0.0) -> tuple[Array, Array]:
        x, y = (
            lower + (upper - lower) * (np.arange(n) + shift) / n
            for (lower, upper), n in zip(self.box, shape, strict=True)
        )
        return x, y

    def interpolate(self, u: Array, x: Array, y: Array) -> Array:
        """The Fourier interpolant of values on `grid`."""
        ex, ey = (
            np.exp(2j * np.pi * np.outer(z - lower, fft.fftfreq(n, (upper - lower) / n)))
            for z, (lower, upper), n in zip((x, y), self.box, u.shape, strict=True)
        )
        return (ex @ fft.fft2(u) @ ey.T).real / u.size

    def error(self, solution: Callable[[Array, Array], Array]) -> float:
        """Of a function that gives the values on the product of two lines of points."""
        # Prime counts, so that the points fall all over the cells of any mesh.
        x, y = self.grid((_prime_above(self.modes[0]), _prime_above(self.modes[1])), 0.37)
        exact = self.interpolate(self._cached(self.modes, self.steps), x, y)
        return float(np.linalg.norm(solution(x, y) - exact) / np.linalg.norm(exact))

    def reference_error(self) -> float:
        """An overestimate: the distance to a run with at least twice the error."""
        rough = self._cached((self.modes[0] * 7 // 8, self.modes[1] * 7 // 8), self.steps * 5 // 6)
        return self.error(lambda x, y: self.interpolate(rough, x, y))

    def _cached(self, modes: Shape, steps: int) -> Array:
        name, end, _, _, *parameters = astuple(self)
        path = CACHE / f"{'_'.join(map(str, [name, end, *parameters, *modes, steps]))}.npy"
        if not path.exists():
            print(f"Computing the reference {path.name}", flush=True)
            values = self.solve(modes, steps)
            CACHE.mkdir(exist_ok=True)
            np.save(path, values)
        return np.load(path)


@dataclass(frozen=True)
class ShearLayer(Nonlinear):
    """Vorticity w, carried by (ddy psi, -ddx psi), where -lap psi = w."""

    nu: float

    @property
    def box(self) -> tuple[tuple[float, float], tuple[float, float]]:
        return (0, 2 * np.pi), (0, 2 * np.pi)

    def initial(self, x: Array, y: Array) -> Array:
        # The two layers and their nearest images. The next would add under 1e-18.
        thickness, centres = np.pi / 15, {-0.5: 1, 0.5: -1, 1.5: 1, 2.5: -1}
        layers = sum(s / np.cosh((y - c * np.pi) / thickness) ** 2 for c, s in centres.items())
        return 0.05 * np.cos(x[:, None]) + layers / thickness

    def solve(self, modes: Shape, steps: int) -> Array:
        """Fourier collocation with integrating-factor RK4."""
        nx, ny = modes
        kx, ky = fft.fftfreq(nx, 1 / nx)[:, None], fft.rfftfreq(ny, 1 / ny)
        dt, k2, keep = self.end / steps, kx**2 + ky**2, (abs(kx) < nx / 2) & (ky < ny / 2)
        e, dx, dy = np.exp(-self.nu * k2 * dt / 2), 1j * kx * keep, 1j * ky * keep
        factors = dt * dx / np.maximum(k2, 1), dy, dt * dy / np.maximum(k2, 1), dx

        def change(w: Array) -> Array:
            psi_x, w_y, psi_y, w_x = (fft.irfft2(f * w, overwrite_x=True) for f in factors)
            return fft.rfft2(psi_x * w_y - psi_y * w_x)

        w = fft.rfft2(self.initial(*self.grid(modes)))
        for _ in range(steps):
            a = change(w)
            b = change(e * (w + a / 2))
            c = change(e * w + b / 2)
            d = change(e * (e * w + c))
            w = e * (e * (w + a / 6) + (b + c) / 3) + d / 6
        return fft.irfft2(w * keep)


@dataclass(frozen=True)
class Landau(Nonlinear):
    """f, carried by (y, -ddx phi), where y is the velocity and -phi'' = integral of f dy - 1."""

    @property
    def box(self) -> tuple[tuple[float, float], tuple[float, float]]:
        return (0, 4 * np.pi), (-2 * np.pi, 2 * np.pi)

    def initial(self, x: Array, y: Array) -> Array:
        return (1 + 0.5 * np.cos(x[:, None] / 2)) * np.exp(-(y**2) / 2) / np.sqrt(2 * np.pi)

    def solve(self, modes: Shape, steps: int) -> Array:
        """Exact shifts along x and y in turn, composed to order 4 by Suzuki's five steps."""
        (nx, ny), (x, y) = modes, self.grid(modes)
        dx, dy = x[1] - x[0], y[1] - y[0]
        kx, ky = 2 * np.pi * fft.rfftfreq(nx, dx), 2 * np.pi * fft.rfftfreq(ny, dy)
        p = 1 / (4 - 4 ** (1 / 3))
        kicks = np.tile([p, p, 1 - 4 * p, p, p], steps) * self.end / steps
        drifts = np.convolve(kicks, [0.5, 0.5])
        shifts = {h: np.exp(-1j * h * np.outer(kx, y)) for h in set(drifts)}
        to_field = np.append(0, dy / (1j * kx[1:]))

        waves = fft.rfft(self.initial(x, y), axis=0) * shifts[drifts[0]]
        for kick, drift in zip(kicks, drifts[1:], strict=True):
            field = fft.irfft(to_field * waves.sum(axis=1))
            f = fft.rfft(fft.irfft(waves, axis=0)) * np.exp(-1j * kick * np.outer(field, ky))
            waves = fft.rfft(fft.irfft(f), axis=0) * shifts[drift]
        return fft.irfft(waves, axis=0)


def _prime_above(n: int) -> int:
    return next(m for m in range(n + 1, 2 * n) if all(m % d for d in range(2, m)))


NONLINEAR: dict[str, Nonlinear] = {
    "shear layer": ShearLayer("shear_layer", 6.0, (512, 512), 1560, nu=1e-4),
    "Landau": Landau("landau", 20.0, (192, 1536), 300),
}
