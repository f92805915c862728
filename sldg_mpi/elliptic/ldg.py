"""The local DG form of -d/dx(D du/dx) along one axis, with u-hat = u+ and q-hat = q-.

In cell j, h q = A u[j] + B u[j + 1] + (boundary values), and the operator is the sum over cells of
[A B]^T M [A B] / h^2, where M is the mass matrix weighted by D. It is symmetric for any D >= 0.
"""

from typing import NamedTuple

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.basis import Basis, legendre
from sldg_mpi.dg.mesh import Patch
from sldg_mpi.dg.projection import gauss_points
from sldg_mpi.dg.quadrature import gauss
from sldg_mpi.elliptic.coefficients import checked_diffusivity, weighted_mass
from sldg_mpi.elliptic.couplings import Strength
from sldg_mpi.fields.field import Field
from sldg_mpi.model.problem import Problem, Side


class Blocks(NamedTuple):
    """Indexed [y, x, mode, mode]; the other axis may have length one."""

    own: Array
    onward: Array
    """The coupling to the next cell. It starts one cell before the patch."""


def _traces(basis: Basis, axis: int) -> tuple[Array, Array]:
    """[mode, mode along the face]: the modes on the lower and the upper face."""
    count = basis.degree + 1 if basis.dimension == 2 else 1
    along_face = np.equal.outer(basis.orders(1 - axis), np.arange(count))
    lower, upper = (
        legendre(basis.degree, end)[basis.orders(axis), None] * along_face for end in (-0.5, 0.5)
    )
    return lower, upper


def _broken_derivative(basis: Basis, axis: int) -> Array:
    n = np.arange(basis.degree + 1)
    odd_above = (n > n[:, None]) & ((n - n[:, None]) % 2 == 1)
    return basis.along(axis, 2 * np.sqrt(np.outer(2 * n + 1, 2 * n + 1)) * odd_above)


def symbol(basis: Basis, axis: int, angles: Array) -> Array:
    """The periodic operator for D = h = 1 on the wave exp(i angle j): [angle, mode, mode]."""
    lower, upper = _traces(basis, axis)
    phases = np.exp(1j * angles)[:, None, None]
    gradient = _broken_derivative(basis, axis) - upper @ upper.T + phases * (upper @ lower.T)
    return gradient.conj().swapaxes(1, 2) @ gradient


def _transposed(blocks: Array) -> Array:
    return blocks.swapaxes(-1, -2)


