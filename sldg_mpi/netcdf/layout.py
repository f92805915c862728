"""Giving every dimension of a variable its part: an axis of the mesh, time, or a fixed index."""

from collections.abc import Iterable
from dataclasses import dataclass

from xarray import DataArray, Dataset

from sldg_mpi.dg.mesh import AXES
from sldg_mpi.netcdf import units
from sldg_mpi.netcdf.clock import TimeScale
from sldg_mpi.netcdf.coordinates import (
    DIRECTIONS,
    GEOGRAPHIC,
    Coordinate,
    find_coordinates,
    kind_of,
)
from sldg_mpi.netcdf.file import Unusable, outline, toml_key, units_cure
from sldg_mpi.netcdf.frame import Frame
from sldg_mpi.netcdf.indices import positions
from sldg_mpi.netcdf.rotation import false_degrees
from sldg_mpi.netcdf.selection import Select, choices, literals, selected_indices

_REGRID = "Regrid it to 1D axes in metres, or in longitude and latitude, as `cdo remapbil` does."


@dataclass(frozen=True)
class Placement:
    """Which dimensions of a variable are space, which is time, and which are held at an index."""

    space: tuple[Coordinate, ...]
    """One per axis of the mesh."""
    time: DataArray | None
    """Of every record; a scalar when there is only one."""
    is_time_attached: bool
    """False for a lone time that the file holds without tying it to the variable."""
    fixed: dict[str, int]
    is_projected: bool
    """Whether its axes are lengths on a map, on which north need not be along y."""


def find_layout(dataset: Dataset, variable: DataArray, select: Select, frame: Frame) -> Placement:
    fixed = {str(name): 0 for name, size in variable.sizes.items() if size == 1}
    fixed |= selected_indices(dataset, variable, select)
    coordinates, curved = find_coordinates(dataset, variable)
    free = [one for one in coordinates if one.dimension not in fixed]
    placed = {one.dimension for one in free if one.kind in DIRECTIONS}
    counters = [one for one in free if one.kind == "index" and one.dimension not in placed]
    free += filter(None, (positions(dataset, one) for one in counters))

    space = _space(variable, free, curved, frame)
    if evidence := false_degrees(dataset, variable, space, curved, frame):
        raise Unusable(
            f"the axes of {outline(variable)} are not true longitude and latitude: {evidence}. "
            + _REGRID
        )
    taken = {one.dimension for one in space}
    time = _time([one for one in free if one.kind == "time" and one.dimension not in taken])
    taken |= {time.dimension} if time else set()
    for name in map(str, variable.dims):
        if name not in fixed and name not in taken:
            raise Unusable(_unselected(dataset, variable, name))
    is_projected = space[0].kind not in GEOGRAPHIC and (
        bool(curved) or "grid_mapping" in variable.attrs
    )
    moments = time.values if time else _only_time(variable.isel(fixed).coords.values())
    is_attached = moments is not None
    if moments is None:
        small = (name for name, one in dataset.variables.items() if one.ndim < 2)
        moments = _only_time(_record(dataset[name], fixed) for name in small)
    return Placement(space, moments, is_attached, fixed, is_projected)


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
    if rotated := [one.name for one in free if one.kind == "rotated"]:
        return (
            f"{outline(variable)} is on a rotated-pole grid ({', '.join(rotated)}), which is "
            f"curvilinear in longitude and latitude. {_REGRID}"
        )
    if curved:
        return (
            f"{outline(variable)} is on a curvilinear grid: its coordinates {', '.join(curved)} "
            f"vary along two dimensions. {_REGRID}"
        )
    placed = {DIRECTIONS[one.kind]: one for one in free if one.kind in DIRECTIONS}
    if len(placed) < 2 and (counters := [one for one in free if one.kind == "index"]):
        return (
            f"the axes of {outline(variable)} are grid indices, not positions "
            f"({', '.join(one.name for one in counters)}), and the file has no lengths to place "
            "them by. An even spacing serves as their unit. "
            + units_cure(counters[0].values, "4 km")
        )
    if len(placed) == 2:
        x, y = placed[0], placed[1]
        if x.dimension == y.dimension:
            return f"{outline(variable)} is on scattered points or an unstructured grid. {_REGRID}"
        return f"its axes {x.name} ({x.units}) and {y.name} ({y.units}) are of two kinds. {_REGRID}"
    if frame.mesh.dimension == 1 and (others := [one for one in free if one.kind is None]):
        stated = f"the units {others[0].units!r}" if others[0].units else "no units"
        return (
            f"{outline(variable)} has no x axis, and {others[0].name} cannot serve as one, since "
            f"it has {stated} and so is no known length. {units_cure(others[0].values, 'm')}"
        )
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
    return (
        f"{outline(variable)} needs one value of {name}, which has {values}. "
        f"Choose one, as in select = {{ {toml_key(name)} = {literals(coordinate)[0]} }}."
    )


def _time(times: list[Coordinate]) -> Coordinate | None:
    """A forecast's dates come before its lead times."""
    if not times or _has_epoch(times[0].values):
        return times[0] if times else None
    same = [one for one in times if one.dimension == times[0].dimension]
    dated = (one for one in same if _has_epoch(one.values) and not _is_reference(one.values))
    return next(dated, times[0])


def _only_time(candidates: Iterable[DataArray]) -> DataArray | None:
    times = [one for one in candidates if one.ndim == 0 and kind_of(one) == "time"]
    times = [one for one in times if not _is_reference(one)]
    return next(iter(sorted(times, key=lambda one: not _has_epoch(one))), None)


def _record(variable: DataArray, fixed: dict[str, int]) -> DataArray:
    return variable.isel(fixed, missing_dims="ignore").squeeze()


def _has_epoch(time: DataArray) -> bool:
    scale = TimeScale.of(time)
    return scale is not None and scale.epoch is not None


def _is_reference(time: DataArray) -> bool:
    return "reference" in f"{time.name} {time.attrs.get('standard_name')}"
