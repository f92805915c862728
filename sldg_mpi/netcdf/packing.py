"""From what a file stores to numbers: packing, fill values and the valid range.

xarray's own decoding would keep the library's default fill value and values outside the valid
range, and would unpack in single precision.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from xarray import DataArray

from sldg_mpi.dg.arrays import Array, BoolArray
from sldg_mpi.netcdf.file import attribute


def numbers(coordinate: DataArray) -> Array:
    """A coordinate's values; NaN where missing. Its valid range is too often stale to be used."""
    return _unpacked(coordinate, coordinate.values)


def samples(variable: DataArray) -> Array:
    """A field's values; zero where missing or outside the valid range."""
    stored = variable.values
    values = _unpacked(variable, stored)
    bounds = _numeric(variable, "valid_range")
    lower, upper = (_numeric(variable, name) for name in ("valid_min", "valid_max"))
    below = _beyond(variable, stored, values, np.less, bounds[:1] or lower)
    above = _beyond(variable, stored, values, np.greater, bounds[1:] or upper)
    return np.where(np.isnan(values) | below | above, 0.0, values)


def precision(coordinate: DataArray, values: Array) -> float:
    """How far storage may have rounded a coordinate's values."""
    stored = coordinate.dtype if coordinate.dtype.kind == "f" else np.dtype(float)
    return float(np.finfo(stored).eps) * float(np.abs(values).max())


def _unpacked(variable: DataArray, stored: Any) -> Array:
    offset = float(next(iter(_numeric(variable, "add_offset")), 0))
    values = _unsigned(variable, stored).astype(float) * _scale(variable) + offset
    return np.where(np.isin(stored, _fill_values(variable)) | np.isinf(values), np.nan, values)


def _scale(variable: DataArray) -> float:
    return float(next(iter(_numeric(variable, "scale_factor")), 1))


def _unsigned(variable: DataArray, stored: Any) -> Any:
    if stored.dtype.kind == "i" and attribute(variable, "_Unsigned").lower() == "true":
        return stored.astype(f"u{stored.dtype.itemsize}")
    return stored


def _fill_values(variable: DataArray) -> Array:
    from netCDF4 import default_fillvals

    dtype = variable.dtype
    fills = _numeric(variable, "_FillValue") + _numeric(variable, "missing_value")
    # A record that was never written holds the library's default fill value. For integers that
    # number may be real data, so it counts only if the file names no fill value, and not for bytes.
    if dtype.kind == "f" or (not fills and dtype.itemsize > 1):
        fills.append(default_fillvals[dtype.str[1:]])
    if dtype.kind != "f":
        return np.array(fills)
    with np.errstate(over="ignore"):  # The data and the attribute may differ in precision.
        return np.concatenate([np.array(fills, kind).astype(dtype) for kind in ("f4", "f8")])


def _beyond(
    variable: DataArray, stored: Any, values: Array, test: np.ufunc, bound: list[Any]
) -> BoolArray | bool:
    if bound and bound[0].dtype == stored.dtype:
        return test(_unsigned(variable, stored), _unsigned(variable, bound[0]))
    if bound and bound[0].dtype.kind == "f":
        # The bound is in unpacked units. Packing may have rounded a valid value to just beyond it.
        rounding = 1e-6 * bound[0] if stored.dtype.kind == "f" else _scale(variable)
        return test(values, bound[0]) & (abs(values - bound[0]) > abs(rounding))
    return False


def _numeric(variable: DataArray, name: str) -> list[Any]:
    """An attribute's numbers, in their own type. Some files give them as text."""
    found = []
    for value in np.ravel(variable.attrs.get(name, [])):
        with suppress(ValueError):
            found.append(np.float64(value) if isinstance(value, str) else value)
    return found
