"""The date of a run's t = 0, as a cftime date, for the time axis of an export."""

import warnings
from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sldg_mpi.case.faults import Faults
from sldg_mpi.case.files import Files
from sldg_mpi.case.reading.toml import load
from sldg_mpi.case.resolved import clock_zeros
from sldg_mpi.case.schema.data import ScalarData, VelocityData
from sldg_mpi.case.schema.table import Context, checked
from sldg_mpi.case.tables import read_tables
from sldg_mpi.errors import InputError
from sldg_mpi.model.land import Land
from sldg_mpi.output.geometry import LAND
from sldg_mpi.output.snapshot import Snapshot
from sldg_mpi.wording import KeyPath

if TYPE_CHECKING:
    from sldg_mpi.netcdf.frame import Instant

_VELOCITY = ("equation", "velocity")


def epoch_given(text: str, calendar_name: str) -> Any:
    from sldg_mpi.netcdf.dates import calendar_named, read_date

    if (calendar := calendar_named(calendar_name)) is None:
        raise InputError(
            f"--calendar {calendar_name}: expected standard, proleptic_gregorian, julian, noleap, "
            "all_leap or 360_day."
        )
    if (date := read_date(text, calendar)) is None:
        raise InputError(
            f"--epoch {text}: not a date of the {calendar} calendar. Write it as 2020-01-31T12:00."
        )
    return date


def epoch_of(snapshot: Snapshot, note: Callable[[str], None]) -> Any:
    """None if the run has no dates.

    A snapshot has the date only if it came from a series of files, and never the calendar, so the
    case's data is opened again.
    """
    case = load(snapshot.case)
    if not (data := dict(_gridded(case))):
        return None
    from sldg_mpi.netcdf.dates import read_date

    try:
        dates, fault = _first_dates(snapshot, case, data), ""
    except InputError:
        dates, fault = [], "The run's gridded data cannot be opened now"
    if len({date.isoformat() for date, _ in dates}) > 1:
        fault = "The run's gridded fields begin at different dates"
    first, file = dates[0] if dates else (None, None)
    # It wins, as the first files of a series may have gone since.
    (stored,) = clock_zeros(snapshot.case)
    if stored and (date := read_date(stored, first.calendar if first else "standard")):
        if first is None:
            note(f"{fault or 'Its data has no dates now'}, so the calendar is taken as standard.")
        return date
    if fault:
        note(f"{fault}, so the time axis has no dates. --epoch gives the date of t = 0.")
        return None
    if first:
        note(f"t = 0 is {first.isoformat()}, going by {file} as it is now.")
    return first


def _gridded(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """The tables that name a field's files."""
    if isinstance(value, dict) and isinstance(value.get("file"), str | list):
        yield path, value
    elif isinstance(value, dict | list):
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            if path or key in ("equation", "tracers", "potentials"):
                yield from _gridded(entry, (*path, key))


def _first_dates(
    snapshot: Snapshot, case: dict[str, Any], data: dict[KeyPath, Any]
) -> list[tuple[Any, Path]]:
    """The date at which each field begins, and its file; the velocity's alone, if it has one."""
    faults, has_land = Faults("The case"), LAND in snapshot.cell_data
    # The rest may hold Python functions, which a snapshot cannot keep.
    mesh = {key: value for key, value in case["mesh"].items() if key != "land"}
    bare = {"parameters": case.get("parameters", {}), "time": case["time"]}
    bare |= {"mesh": mesh | ({"land": 0} if has_land else {}), "equation": {"initial": 0}}
    faults.data = bare
    tables = read_tables(bare, Path(), faults)
    context, dates = Context(Path(), tables.scope, snapshot.mesh.dimension), []
    solid = snapshot.land().reshape(snapshot.mesh.whole.shape)
    for path in sorted(data, key=lambda path: path != _VELOCITY):
        files = _Clock(tables, tables.mesh.chart(), snapshot.periodic, faults)
        files.land = Land(snapshot.mesh, snapshot.periodic, solid) if has_land else None
        if path == _VELOCITY:
            if velocity := checked(VelocityData.read, data[path], path, context, faults):
                files.velocity(path, velocity)
        elif scalar := checked(ScalarData.read, data[path], path, context, faults):
            files.scalar(path, scalar)
        faults.raise_any()
        if files.zero and hasattr(files.zero.epoch, "isoformat"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Of years before 1, as in Julian day numbers.
                date = files.zero.epoch + timedelta(seconds=round(files.zero.seconds, 3))
            dates.append((date, files.zero.file))
            if path == _VELOCITY:
                break
    return dates


class _Clock(Files):
    @property
    def zero(self) -> "Instant | None":
        """The moment t = 0, going by the fields opened so far."""
        return self._frame.zero
