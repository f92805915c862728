"""Giving every dimension of a variable its part: an axis of the mesh, time, or a fixed index."""

import re
from dataclasses import dataclass

from xarray import DataArray, Dataset

from sldg_mpi.dg.mesh import AXES
from sldg_mpi.netcdf import units
from sldg_mpi.netcdf.coordinates import (
    DIRECTIONS,
    GEOGRAPHIC,
    Coordinate,
    find_coordinates,
    kind_of,
)
from sldg_mpi.netcdf.file import Unusable, outline
from sldg_mpi.netcdf.frame import Frame
from sldg_mpi.netcdf.selection import Select, choices, literals, selected_indices


@dataclass(frozen=True)
class Placement:
    """Which dimensions of a variable are space, which is time, and which are held at an index."""

    space: tuple[Coordinate, ...]
    """One per axis of the mesh."""
    time: DataArray | None
    """Of every record; a scalar when there is only one."""
    fixed: dict[str, int]
    is_projected: bool
    """Whether its axes are lengths on a map, on which north need not be along y."""


def find_layout(dataset: Dataset, variable: DataArray, select: Select, frame: Frame) -> Placement:
    fixed = {str(name): 0 for name, size in variable.sizes.items() if size == 1}
    fixed |= selected_indices(dataset, variable, select)
    coordinates, curved = find_coordinates(dataset, variable)
    free = [one for one in coordinates if one.dimension not in fixed]

    space = _space(variable, free, curved, frame)
    taken = {one.dimension for one in space}
    time = next((one for one in free if one.kind == "time" and one.dimension not in taken), None)
    taken |= {time.dimension} if time else set()
    for name in map(str, variable.dims):
        if name not in fixed and name not in taken:
            raise Unusable(_unselected(dataset, variable, name))
    is_projected = space[0].kind not in GEOGRAPHIC and (
        bool(curved) or "grid_mapping" in variable.attrs
    )
    moments = time.values if time else _only_time(variable.isel(fixed))
    return Placement(space, moments, fixed, is_projected)


def _space(
    variable: DataArray, free: list[Coordinate], curved: list[str], frame: Frame
) -> tuple[Coordinate, ...]:
    # On a curvilinear grid, a 1D coordinate with no units numbers the columns or rows: it is not a
    # position, and must not be taken for metres.
    if curved:
        free = [one for one in free if one.kind in GEOGRAPHIC or not units.is_blank(one.units)]
    # A file may offer both lengths and degrees: mesh.origin says which are meant.
    systems = [("x", "y"), GEOGRAPHIC][:: 1 if frame.origin is None else -1]
    options = [
        [next((one for one in free if one.kind == kind), None) for kind in kinds]
        for kinds in systems
    ]
    options.sort(key=lambda pair: any(one and units.is_blank(one.units) for one in pair))
    for x, y in options:
        if frame.mesh.dimension == 1 and (only := x or y):
            return (only,)
        if x and y and x.dimension != y.dimension:
            return x, y
    if frame.mesh.dimension == 1:  # Along a river, or down a column.
        for one in free:
            if units.to_si(one.units, units.LENGTH):
                return (one,)
    raise Unusable(_no_axes(variable, free, curved, frame))


def _no_axes(variable: DataArray, free: list[Coordinate], curved: list[str], frame: Frame) -> str:
    cure = "Regrid it to 1D axes in metres, or in longitude and latitude, as `cdo remapbil` does."
    if rotated := [one.name for one in free if one.kind == "rotated"]:
        return (
            f"{outline(variable)} is on a rotated-pole grid ({', '.join(rotated)}), which is "
            f"curvilinear in longitude and latitude. {cure}"
        )
    if curved:
        return (
            f"{outline(variable)} is on a curvilinear grid: its coordinates {', '.join(curved)} "
            f"vary along two dimensions. {cure}"
        )
    placed = {DIRECTIONS[one.kind]: one for one in free if one.kind in DIRECTIONS}
    if len(placed) == 2:
        x, y = placed[0], placed[1]
        if x.dimension == y.dimension:
            return f"{outline(variable)} is on scattered points or an unstructured grid. {cure}"
        return f"its axes {x.name} ({x.units}) and {y.name} ({y.units}) are of two kinds. {cure}"
    lacking = [name for axis, name in enumerate(AXES[: frame.mesh.dimension]) if axis not in placed]
    return (
        f"the mesh is {frame.mesh.dimension}D, but {outline(variable)} has no "
        f"{' or '.join(lacking)} axis. An axis needs two or more samples, must not be in select, "
        'and has a coordinate variable named x, y, lon or lat, or marked axis = "X" or "Y".'
    )


def _unselected(dataset: Dataset, variable: DataArray, name: str) -> str:
    coordinate = dataset[name]
    values = choices(coordinate)
    if name not in dataset.variables:
        values = f"no coordinate variable, so it is counted {values}"
    key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
    return (
        f"{outline(variable)} needs one value of {name}, which has {values}. "
        f"Choose one, as in select = {{ {key} = {literals(coordinate)[0]} }}."
    )


def _only_time(record: DataArray) -> DataArray | None:
    times = [
        one
        for one in record.coords.values()
        if one.ndim == 0
        and kind_of(one) == "time"
        and "reference" not in f"{one.name} {one.attrs.get('standard_name')}"
    ]
    return times[0] if times else None
