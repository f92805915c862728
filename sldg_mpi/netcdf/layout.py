"""Giving every dimension of a variable its part: an axis of the mesh, time, or a fixed index."""

from collections.abc import Iterable
from dataclasses import dataclass

from xarray import DataArray, Dataset

from sldg_mpi.netcdf.clock import TimeScale
from sldg_mpi.netcdf.coordinates import (
    DIRECTIONS,
    GEOGRAPHIC,
    Coordinate,
    find_coordinates,
    kind_of,
)
from sldg_mpi.netcdf.curvilinear.sheet import Sheet
from sldg_mpi.netcdf.file import Unusable, outline, toml_key
from sldg_mpi.netcdf.frame import Frame
from sldg_mpi.netcdf.indices import positions
from sldg_mpi.netcdf.selection import Select, choices, literals, selected_indices
from sldg_mpi.netcdf.space import Component, find_space, with_lines_of


@dataclass(frozen=True)
class Layout:
    """Which dimensions of a variable are space, which is time, and which are held at an index."""

    space: tuple[Coordinate, ...]
    """One per axis of the mesh, unless there is a sheet."""
    sheet: Sheet | None
    time: DataArray | None
    """Of every record; a scalar when there is only one."""
    is_time_attached: bool
    """False for a lone time that the file holds without tying it to the variable."""
    fixed: dict[str, int]
    is_projected: bool
    """Whether its axes are lengths on a map, on which north need not be along y."""


def find_layout(
    dataset: Dataset,
    grid: Dataset | None,
    variable: DataArray,
    component: Component | None,
    select: Select,
    frame: Frame,
    notes: list[str],
) -> Layout:
    """`grid` is the case's grid file."""
    dataset = with_lines_of(grid, dataset)
    fixed = {str(name): 0 for name, size in variable.sizes.items() if size == 1}
    fixed |= selected_indices(dataset, variable, select)
    coordinates, curved = find_coordinates(dataset, variable)
    free = [one for one in coordinates if one.dimension not in fixed]
    placed = {one.dimension for one in free if one.kind in DIRECTIONS}
    counters = [one for one in free if one.kind == "index" and one.dimension not in placed]
    free += filter(None, (positions(dataset, one) for one in counters))

    found = find_space(dataset, grid, variable, component, fixed, free, curved, frame, notes)
    space, sheet = ((), found) if isinstance(found, Sheet) else (found, None)
    taken = {one.dimension for one in (sheet.axes if sheet else space)}
    time = _time([one for one in free if one.kind == "time" and one.dimension not in taken])
    taken |= {time.dimension} if time else set()
    for name in map(str, variable.dims):
        if name not in fixed and name not in taken:
            raise Unusable(_unselected(dataset, variable, name))
    is_projected = any(one.kind not in GEOGRAPHIC for one in space) and (
        bool(curved) or "grid_mapping" in variable.attrs
    )
    moments = time.values if time else _only_time(variable.isel(fixed).coords.values())
    is_attached = moments is not None
    if moments is None:
        small = (name for name, one in dataset.variables.items() if one.ndim < 2)
        moments = _only_time(_record(dataset[name], fixed) for name in small)
    return Layout(space, sheet, moments, is_attached, fixed, is_projected)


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
