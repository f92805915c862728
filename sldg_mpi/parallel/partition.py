"""The DMDA that shares the mesh among the ranks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from sldg_mpi.dg.arrays import Array, BoolArray
from sldg_mpi.dg.mesh import Mesh
from sldg_mpi.parallel.layout import choose_layout
from sldg_mpi.parallel.team import Team


class Partition:
    """This rank's patch of the mesh, and the exchange of cells with the neighbouring ranks."""

    def __init__(self, mesh: Mesh, periodic: Sequence[bool], team: Team) -> None:
        self.mesh, self.periodic, self.team = mesh, tuple(periodic), team
        self.layout = choose_layout(mesh, team.size)
        self.patch = self.layout.patch(team.rank)
        self._dmdas: dict[int, tuple[Any, Any, Any]] = {}

    def dmda(self, components: int) -> Any:
        return self._with_vectors(components)[0]

    def _with_vectors(self, components: int) -> tuple[Any, Any, Any]:
        if components not in self._dmdas:
            dimension, kinds = self.mesh.dimension, PETSc.DM.BoundaryType
            cuts = (self.layout.x_cuts, self.layout.y_cuts)[:dimension]
            dmda = PETSc.DMDA().create(
                dim=dimension,
                dof=components,
                sizes=self.mesh.cells,
                proc_sizes=self.layout.grid[:dimension],
                ownership_ranges=[np.diff(axis).tolist() for axis in cuts],
                boundary_type=[kinds.PERIODIC if p else kinds.GHOSTED for p in self.periodic],
                stencil_type=PETSc.DMDA.StencilType.BOX,
                stencil_width=1,
                comm=self.team.comm,
            )
            self._dmdas[components] = dmda, dmda.createGlobalVec(), dmda.createLocalVec()
        return self._dmdas[components]

    def has_neighbour(self, dx: int, dy: int) -> BoolArray:
        """[y, x]: whether a cell of the mesh lies at that offset from each of the patch's."""
        x, y = np.array(self.patch.x) + dx, np.array(self.patch.y)[:, None] + dy
        rows, columns = self.mesh.whole.shape
        x, y = x % columns if self.periodic[0] else x, y % rows if self.periodic[-1] else y
        return self.mesh.whole.holds(x, y)

    def with_neighbours(self, values: Array) -> Array:
        """values[y, x, component] with one more cell all round: zeros past a non-periodic side.

        In 1D no rows are added. The result is overwritten by the next call.
        """
        rows, columns, components = values.shape
        dmda, owned, ghosted = self._with_vectors(components)
        owned.array[:] = values.ravel()
        dmda.globalToLocal(owned, ghosted)
        return ghosted.array_r.reshape(
            rows + 2 * (self.mesh.dimension - 1), columns + 2, components
        )

    def differences(self, values: Array) -> list[tuple[Array, Array]]:
        """Along each axis, values[y, x, component] less the cell before, and the next less it.

        At the end of an axis that is not periodic, the one that exists stands for both.
        """
        around, pairs = self.with_neighbours(values), []
        for axis in range(self.mesh.dimension):
            line = around.swapaxes(0, 1 - axis)
            steps = np.diff(line[:, 1:-1] if self.mesh.dimension == 2 else line, axis=0)
            for end, inner in ((0, 1), (-1, -2)):
                if not self.periodic[axis] and self.mesh.touches(self.patch, axis, -end):
                    steps[end] = steps[inner] * (self.mesh.cells[axis] > 1)
            pairs.append((steps[:-1].swapaxes(0, 1 - axis), steps[1:].swapaxes(0, 1 - axis)))
        return pairs

    def where_greatest(self, values: Array) -> tuple[float, float]:
        """The centre, in cells, of the cell with the greatest of values[y, x] on any rank."""
        row, column = np.unravel_index(values.argmax(), values.shape)
        here = float(self.patch.x.start + column + 0.5), float(self.patch.y.start + row + 0.5)
        is_greatest = values.max() == self.team.max(values.max())
        return self.team.first_of(here if is_greatest else None) or here

    def close(self) -> None:
        for objects in self._dmdas.values():
            for item in reversed(objects):
                item.destroy()
        self._dmdas.clear()