class AxisOperator:
    """Inside this class the axis comes first: arrays are indexed [along, across, ...]."""

    def __init__(
        self, problem: Problem, patch: Patch, axis: int, diffusivity: Field, t: float
    ) -> None:
        self._problem, self._patch, self.axis = problem, patch, axis
        self._diffusivity, self._t = diffusivity, t
        mesh, basis, own = problem.mesh, problem.basis, patch.along(axis)
        self._sides = problem.sides[2 * axis : 2 * axis + 2]
        self._lower, self._upper = lower, upper = _traces(basis, axis)
        wider = range(own.start - 1, own.stop + 1)
        cells = Patch(patch.x, wider) if axis else Patch(wider, patch.y)
        mass = self._turned(weighted_mass(problem, diffusivity, cells, t, signed=False))
        mass = np.broadcast_to(mass / mesh.spacing[axis] ** 2, (len(wider), *mass.shape[1:]))

        # From here on, arrays run from the cell before the patch to its last cell.
        index = np.array(wider)[:-1, None, None, None]
        closed = self._sides[0].kind != "periodic"
        exists = (index >= 0) | (not closed)
        first, last = (closed & (index == n) for n in (0, mesh.cells[axis] - 1))
        # Nothing may diffuse into a cell where D is zero, so its face acts as a wall.
        joined = exists & ~last & (mass[1:, :, :1, :1] > 0)
        given_below = first & (self._sides[0].kind == "dirichlet")
        given_above = last & (self._sides[1].kind == "dirichlet")
        mass, through = mass[:-1] * exists, joined | given_above
        a = (
            _broken_derivative(basis, axis)
            - through * (upper @ upper.T)
            + given_below * (lower @ lower.T)
        )
        b = joined * (upper @ lower.T)
        mass_a, mass_b = mass @ a, mass @ b
        # Where u-hat would have come from inside, only a penalty keeps the full order.
        penalty = given_below * (basis.degree + 1) ** 2 * mass[..., :1, :1]
        own_blocks = (_transposed(a) @ mass_a)[1:] + (_transposed(b) @ mass_b)[:-1]
        own_blocks += penalty[1:] * (lower @ lower.T)
        self._blocks = [Blocks(self._turned(own_blocks), self._turned(_transposed(a) @ mass_b))]
        modes = self._turned(mass[1:, :, 0])
        self.strength = Strength(modes[..., 0].copy(), np.linalg.norm(modes[..., 1:], axis=-1))

        # The flux through each upper face, and through a lower side, from the two cells' modes.
        self._flux = [through[..., 0] * (upper[:, 0] @ product) for product in (mass_a, mass_b)]
        self._lower_flux = [
            given_below[1, 0] * (lower[:, 0] @ product[1]) for product in (mass_a, mass_b)
        ]
        self._lower_flux[0] += penalty[1, :, 0] * lower[:, 0]
        self._lifts = self._boundary_lifts(wider.start, mass_a, mass_b, penalty)

    def release_blocks(self) -> Blocks:
        """Hands them over once, since for a varying D they are as large as the matrix."""
        return self._blocks.pop()

    def _turned(self, values: Array) -> Array:
        """Between [y, x, ...] and [along, across, ...]."""
        return values if self.axis else values.swapaxes(0, 1)

    def _boundary_lifts(
        self, first: int, mass_a: Array, mass_b: Array, penalty: Array
    ) -> list[tuple[Side, int, Array]]:
        """Matrices from a side's value, as modes along it, to the load on one line of the patch."""
        below, above = self._sides
        cells, own = self._problem.mesh.cells[self.axis], self._patch.along(self.axis)
        spacing, lifts = self._problem.mesh.spacing[self.axis], []
        if below.kind == "dirichlet" and 0 in own:
            lifts.append(
                (below, 0, _transposed(mass_a[1]) @ self._lower + penalty[1] * self._lower)
            )
        if below.kind == "dirichlet" and 1 in own:
            lifts.append((below, 1 - own.start, _transposed(mass_b[-first]) @ self._lower))
        if above.kind == "dirichlet" and cells - 1 in own:
            lifts.append((above, len(own) - 1, -_transposed(mass_a[-1]) @ self._upper))
        for side, cell, trace in ((below, 0, self._lower), (above, cells - 1, self._upper)):
            if side.kind == "neumann" and cell in own:
                lifts.append((side, cell - own.start, trace[None] / spacing))
        return lifts

    def add_boundary_load(self, tracer: int, t: float, load: Array, weight: float) -> float:
        """Adds what the boundary values contribute to du/dt, indexed [y, x, mode].

        Returns a bound on the change that they can make in a time `weight`.
        """
        change = 0.0
        for side, line, lift in self._lifts:
            if not side.values[tracer].is_zero:
                given = self._along_side(side, tracer, t)
                added = (lift @ given[..., None])[..., 0]
                self._turned(load)[line] += added
                change = max(
                    change,
                    abs(given if side.kind == "dirichlet" else weight * added).sum(axis=-1).max(),
                )
        return change

    def _along_side(self, side: Side, tracer: int, t: float) -> Array:
        """The modes of u, or of D du/dn, along the patch's part of a side."""
        mesh, patch, count = self._problem.mesh, self._patch, self._problem.basis.sample_points
        points = list(gauss_points(mesh, np.array(patch.x), np.array(patch.y), count))
        points[self.axis] = np.array((mesh.lower, mesh.upper)[side.end][self.axis])
        values = side.values[tracer](tuple(points), t)
        if side.kind == "neumann":
            values = values * checked_diffusivity(self._diffusivity, tuple(points), t)
        if mesh.dimension == 1:
            return values.reshape(1, 1)
        offsets, weights = gauss(count)
        return (values.reshape(-1, count) * weights) @ legendre(
            self._problem.method.degree, offsets
        )

    def add_flux_differences(self, padded: Array, rates: Array) -> float:
        """Adds each mean's rate of change to rates[y, x], leaving out the boundary values.

        `padded` has a layer of neighbours. Returns the rate at which mass comes in through sides.
        """
        u = self._turned(padded)
        u = u[:, 1:-1] if self._problem.mesh.dimension == 2 else u
        flux = np.einsum("abm,abm->ab", self._flux[0], u[:-1]) + np.einsum(
            "abm,abm->ab", self._flux[1], u[1:]
        )
        own, entering = self._patch.along(self.axis), 0.0
        if self._sides[0].kind == "dirichlet" and own.start == 0:
            flux[0] = (self._lower_flux[0] * u[1] + self._lower_flux[1] * u[2]).sum(axis=-1)
            entering -= flux[0].sum()
        if self._sides[1].kind == "dirichlet" and own.stop == self._problem.mesh.cells[self.axis]:
            entering += flux[-1].sum()
        self._turned(rates)[...] += flux[1:] - flux[:-1]
        return entering
