"""The time in a source's units. The rest is the tracer's own unit, and is left alone."""

import re
from typing import NamedTuple

from sldg_mpi.netcdf.factors import Factor, factors
from sldg_mpi.netcdf.units import DURATION, LENGTH, look_up

# Chlorophyll a and arbitrary units have nothing to do with years.
_NO_YEAR = re.compile(r"(?i)(?<=chl)[ _.-]+a\b|(?<=chlorophyll)[ _-]+a\b|\ba\.u\b")
# What an amount is commonly divided by. Any other divisor may be a time that we do not know.
_NO_TIME = re.compile(
    r"(?i)([kdcmuμnp]|kilo|milli|micro|nano)?(g|gram|mol|mole|l|liter|litre)s?"
    r"|(t|ton|tonne|lb|ha|hectare|acre|cc|gal|gallon|(grid)?(cell|box)|grid|pixel|ind|individual)s?"
    r"|k|pa|hpa|d?bar|sr|deg|degree|cubic|square|sq|unit|area|volume|mass|person|capita"
)
_HINTS_AT_TIME = re.compile(
    r"(?i).*(daily|annual|annum|sec(ond)?s?$|minute|hour|day|week|month|year|yr).*|[a-z]{1,2}p[dhy]"
)


class Rate(NamedTuple):
    """How a source's values become rates per second."""

    factor: float
    doubt: str = ""
    """What had to be assumed, if anything."""


def per_second(units: str) -> Rate:
    """For a rate of anything, such as `mg C m-3 day-1`. Raises ValueError with the reason."""
    found = factors(_NO_YEAR.sub("", units))
    if any(one.base in ("(", ")") for one in found):
        raise ValueError("in which a bracket has no partner")
    places = _divisors(found)
    if not places:
        _require_timeless(found)
        return Rate(1.0, "have no time in them, so its values are taken as per second")
    # In `m s-1 day-1` the first time belongs to the tracer.
    last = found[places[-1]]
    is_plain = len({_seconds(found[place]) for place in places}) == 1
    seconds = _seconds(last) * _count(found, places[-1])
    if not 1e-30 < seconds < 1e30:
        raise ValueError("whose time has no length")
    if last.base == "ms":  # Some write metres per second so.
        return Rate(1 / seconds, "are taken as a rate per millisecond")
    return Rate(1 / seconds, "" if is_plain else f"are taken as a rate per {last.base}")


def _seconds(factor: Factor) -> float:
    """Zero unless it is a time."""
    size, dimension = look_up(factor.base)
    return size if dimension == DURATION else 0.0


def _divisors(found: list[Factor]) -> list[int]:
    """The places of the times that divide. A time in capitals is put in small letters."""
    if places := [i for i, one in enumerate(found) if one.power < 0 and _seconds(one)]:
        return places
    if not found or not isinstance(word := found[-1].base, str):
        return []
    # Elsewhere, S and H are sulphur and hydrogen.
    if found[-1].power < 0 and word.lower() in ("s", "h", "hr", "d", "wk", "mo", "y", "yr"):
        found[-1] = found[-1]._replace(base=word.lower())
    # Strictly, `kg/m2 day` multiplies by the day. No one means that.
    divides = found[-1].power < 0 or found[-1].after_slash
    return [len(found) - 1] if divides and _seconds(found[-1]) else []


def _count(found: list[Factor], place: int) -> float:
    """The 3 of `mm/3h`, `mm (3 h)-1` or `mm 3h-1`. That of `1e-3 day-1` is the tracer's."""
    before = found[place - 1]
    if place and not isinstance(before.base, str) and (before.power < 0 or found[place].is_joined):
        return before.base
    return 1.0


def _require_timeless(found: list[Factor]) -> None:
    for one in found:
        if not isinstance(one.base, str) or look_up(one.base)[1] == LENGTH:
            continue
        if _seconds(one) not in (0, 1) or (
            not _seconds(one) and _HINTS_AT_TIME.fullmatch(one.base)
        ):
            raise ValueError(f"which do not plainly divide by the time in {one.base!r}")
        is_last_divisor = one.after_slash and one is found[-1] and len(one.base) > 2
        if (one.power < 0 or is_last_divisor) and not (
            _NO_TIME.fullmatch(one.base) or _seconds(one)
        ):
            raise ValueError(f"in which {one.base!r} is no known unit of time")
