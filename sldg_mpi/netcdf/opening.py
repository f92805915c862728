"""From a case's `{ file, variable, select }` to a checked field. No field data is read here."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from xarray import DataArray, Dataset

from sldg_mpi.errors import InputError
from sldg_mpi.fields.field import Field
from sldg_mpi.netcdf import units
from sldg_mpi.netcdf.axis import ABSENT
from sldg_mpi.netcdf.clock import start_clock, time_axis
from sldg_mpi.netcdf.field import FileField, HeldField
from sldg_mpi.netcdf.file import Unusable, abridged, attribute, find_variable, open_file
from sldg_mpi.netcdf.frame import Frame
from sldg_mpi.netcdf.layout import find_layout
from sldg_mpi.netcdf.plane import space_axis
from sldg_mpi.netcdf.reader import Reader
from sldg_mpi.netcdf.selection import Select, selectable
from sldg_mpi.netcdf.stored import is_snapshot, open_stored

_UNITS = {
    "velocity": (units.SPEED, "m/s", "m/s, cm s-1, km/h or knots"),
    "diffusivity": (units.DIFFUSIVITY, "m2/s", "m2/s or cm2 s-1"),
}


def open_velocity(
    key: str, files: Sequence[Path], variables: Sequence[str], select: Select, frame: Frame
) -> tuple[Field, ...]:
    """One component per axis, each on its own axes. Call this first: it sets the clock."""
    # The components may name their dimensions differently, as with depthu and depthv.
    names: set[str] = set()
    for file, name in zip(files, variables, strict=True):
        with _opened(key, file) as dataset:
            names |= selectable(find_variable(dataset, name))
    fields = []
    for axis, (file, name) in enumerate(zip(files, variables, strict=True)):
        with _opened(key, file) as dataset:
            _require_known(select, names)
            reader = _reader(key, file, dataset, name, select, frame, "velocity")
            fields.append(FileField(f"{key}[{axis}]", reader))
    return tuple(fields)


def open_scalar(
    key: str,
    file: Path,
    variable: str,
    select: Select,
    frame: Frame,
    role: Literal["initial", "source", "diffusivity"],
) -> Field:
    with _opened(key, file) as dataset:
        if role != "initial" or not is_snapshot(dataset.attrs):
            _require_known(select, selectable(find_variable(dataset, variable)))
            field = FileField(key, _reader(key, file, dataset, variable, select, frame, role))
            is_held = role == "initial" and not field.is_steady
            return HeldField(field, frame.start) if is_held else field
        if select:
            raise Unusable("a snapshot holds one time and has nothing to select. Remove select.")
    return open_stored(key, file, variable, frame.mesh)


@contextmanager
def _opened(key: str, file: Path) -> Iterator[Dataset]:
    try:
        with open_file(file) as dataset:
            yield dataset
    except Unusable as problem:
        raise InputError(f"{key}: {file}: {problem}") from None
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{key}: {file}: it cannot be read ({error}). Check that it is whole and readable."
        ) from error


def _require_known(select: Select, names: set[str]) -> None:
    for name in select:
        if name not in names:
            raise Unusable(
                f"select names {name!r}, but the data has no such dimension. "
                f"It has: {abridged(sorted(names))}."
            )


def _reader(
    key: str, file: Path, dataset: Dataset, name: str, select: Select, frame: Frame, role: str
) -> Reader:
    subject = f"{key}: {file}"
    variable = find_variable(dataset, name)
    layout = find_layout(dataset, variable, select, frame)
    factor = _unit_factor(variable, role, frame, subject)
    x, *y = (space_axis(one, axis, frame, subject) for axis, one in enumerate(layout.space))
    time = ABSENT
    if layout.time is not None and layout.time.ndim:
        end = frame.start if role == "initial" else frame.end
        time = time_axis(layout.time, frame, end, subject)
    elif layout.time is not None:
        start_clock(layout.time, frame)

    meaning = attribute(variable, "standard_name")
    is_by_compass = "eastward" in meaning or "northw" in meaning
    if role == "velocity" and layout.is_projected and is_by_compass:
        frame.warn(
            f"{subject}: {name} is {meaning} on a projected grid, but is used as the component "
            "along the grid's axis. Rotate the velocity first, unless y points north."
        )
    axes = (x, y[0] if y else ABSENT, time)
    return Reader(subject, file, dataset, variable.isel(layout.fixed), axes, factor)


def _unit_factor(variable: DataArray, role: str, frame: Frame, subject: str) -> float:
    stated = attribute(variable, "units") or attribute(variable, "unit")
    if role not in _UNITS:  # The tracer's own unit is the user's affair.
        return units.to_per_second(stated) if role == "source" else 1.0
    dimension, default, examples = _UNITS[role]
    if units.is_blank(stated):
        frame.warn(f"{subject}: {variable.name} has no units, and is taken to be in {default}.")
        return 1.0
    factor = units.to_si(stated, dimension)
    if factor is None:
        raise Unusable(
            f"{variable.name} has the units {stated!r}, which are not known as those of a {role}. "
            f"Check the variable's name, or set its units attribute to one such as {examples}."
        )
    return factor
