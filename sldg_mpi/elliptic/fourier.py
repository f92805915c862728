"""The exact inverse of a block circulant stage matrix: an FFT and a small solve per wave."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.basis import Basis, exponents
from sldg_mpi.elliptic.gradient import symbol
from sldg_mpi.jit.algebra import Complex
from sldg_mpi.jit.cholesky import SPARE_ROWS, ComplexVectors, factorise, row_start, substitute
from sldg_mpi.jit.kernel import kernel
from sldg_mpi.jit.lanes import count_from, gather, store_rows
from sldg_mpi.jit.loops import Vectors, loop
from sldg_mpi.jit.symbol import WIDTH, Memory
from sldg_mpi.jit.unroll import Lanes, Static, unrolled
from sldg_mpi.parallel.layout import Layout, even_cuts
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.transpose import Transpose


@unrolled
def _solve_waves(
    degree: int, across: Memory, up: Memory, spectrum: Memory, waves: Lanes
) -> list[Lanes]:
    """Factorising afresh each time is faster than reading stored inverses from memory."""
    builder, size = across.builder, len(exponents(degree))
    matrix = ComplexVectors(across).like(row_start(size + SPARE_ROWS))
    parts, own = Vectors(matrix.memory), Vectors(across)
    for part in loop(builder, 0, 2 * row_start(size)):
        parts[part] = own[part] + up[part]
    for part in loop(builder, 2 * row_start(size), 2 * row_start(size + SPARE_ROWS)):
        parts[part] = 0.0
    factorise(matrix, size)
    right = gather(spectrum, waves, 2 * size)
    solution = substitute(matrix, [Complex(*right[2 * m : 2 * m + 2]) for m in range(size)])
    return [part for value in solution for part in (value.real, value.imag)]


@kernel
def solve_spectrum(
    degree: Static, across: Array, up: Array, spectrum: Array, scratch: Array
) -> None:
    """In place on spectrum[ky, kx, real and imaginary part of each mode]."""
    rows, columns, parts = spectrum.shape
    for column in range(0, columns, WIDTH):
        for row in range(rows):
            waves = _solve_waves(
                degree, across[column // WIDTH], up[row], spectrum[row], count_from(column)
            )
            store_rows(scratch, 0, WIDTH, waves)
            for which in range(min(WIDTH, columns - column)):
                for part in range(parts):
                    spectrum[row, column + which, part] = scratch[part, which]


class Spectra:
    """Distributed transforms: patches to whole rows for x, and then to whole columns for y."""

    def __init__(self, partition: Partition) -> None:
        team, (columns, rows) = partition.team, partition.mesh.cells
        waves, row_cuts = columns // 2 + 1, even_cuts(rows, team.size)
        by_columns = Layout(even_cuts(waves, team.size), np.array([0, rows]))
        self._to_rows = Transpose(team, partition.layout, Layout(np.array([0, columns]), row_cuts))
        self._to_columns = Transpose(team, Layout(np.array([0, waves]), row_cuts), by_columns)
        self._columns, self.waves = columns, by_columns.patch(team.rank)

    def forward(self, values: Array) -> Any:
        spectrum = self._to_columns.forward(fft.rfft(self._to_rows.forward(values), axis=1))
        return np.ascontiguousarray(fft.fft(spectrum, axis=0, overwrite_x=True))

    def backward(self, spectrum: Any) -> Array:
        spectrum = self._to_columns.backward(fft.ifft(spectrum, axis=0, overwrite_x=True))
        return self._to_rows.backward(fft.irfft(spectrum, self._columns, axis=1, overwrite_x=True))


class FourierPreconditioner:
    """The context of a PETSc shell preconditioner."""

    def __init__(
        self, partition: Partition, basis: Basis, diagonal: float, numbers: Sequence[float]
    ) -> None:
        """The matrix is diagonal * I + the sum of numbers[axis] times that axis's unit operator."""
        self._spectra, self._team = Spectra(partition), partition.team
        self._degree, self._shape = Static(basis.degree), (*partition.patch.shape, basis.size)
        waves, (columns, rows) = self._spectra.waves, partition.mesh.cells
        padded = waves.x.start + np.arange(-(-len(waves.x) // WIDTH) * WIDTH)
        across = numbers[0] * symbol(basis, 0, 2 * np.pi * padded / columns)
        up = numbers[1] * symbol(basis, 1, 2 * np.pi * np.arange(rows) / rows) + diagonal * np.eye(
            basis.size
        )
        lower = (slice(None), *np.tril_indices(basis.size))
        across, up = (np.ascontiguousarray(blocks[lower]) for blocks in (across, up))
        parts = 2 * row_start(basis.size)
        self._across = np.ascontiguousarray(
            across.view(float).reshape(-1, WIDTH, parts).swapaxes(1, 2)
        )
        self._up = up.view(float).reshape(rows, parts)
        self._scratch = np.empty((2 * basis.size, WIDTH))
        self._last: tuple[Array, Array] | None = None

    def apply(self, preconditioner: Any, right: Any, result: Any) -> None:
        values = right.array_r
        scale = self._multiple_of_last(values)
        if self._last is not None and scale is not None:
            np.multiply(self._last[1], scale, out=result.array)
            self._last = None
            return
        spectrum = self._spectra.forward(values.reshape(self._shape))
        solve_spectrum(self._degree, self._across, self._up, spectrum.view(float), self._scratch)
        self._last = values.copy(), self._spectra.backward(spectrum).ravel()
        result.array[:] = self._last[1]

    def _multiple_of_last(self, values: Array) -> float | None:
        """After one iteration GMRES asks again for a multiple of the same vector."""
        if self._last is None:
            return None
        last = self._last[0]
        product, length = self._team.sum([values @ last, last @ last])
        scale = product / max(length, 1e-300)
        last *= -scale
        last += values
        miss = self._team.sum(last @ last)
        return float(scale) if miss < 1e-28 * scale**2 * length else None
