"""The mass matrix M and the local DG operator L on one rank's patch, from their weak forms.

    (M u, v) = (capacity u, v)
    (L u, v) = (decay u, v) + sum over axes i and j of (D_ij G_j u, G_i v) + penalty <u, v>

G_i is the LDG derivative along axis i. L is symmetric, and semi-definite if D and decay are.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.basis import legendre
from sldg_mpi.dg.mesh import Patch
from sldg_mpi.dg.projection import gauss_points
from sldg_mpi.dg.quadrature import gauss
from sldg_mpi.elliptic.assembly import OWN, Offset, Stencil
from sldg_mpi.elliptic.coefficients import Coefficients, checked_diffusivity, weighted_mass
from sldg_mpi.elliptic.couplings import Strength
from sldg_mpi.elliptic.gradient import broken_derivative, traces
from sldg_mpi.fields.field import Field
from sldg_mpi.fields.formula import ZERO
from sldg_mpi.model.problem import Problem
from sldg_mpi.model.sides import Side

_NEXT: tuple[Offset, Offset] = ((1, 0), (0, 1))
"""The offset of the next cell along each axis."""


class _Lift(NamedTuple):
    """What a side's value, as modes along it, adds to du/dt in one line of the patch's cells."""

    side: Side
    line: int
    behind: Offset
    """From those cells to the ones whose faces hold the value, along the side."""
    matrix: Array


class Operator:
    """Arrays are indexed [y, x, ...], with length one along an axis where they do not vary.

    While the operator is built they cover the patch and one more cell all round.
    """

    def __init__(self, problem: Problem, patch: Patch, coefficients: Coefficients, t: float):
        self._problem, self._patch, self._t = problem, patch, t
        self.coefficients = coefficients
        self.mass = weighted_mass(problem, coefficients.capacity, patch, t, signed=True)
        self.decay = weighted_mass(problem, coefficients.decay, patch, t, signed=True)
        wider = [range(line.start - 1, line.stop + 1) for line in (patch.x, patch.y)]
        self._around = Patch(wider[0], wider[1] if problem.mesh.dimension == 2 else patch.y)
        self.strengths = [Strength(np.zeros((1, 1)), np.zeros((1, 1)))] * 2
        """For x and for y."""
        self._stencil: Stencil = defaultdict(lambda: np.zeros(()), {OWN: self.decay})
        self._face_fluxes: dict[int, Stencil] = {}
        self._lower_fluxes: dict[int, Stencil] = {}
        self._lifts: list[_Lift] = []
        if self.diffuses:
            self._add_diffusion()

    @property
    def diffuses(self) -> bool:
        return bool(self.coefficients.diffusivity)

    def _add_diffusion(self) -> None:
        problem, h = self._problem, self._problem.mesh.spacing
        masses = {
            (i, j): weighted_mass(problem, field, self._around, self._t, signed=i != j)
            * (self._is_in_mesh(i) / (h[i] * h[j]))
            for (i, j), field in self.coefficients.diffusivity
        }
        gradients = {i: self._gradient(i, mass) for (i, j), mass in masses.items() if i == j}
        for i, (tests, _) in gradients.items():
            # The flux along axis i in each cell, by the offset of the cell that it comes from.
            flux: Stencil = defaultdict(lambda: np.zeros(()))
            for j in (j for j in gradients if (i, j) in masses):
                for offset, block in gradients[j][0].items():
                    flux[offset] = flux[offset] + masses[i, j] @ block
                self._lift_values(j, tests, masses[i, j])
            for (x, y), test in tests.items():
                for (dx, dy), trial in flux.items():
                    block = _inner(test.swapaxes(2, 3) @ trial, (-x, -y))
                    self._stencil[dx - x, dy - y] = self._stencil[dx - x, dy - y] + block
            upper = traces(problem.basis, i)[1][:, 0]
            passes = gradients[i][1][..., 0]
            self._face_fluxes[i] = {key: passes * (upper @ block) for key, block in flux.items()}
            self._close_sides(i, masses[i, i], flux)
            modes = _inner(masses[i, i])[:, :, 0]
            self.strengths[i] = Strength(
                modes[..., 0].copy(), np.linalg.norm(modes[..., 1:], axis=-1)
            )

    def _indices(self, axis: int) -> Array:
        """Of the cells along an axis, shaped to broadcast against blocks."""
        return np.expand_dims(self._around.along(axis), (axis, 2, 3))

    def _is_in_mesh(self, axis: int) -> Any:
        return self._problem.periodic[axis] or self._indices(axis) >= 0

    def _gradient(self, axis: int, mass: Array) -> tuple[Stencil, Any]:
        """h G along an axis, and the cells through whose upper face the tracer can diffuse."""
        basis, (below, above) = self._problem.basis, self._problem.sides[2 * axis : 2 * axis + 2]
        lower, upper = traces(basis, axis)
        own = broken_derivative(basis, axis)
        # Nothing may diffuse into a cell where D is zero, so its face acts as a wall.
        passes = joined = np.roll(mass[..., :1, :1] > 0, -1, axis=1 - axis)
        if not below.is_periodic:
            last = self._indices(axis) == self._problem.mesh.cells[axis] - 1
            joined = joined & ~last & self._is_in_mesh(axis)
            passes = joined | (last & above.fixes_value)
            own = own + below.fixes_value * (self._indices(axis) == 0) * (lower @ lower.T)
        blocks = {OWN: own - passes * (upper @ upper.T), _NEXT[axis]: joined * (upper @ lower.T)}
        return blocks, passes

    def _beside(self, side: Side, values: Array) -> Array:
        """The part in the line of cells that touches a side."""
        cell = side.end * (self._problem.mesh.cells[side.axis] - 1)
        place = min(cell - self._around.along(side.axis).start, values.shape[1 - side.axis] - 1)
        return values.take([place], axis=1 - side.axis)

    def _line(self, side: Side, onward: int = 0) -> int | None:
        """The patch's number for the line that touches a side, or for the next, if it has it."""
        cell = side.end * (self._problem.mesh.cells[side.axis] - 1) + onward
        own = self._patch.along(side.axis)
        return cell - own.start if cell in own else None

    def _lift_values(self, axis: int, tests: Stencil, mass: Array) -> None:
        """A given value is part of G u in the cells beside it, and so goes to the load."""
        for side in self._problem.sides[2 * axis : 2 * axis + 2]:
            trace = -side.outward * traces(self._problem.basis, axis)[side.end]
            for (x, y), test in tests.items() if side.fixes_value else ():
                if (line := self._line(side, (x, y)[axis])) is not None:
                    matrix = self._beside(side, test).swapaxes(2, 3) @ self._beside(side, mass)
                    self._lifts.append(_Lift(side, line, (-x, -y), matrix @ trace))

    def _close_sides(self, axis: int, mass: Array, flux: Stencil) -> None:
        """The terms that the sides at the ends of an axis add beyond G."""
        basis = self._problem.basis
        for side in self._problem.sides[2 * axis : 2 * axis + 2]:
            trace, line = traces(basis, axis)[side.end], self._line(side)
            if line is not None and (side.fixes_slope or side.fixes_total_flux):
                matrix = trace[None, None] / self._problem.mesh.spacing[axis]
                self._lifts.append(_Lift(side, line, OWN, matrix))
            if line is not None and side.fixes_value and not side.end:
                # Here u-hat would have come from inside, and only a penalty keeps the full order.
                penalty = (basis.degree + 1) ** 2 * (self._indices(axis) == 0) * mass[..., :1, :1]
                self._stencil[OWN] = self._stencil[OWN] + _inner(penalty) * (trace @ trace.T)
                penalty = self._beside(side, penalty)
                self._lifts.append(_Lift(side, line, OWN, penalty * trace))
                fluxes = {key: trace[:, 0] @ self._beside(side, q) for key, q in flux.items()}
                fluxes[OWN] = fluxes[OWN] + penalty[..., 0] * trace[:, 0]
                self._lower_fluxes[axis] = fluxes

    def release_stencil(self, alpha: float, beta: float) -> Stencil:
        """The blocks of alpha M + beta L. They can be as large as the matrix, so none is kept."""
        stencil = {offset: beta * self._stencil.pop(offset) for offset in list(self._stencil)}
        stencil[OWN] = stencil[OWN] + alpha * self.mass
        return stencil

    def add_boundary_load(
        self, values: tuple[Field, ...], t: float, load: Array, fluxes: tuple[Field, ...] = ()
    ) -> tuple[float, float]:
        """Adds what the sides' values contribute to du/dt, indexed [y, x, mode].

        Returns bounds on the values that are fixed, and on the part of du/dt from given slopes.
        """
        values = tuple(
            (fluxes[side.index] if fluxes else ZERO) if side.fixes_total_flux else value
            for side, value in zip(self._problem.sides, values, strict=True)
        )
        sides = {lift.side for lift in self._lifts if not values[lift.side.index].is_zero}
        given = {side: self._along_side(side, values[side.index], t) for side in sides}
        fixed = rate = 0.0
        for side, line, behind, matrix in (lift for lift in self._lifts if lift.side in sides):
            added = _inner((matrix @ given[side][..., None])[..., 0], behind)
            load.swapaxes(0, 1 - side.axis)[line] += added.reshape(-1, load.shape[-1])
            if side.fixes_value:
                fixed = max(fixed, abs(given[side]).sum(axis=-1).max())
            elif side.fixes_slope:
                rate = max(rate, abs(added).sum(axis=-1).max())
        return fixed, rate

    def _along_side(self, side: Side, value: Field, t: float) -> Array:
        """[y, x, mode along the side]: of u, or of D du/dn."""
        mesh, basis = self._problem.mesh, self._problem.basis
        rows, columns = mesh.whole.shape
        x, y = np.array(self._around.x) % columns, np.array(self._around.y) % rows
        points = list(gauss_points(mesh, x, y, basis.sample_points))
        points[side.axis] = np.full((1, 1, 1, 1), (mesh.lower, mesh.upper)[side.end][side.axis])
        values = value(tuple(points), t)
        if side.fixes_slope:
            diffusivity = dict(self.coefficients.diffusivity)[side.axis, side.axis]
            values = values * checked_diffusivity(diffusivity, tuple(points), t)
        values = values.reshape(*values.shape[:2], -1)
        offsets, weights = gauss(basis.sample_points)
        return values if mesh.dimension == 1 else values * weights @ legendre(basis.degree, offsets)

    def add_flux_differences(self, around: Array, rates: Array) -> float:
        """Adds each mean's rate of change to rates[y, x], leaving out the sides' values.

        `around` is u with a layer of neighbours. Returns the rate at which mass comes in.
        """
        entering = 0.0
        for axis, fluxes in self._face_fluxes.items():
            faces = _apply(fluxes, around, axis, range(len(self._patch.along(axis)) + 1))
            if axis in self._lower_fluxes:
                faces[0] = _apply(self._lower_fluxes[axis], around, axis, range(1, 2))[0]
                entering -= faces[0].sum()
            above = self._problem.sides[2 * axis + 1]
            if above.fixes_value and self._line(above) is not None:
                entering += faces[-1].sum()
            rates.swapaxes(0, 1 - axis)[...] += faces[1:] - faces[:-1]
        return entering


def _part(values: Array, lines: list[range], offset: Offset) -> Array:
    """The given columns and rows, moved by an offset. An axis of length one stays whole."""
    x, y = (
        slice(line.start + step, line.stop + step) if length > 1 else slice(None)
        for line, step, length in zip(lines, offset, values.shape[1::-1], strict=True)
    )
    return values[y, x]


def _inner(values: Array, offset: Offset = OWN) -> Array:
    """From an array with one more cell all round, the patch moved by an offset."""
    return _part(values, [range(1, length - 1) for length in values.shape[1::-1]], offset)


def _apply(fluxes: Stencil, around: Array, axis: int, along: range) -> Array:
    """The flux at some lines of cells across an axis, indexed [line, cell in the line]."""
    lines = [range(1, length - 1) for length in around.shape[1::-1]]
    lines[axis] = along
    terms = (
        np.einsum("yxm,yxm->yx", _part(row, lines, OWN), _part(around, lines, offset))
        for offset, row in fluxes.items()
    )
    return sum(terms, next(terms)).swapaxes(0, 1 - axis)
