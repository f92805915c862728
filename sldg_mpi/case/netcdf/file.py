"""Opening a NetCDF file, and turning what it stores into numbers."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sldg_mpi.dg.arrays import Array

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


class Unusable(Exception):
    """What is wrong with a file, and the cure. The caller adds the key and the file's name."""


def open_file(path: Path) -> Dataset:
    """The file, undecoded and unread. Once closed, it reopens itself when data is asked for."""
    # The NetCDF library would fetch a URL, so it is only ever given a file's absolute path.
    if not path.is_file():
        raise Unusable(
            "there is no such file. Give a local file, by a path relative to the case file; "
            "download remote data first."
        )
    import xarray

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern variables that we may never read.
            dataset = xarray.open_dataset(
                path.resolve(),
                engine="netcdf4",
                cache=False,
                mask_and_scale=False,
                decode_times=False,
                decode_timedelta=False,
            )
    except (OSError, RuntimeError, ValueError) as error:
        raise Unusable(
            f"it cannot be read as NetCDF 3 or 4 ({getattr(error, 'strerror', None) or error}). "
            "Check that it is whole and that no program is writing it; convert other formats."
        ) from error
    # The library makes up the missing part of a NetCDF 3 file without complaint.
    with path.open("rb") as stream:
        is_classic = stream.read(3) == b"CDF"
    if is_classic and (size := path.stat().st_size) < dataset.nbytes:
        dataset.close()
        raise Unusable(
            f"it is cut short: it has {size} bytes, and its variables need {dataset.nbytes}. "
            "Copy or download it again."
        )
    return dataset


def find_variable(dataset: Dataset, name: str) -> DataArray:
    if name not in dataset.variables:
        names = listing([str(other) for other in dataset.data_vars], most=40)
        raise Unusable(f"it has no variable {name!r}. Its variables are: {names}.")
    variable = dataset[name]
    if not is_numeric(variable):
        raise Unusable(f"{name} holds {variable.dtype} values. Name a variable of real numbers.")
    if variable.size == 0:
        raise Unusable(f"{outline(variable)} is empty. Give a file that holds at least one record.")
    return variable


def is_numeric(variable: DataArray) -> bool:
    return variable.dtype.kind in "iuf"


def attribute(variable: DataArray, name: str) -> str:
    return str(variable.attrs.get(name, "")).strip()


def numbers(variable: DataArray) -> Array:
    """The values, read and unpacked in double precision; NaN where they are missing.

    xarray's own decoding would keep the default fill value and values outside the valid range.
    """
    stored, attributes = variable.values, variable.attrs
    missing = np.isin(stored, _fill_values(variable))

    def unsigned(array: Any) -> Any:
        if array.dtype.kind == "i" and attribute(variable, "_Unsigned").lower() == "true":
            return array.astype(f"u{array.dtype.itemsize}")
        return array

    scale, offset = (
        float(np.ravel(attributes.get(name, default))[0])
        for name, default in (("scale_factor", 1), ("add_offset", 0))
    )
    values = unsigned(stored).astype(float) * scale + offset
    for bound, beyond in zip(_valid_range(variable), (np.less, np.greater), strict=True):
        if bound.dtype == stored.dtype:
            missing = missing | beyond(unsigned(stored), unsigned(bound))
        elif bound.dtype.kind == "f":  # In unpacked units, so rounding may have crossed it.
            rounding = abs(scale) if stored.dtype.kind in "iu" else 1e-6 * abs(bound)
            missing = missing | (beyond(values, bound) & (abs(values - bound) > rounding))
    return np.where(missing | ~np.isfinite(values), np.nan, values)


def _fill_values(variable: DataArray) -> Array:
    from netCDF4 import default_fillvals

    dtype = variable.dtype
    declared = [
        float(value) if isinstance(value, str) else value
        for name in ("_FillValue", "missing_value")
        for value in np.ravel(variable.attrs.get(name, []))
    ]
    # Records never written hold the default. Among packed integers it may also be a true value.
    if dtype.kind == "f" or (not declared and dtype.itemsize > 1):
        declared.append(default_fillvals[dtype.str[1:]])
    if dtype.kind != "f":
        return np.array(declared)
    with np.errstate(over="ignore"):  # Either the data or the attribute may be the single.
        return np.concatenate([np.array(declared, kind).astype(dtype) for kind in ("f4", "f8")])


def _valid_range(variable: DataArray) -> list[Array]:
    bounds = np.ravel(variable.attrs.get("valid_range", []))
    if len(bounds) == 2:
        return [np.asarray(bound) for bound in bounds]
    return [np.asarray(variable.attrs.get(name)) for name in ("valid_min", "valid_max")]


def precision(variable: DataArray, values: Array) -> float:
    """How far storage may have rounded a coordinate's values."""
    stored = variable.dtype if variable.dtype.kind == "f" else np.dtype(float)
    return float(np.finfo(stored).eps) * float(np.abs(values).max())


def outline(variable: DataArray) -> str:
    """Such as `u(time: 5, y: 51, x: 91)`."""
    sizes = ", ".join(f"{name}: {size}" for name, size in variable.sizes.items())
    return f"{variable.name}({sizes})"


def listing(items: Sequence[str], most: int = 20) -> str:
    if len(items) > most:
        return f"{', '.join(items[: most - 2])}, ..., {items[-1]} ({len(items)} in all)"
    return ", ".join(items) or "none"
