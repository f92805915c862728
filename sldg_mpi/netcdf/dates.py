"""Dates as CF, UDUNITS and ISO 8601 write them.

cftime does the calendars, but not the reading: it passes over whatever it does not understand.
"""

import re
import warnings
from datetime import timedelta
from typing import Any

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAYS = (
    r"(?P<year>[+-]?\d{1,7})-(?P<month>\d\d?)-(?P<day>\d\d?)(?!\d)",
    r"(?P<year>\d{4})[/. ](?P<month>\d\d?)[/. ](?P<day>\d\d?)(?!\d)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3})[- ](?P<year>\d{4})(?!\d)",
    r"(?P<year>\d{4})-(?P<month>[a-z]{3})-(?P<day>\d\d?)(?!\d)",
    r"(?P<year>\d{1,4})(-(?P<month>\d\d?))?$",
)
_CLOCKS = (
    r"(?P<hour>\d\d?)(:(?P<minute>\d\d?)(:(?P<second>\d\d?(\.\d*)?))?)?",
    r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(\.\d*)?)?",
)
_UTC = r"( ?\(?(z|utc?|gmt)\)?)?"
# An offset may lack its sign, but only after hours and minutes: `12 30` is no zone.
_ZONE = r"(( ?(?P<sign>[+-])|(?(minute) |(?!)))(?P<zone_hours>\d\d?)(:?(?P<zone_minutes>\d\d))?)?"
_CALENDARS = {
    # Leap seconds are not counted, so these two may be out by as many.
    **dict.fromkeys(("", "standard", "gregorian", "utc", "tai"), "standard"),
    **dict.fromkeys(("prolepticgregorian", "proleptic", "iso8601"), "proleptic_gregorian"),
    **dict.fromkeys(("noleap", "365day", "365days", "365"), "noleap"),
    **dict.fromkeys(("allleap", "366day", "366days", "366"), "all_leap"),
    **dict.fromkeys(("360day", "360days", "360"), "360_day"),
    "julian": "julian",
}


def calendar_named(name: str) -> str | None:
    """cftime's name for a calendar."""
    return _CALENDARS.get(re.sub(r"[\s_-]", "", name.lower()))


def read_date(text: str, calendar: str) -> Any:
    """A cftime date in UTC; None unless all of the text is understood, and the date exists."""
    import cftime

    text = " ".join(text.lower().split())
    # Once the zone is stated, a remark in brackets cannot be one.
    text = re.sub(r"(?<=utc|gmt) \([a-z ]+\)$", "", text)
    day = next((match for pattern in _DAYS if (match := re.match(pattern, text))), None)
    seconds = _time_of_day(text[day.end() :]) if day else None
    if day is None or seconds is None:
        return None
    month = day["month"] or "1"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of years before 1, as in Julian day numbers.
            return cftime.datetime(
                int(day["year"]),
                _MONTHS.index(month) + 1 if month.isalpha() else int(month),
                int(day.groupdict().get("day", 1)),
                calendar=calendar,
                has_year_zero=calendar not in ("standard", "julian"),
            ) + timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        return None


def _time_of_day(text: str) -> float | None:
    """The seconds from the day's midnight in UTC."""
    patterns = (f"( ?t ?|[ _:]|, )?({clock})?{_UTC}{_ZONE}{_UTC}" for clock in _CLOCKS)
    match = next((match for pattern in patterns if (match := re.fullmatch(pattern, text))), None)
    if match is None or text.startswith("-"):
        return None
    parts = match.groupdict()
    hour, minute, second, zone_hours, zone_minutes = (
        float(parts.get(name) or 0)
        for name in ("hour", "minute", "second", "zone_hours", "zone_minutes")
    )
    seconds = 3600 * hour + 60 * minute + second
    if seconds > 86400 or max(minute, zone_minutes) > 59 or second >= 61 or zone_hours > 14:
        return None
    return seconds - (3600 * zone_hours + 60 * zone_minutes) * (-1 if parts["sign"] == "-" else 1)
