"""Reading rectangles of one variable from its file."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from xarray import DataArray, Dataset

from sldg_mpi.dg.arrays import Array, IntArray
from sldg_mpi.errors import RunError
from sldg_mpi.netcdf.axis import Axis
from sldg_mpi.netcdf.packing import samples


class Reader:
    """The file is open only during a read, so a case holds no handle and no lock."""

    def __init__(
        self,
        subject: str,
        path: Path,
        dataset: Dataset,
        variable: DataArray,
        axes: tuple[Axis, Axis, Axis],
        factor: float,
    ) -> None:
        """`variable` has only the dimensions of `axes`: x, y and time. `factor` gives SI units."""
        self.axes = axes
        self._subject = subject
        self._path = path.resolve()
        self._size = path.stat().st_size
        self._dataset = dataset
        self._variable = variable.drop_vars(list(variable.coords))
        self._factor = factor

    def read(self, records: Iterable[int], columns: range, rows: range) -> dict[int, Array]:
        """Each record's samples, indexed [y, x]; zero where they are missing."""
        x, y, time = self.axes
        x_runs, x_order = _runs(x.take(columns)[1])
        y_runs, y_order = _runs(y.take(rows)[1])
        found = {}
        try:
            if self._path.stat().st_size != self._size:
                raise OSError("its size has changed since the run began")
            with self._dataset:
                for record in records:
                    at = int(time.indices[record])
                    blocks = [[self._block(i, j, at) for i in x_runs] for j in y_runs]
                    found[record] = np.block(blocks)[np.ix_(y_order, x_order)]
        except (OSError, RuntimeError, LookupError, ValueError) as error:
            raise RunError(
                f"{self._subject}: reading {self._variable.name} failed "
                f"({getattr(error, 'strerror', None) or error}). Restore the file, and go on "
                "with --resume."
            ) from error
        return found

    def _block(self, columns: slice, rows: slice, record: int) -> Array:
        x, y, time = (axis.dimension for axis in self.axes)
        parts: dict[str | None, slice | int] = {x: columns, y: rows, time: record}
        block = self._variable.isel({name: part for name, part in parts.items() if name})
        values = samples(block) * self._factor
        return np.atleast_2d(values if block.dims[-1] == x else values.T)


def _runs(indices: IntArray) -> tuple[list[slice], IntArray]:
    """Slices that hold the indices, and where each index is among the joined slices."""
    distinct, order = np.unique(indices, return_inverse=True)
    runs = np.split(distinct, np.flatnonzero(np.diff(distinct) > 1) + 1)
    return [slice(int(run[0]), int(run[-1]) + 1) for run in runs], order
