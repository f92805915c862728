"""CF times and calendars, as seconds on the run's clock."""

import re
import warnings
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from xarray import DataArray

from sldg_mpi.netcdf import units
from sldg_mpi.netcdf.axis import Axis, ascending
from sldg_mpi.netcdf.file import Unusable, attribute
from sldg_mpi.netcdf.frame import Frame, Instant
from sldg_mpi.netcdf.packing import numbers, precision

_REAL_CALENDARS = {"standard", "proleptic_gregorian", "julian"}


@dataclass(frozen=True)
class TimeScale:
    """What the numbers of a time coordinate mean."""

    unit: float
    """In seconds."""
    epoch: Any
    """A cftime date; None when the coordinate names none that can be read."""

    @classmethod
    def of(cls, coordinate: DataArray) -> "TimeScale | None":
        """None unless the coordinate is counted in a unit of fixed length."""
        unit, *since = re.split(r"(?i)\s+since\s+", attribute(coordinate, "units"), maxsplit=1)
        calendar = attribute(coordinate, "calendar").lower() or "standard"
        seconds = units.to_si(unit, units.DURATION)
        if seconds and seconds > 7 * units.DAY:
            in_month = calendar == "360_day" and unit.lower().startswith("month")
            seconds = 30 * units.DAY if in_month else None
        return cls(seconds, _date(since[0], calendar) if since else None) if seconds else None

    def value(self, text: str) -> float | None:
        """The number that stands for a date such as `2016-02-01T12:00`."""
        date = None if self.epoch is None else _date(text, self.epoch.calendar)
        return None if date is None else (date - self.epoch).total_seconds() / self.unit

    def label(self, value: float) -> str:
        try:
            return _rounded(self.epoch + timedelta(seconds=value * self.unit))
        except (TypeError, ValueError, OverflowError):
            return f"{value:.10g}"


def start_clock(coordinate: DataArray, frame: Frame) -> None:
    """Offer the time of a steady field's one record as t = 0."""
    scale, value = TimeScale.of(coordinate), numbers(coordinate).item()
    if frame.zero is None and scale and scale.epoch is not None and abs(value * scale.unit) < 1e13:
        frame.zero = Instant(value * scale.unit, scale.epoch)


def time_axis(coordinate: DataArray, frame: Frame, end: float, subject: str) -> Axis:
    """The records on the run's clock. They must cover the run from its start to `end`."""
    name, stated = str(coordinate.name), attribute(coordinate, "units")
    scale = TimeScale.of(coordinate)
    if scale is None and units.is_blank(stated):
        frame.warn(f"{subject}: {name} has no units, and is taken to be in seconds.")
        scale = TimeScale(1.0, None)
    if scale is None:
        raise Unusable(
            f"{name} has the units {stated!r}, which are no fixed length of time. Use seconds, "
            'minutes, hours or days, as in "hours since 2020-01-01".'
        )
    values = numbers(coordinate)
    order = ascending(name, values)
    values = values[order]
    first = Instant(values[0] * scale.unit, scale.epoch)
    times = (values - values[0]) * scale.unit + _reading(first, frame, subject)

    rounding = min(precision(coordinate, values) * scale.unit, 0.01 * (times[1] - times[0]))
    slack = rounding + 1e-9 * (times[-1] - times[0])
    if frame.start < times[0] - slack or end > times[-1] + slack:
        needed = f"t = {frame.start:.10g}" + (f" to {end:.10g}" if end > frame.start else "")
        raise Unusable(
            f"its {len(times)} records cover t = {times[0]:.10g} to {times[-1]:.10g} s ({name} = "
            f"{scale.label(values[0])} to {scale.label(values[-1])}), but the run needs {needed} "
            "s. Keep time.start and time.end within the records, or select one time to hold it."
        )
    return Axis(str(coordinate.dims[0]), times, order)


def _reading(instant: Instant, frame: Frame, subject: str) -> float:
    """What the run's clock reads at a field's first record."""
    zero = frame.zero = frame.zero or instant
    if zero.epoch is None and instant.epoch is None:
        return instant.seconds - zero.seconds
    if zero.epoch is None or instant.epoch is None:
        if zero.epoch is None:  # Later dated fields are then placed against this one.
            frame.zero = instant
        frame.warn(
            f"{subject}: only some of the case's files have dates, so this one's first record "
            "is taken to be at t = 0."
        )
        return 0.0
    epoch, calendars = instant.epoch, {instant.epoch.calendar, zero.epoch.calendar}
    if len(calendars) > 1:
        if not calendars <= _REAL_CALENDARS:
            raise Unusable(
                f"its calendar is {epoch.calendar}, but the run's clock was set by a file with the "
                f"{zero.epoch.calendar} calendar. Put both files on one calendar."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            epoch = epoch.change_calendar(zero.epoch.calendar, zero.epoch.has_year_zero)
    return (epoch - zero.epoch).total_seconds() + (instant.seconds - zero.seconds)


def _date(text: str, calendar: str) -> Any:
    import cftime

    # cftime drops an hour that has no minutes after it.
    text = re.sub(r"^(\d+-\d+-\d+[T ]\d\d?)(?=Z?$)", r"\1:00", " ".join(text.split()))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return cftime.num2date(0, f"seconds since {text}", calendar)
    except (ValueError, TypeError, OverflowError):
        return None


def _rounded(date: Any) -> str:
    return str((date + timedelta(microseconds=500_000)).replace(microsecond=0).isoformat())
