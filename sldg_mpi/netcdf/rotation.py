"""Finding out axes that are labelled as longitude and latitude, but are not the true ones."""

import re
from collections.abc import Sequence

import numpy as np
from xarray import DataArray, Dataset

from sldg_mpi.netcdf.coordinates import GEOGRAPHIC, Coordinate, kind_of
from sldg_mpi.netcdf.file import attribute
from sldg_mpi.netcdf.frame import Frame
from sldg_mpi.netcdf.packing import numbers


def false_degrees(
    dataset: Dataset,
    variable: DataArray,
    space: Sequence[Coordinate],
    curved: Sequence[str],
    frame: Frame,
) -> str:
    """What shows the axes to be other than they are labelled; empty if nothing does."""
    if space[0].kind not in GEOGRAPHIC:
        return ""
    mappings = re.findall(r"[^\s:]+", attribute(variable, "grid_mapping"))
    if not mappings and not attribute(space[0].values, "standard_name"):
        mappings = [str(name) for name, one in dataset.variables.items() if one.size == 1]
    for name in mappings:
        if name in dataset.variables and _is_rotated(dataset.variables[name].attrs):
            return f"its grid mapping, {name}, is that of a rotated-pole grid"
    if len(space) == 2:
        for name in curved:
            if _differs(dataset[name], space, frame):
                return f"they differ from {name}, so the grid is a curvilinear or rotated-pole one"
    return ""


def _is_rotated(attributes: dict) -> bool:
    if not str(attributes.get("grid_mapping_name")).startswith("rotated_"):
        return False
    latitude, longitude, turn = (
        np.ravel(attributes.get(name, 0))[0]
        for name in (
            "grid_north_pole_latitude",
            "grid_north_pole_longitude",
            "north_pole_grid_longitude",
        )
    )
    return not (latitude == 90 and longitude in (180, -180) and turn == 0)


def _differs(true: DataArray, space: Sequence[Coordinate], frame: Frame) -> bool:
    """A tripolar grid is true to its labels except near the pole, so the domain's rows decide."""
    axis = next((one for one in space if one.kind == kind_of(true)), None)
    if axis is None or set(true.dims) != {one.dimension for one in space}:
        return False
    longitudes, latitudes = (numbers(one.values) for one in space)
    rows = np.zeros(0, dtype=int)
    if frame.is_on_globe:
        south, north = frame.to_degrees(tuple(np.array(frame.ranges)))[1]
        rows = np.flatnonzero((south <= latitudes) & (latitudes <= north))
    is_in_domain = len(rows) > 0
    rows = rows if is_in_domain else np.arange(len(latitudes))
    # The array may be huge, so only a lattice of its points is compared.
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, 16).astype(int))]
    columns = slice(None, None, 1 + len(longitudes) // 32)
    dimensions = (space[1].dimension, space[0].dimension)
    sample = numbers(
        true.isel({dimensions[0]: rows, dimensions[1]: columns}).transpose(*dimensions)
    )
    labels = longitudes[columns] if axis is space[0] else latitudes[rows, None]
    spacing = _apart(np.diff(numbers(axis.values))).max()
    is_off = _apart(sample - labels) > spacing
    return bool(is_off.any() if is_in_domain else is_off.mean() > 0.5)


def _apart(degrees: np.ndarray) -> np.ndarray:
    return abs((degrees + 180) % 360 - 180)
