"""Telling what each dimension of a variable is, from CF attributes or else from names."""

import re
from dataclasses import dataclass

import numpy as np
from xarray import DataArray, Dataset

from sldg_mpi.netcdf import units
from sldg_mpi.netcdf.clock import TimeScale
from sldg_mpi.netcdf.file import attribute, is_numeric
from sldg_mpi.netcdf.packing import numbers, precision

_SUFFIX = r"([a-z]?(_\w+)?|\d+)"  # Of staggered axes: xu, XG, x_rho, xt_ocean, lon1.
_NAMES = {
    "longitude": rf"(nav_|geo|x|[tu])?(lon|long|longitude){_SUFFIX}|glam[tuvf]",
    "latitude": rf"(nav_|geo|x|[tu])?(lat|latitude){_SUFFIX}|gphi[tuvf]",
    "x": rf"x{_SUFFIX}|xp1|easting|east",
    "y": rf"y{_SUFFIX}|yp1|northing|north",
    "time": r"t|\w*time\w*",
}
_STANDARD_NAMES = {
    "longitude": "longitude",
    "latitude": "latitude",
    "grid_longitude": "rotated",
    "grid_latitude": "rotated",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "time": "time",
}
GEOGRAPHIC = ("longitude", "latitude")
DIRECTIONS = {"x": 0, "longitude": 0, "y": 1, "latitude": 1}


@dataclass(frozen=True)
class Coordinate:
    """A coordinate variable of a file, and what it measures."""

    kind: str | None
    """x, y, longitude, latitude, rotated, time, or None for anything else."""
    values: DataArray
    """Along one dimension."""

    @property
    def name(self) -> str:
        return str(self.values.name)

    @property
    def dimension(self) -> str:
        return str(self.values.dims[0])

    @property
    def units(self) -> str:
        return attribute(self.values, "units")


def kind_of(variable: DataArray) -> str | None:
    if not is_numeric(variable):
        return None
    stated = attribute(variable, "units").lower()
    if re.fullmatch(r"deg(rees?)?[ _]?(e|east)", stated):
        return "longitude"
    if re.fullmatch(r"deg(rees?)?[ _]?(n|north)", stated):
        return "latitude"
    if " since " in stated or attribute(variable, "axis").upper() == "T":
        return "time"
    name = str(variable.name).lower()
    named = next((kind for kind, names in _NAMES.items() if re.fullmatch(names, name)), None)
    axis = {"X": "x", "Y": "y"}.get(attribute(variable, "axis").upper())
    kind = _STANDARD_NAMES.get(attribute(variable, "standard_name")) or named or axis
    if name in ("rlon", "rlat"):
        return "rotated"
    if kind in DIRECTIONS:
        direction = DIRECTIONS[axis or kind]
        in_degrees = stated.startswith("deg") or (
            kind in GEOGRAPHIC and units.to_si(stated, units.LENGTH) is None
        )
        return (GEOGRAPHIC if in_degrees else ("x", "y"))[direction]
    return kind or (
        "time" if variable.dims == (variable.name,) and TimeScale.of(variable) else None
    )


def find_coordinates(dataset: Dataset, variable: DataArray) -> tuple[list[Coordinate], list[str]]:
    """Candidates for the variable's axes, best first; and the names of its curvilinear ones."""
    found, curved = [], []
    for name, other in dataset.variables.items():
        if name == variable.name or other.ndim not in (1, 2):
            continue
        if not set(other.dims) <= set(variable.dims):
            continue
        candidate = dataset[name]
        kind = kind_of(candidate)
        if name not in dataset.coords and not _stands_in(candidate, kind):
            continue
        if other.ndim == 1:
            found.append(Coordinate(kind, candidate))
        elif kind in DIRECTIONS:
            line = _as_line(candidate)
            if line is None:
                curved.append(str(name))
            else:
                found.append(Coordinate(kind, line))
    found.sort(key=lambda one: (units.is_blank(one.units), one.name != one.dimension))
    return found, curved


def _stands_in(variable: DataArray, kind: str | None) -> bool:
    """Whether a variable that the file does not list as a coordinate is clearly one."""
    if kind in ("x", "y"):
        is_length = units.to_si(attribute(variable, "units"), units.LENGTH) is not None
        return is_length or str(variable.name).lower() == kind
    return kind is not None and (kind != "time" or TimeScale.of(variable) is not None)


def _as_line(variable: DataArray) -> DataArray | None:
    """A 2D coordinate as a 1D one, if it varies along one dimension only."""
    # The array may be huge, so only a lattice of its points is compared.
    sample = numbers(variable[tuple(slice(None, None, 1 + n // 32) for n in variable.shape)])
    if np.isnan(sample).any():
        return None
    changes = [np.ptp(sample, axis=axis).max() for axis in (0, 1)]
    across = int(np.argmin(changes))
    spacing = changes[1 - across] / variable.shape[1 - across]
    if changes[across] > max(2 * precision(variable, sample), 1e-3 * spacing):
        return None
    return variable.isel({variable.dims[across]: 0})
