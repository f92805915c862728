"""Unit strings as models write them: `m s-1`, `cm/sec`, `meter2 second-1`, `m s**-1`, `knots`."""

import re
import unicodedata
from typing import NamedTuple


class Dimension(NamedTuple):
    """A physical dimension, as powers of length and time: a speed is (1, -1)."""

    length: int
    time: int


LENGTH, DURATION = Dimension(1, 0), Dimension(0, 1)
SPEED, DIFFUSIVITY = Dimension(1, -1), Dimension(2, -1)

DAY = 86400.0
_SIZES = {
    LENGTH: {
        "m meter metre": 1.0,
        "km kilometer kilometre": 1e3,
        "cm centimeter centimetre": 1e-2,
        "mm millimeter millimetre": 1e-3,
        "um μm micrometer micrometre micron": 1e-6,
        "ft foot feet": 0.3048,
    },
    DURATION: {
        "s sec second": 1.0,
        "ms msec millisecond": 1e-3,
        "us μs microsecond": 1e-6,
        "ns nanosecond": 1e-9,
        "min minute": 60.0,
        "h hr hour": 3600.0,
        "d day": DAY,
        "week": 7 * DAY,
        "month": 365.25 * DAY / 12,
        "yr year": 365.25 * DAY,
    },
    SPEED: {"kt kn knot": 1852 / 3600, "mph": 0.44704, "kph kmh": 1 / 3.6},
}
_WORDS = {
    word: (size, dimension)
    for dimension, sizes in _SIZES.items()
    for words, size in sizes.items()
    for word in words.split()
}
_TOKEN = re.compile(
    r"(?P<word>[^\W\d_]+)(?:\^?(?P<power>[+-]?\d)(?!\d))?"
    r"|(?P<number>10\^[+-]?\d\d?|\d{1,9}(?:\.\d+)?(?:[eE][+-]?\d\d?)?)"
    r"|[^\s.*·_]"
)


def is_blank(units: str) -> bool:
    return units.strip().lower() in ("", "1", "-", "none", "dimensionless", "nondimensional")


def to_si(units: str, dimension: Dimension) -> float | None:
    """The factor to metres and seconds; None unless the units are known and of that dimension."""
    if dimension == SPEED:  # In a speed, `ms-1` means m/s, not per millisecond.
        units = re.sub(r"^([ck]?m)(?=[sh](\^|\*\*)?-1$)", r"\1 ", units.strip())
    factor, length, time = 1.0, 0, 0
    for size, kind, power in _factors(units):
        if not 1e-30 < size < 1e30:
            return None
        factor *= size**power
        length += kind.length * power
        time += kind.time * power
    return factor if (length, time) == dimension and 1e-30 < factor < 1e30 else None


def to_per_second(units: str) -> float:
    """The factor that makes a rate of anything, such as `mg m-3 day-1`, a rate per second."""
    for size, kind, power in reversed(_factors(units)):
        if kind == DURATION and power == -1:
            return 1 / size
    return 1.0


def _factors(units: str) -> list[tuple[float, Dimension, int]]:
    """The size, dimension and power of each factor. An unknown one has size 0."""
    text = unicodedata.normalize("NFKC", units).replace("\N{MINUS SIGN}", "-").replace("**", "^")
    text = re.sub(r"\^[({]([+-]?\d+)[)}]", r"^\1", text.lower() if text.isupper() else text)
    factors = []
    groups, sign = [1], 1
    for token in _TOKEN.finditer(text):
        if token[0].lower() in ("/", "per"):
            sign = -groups[-1]
            continue
        if token[0] == "(":
            groups.append(sign)
        elif token[0] == ")" and len(groups) > 1:
            groups.pop()
        elif token["number"]:
            factors.append((float(token[0].replace("10^", "1e")), Dimension(0, 0), sign))
        else:
            factors.append((*_look_up(token["word"] or ""), sign * int(token["power"] or 1)))
        sign = groups[-1]
    return factors


def _look_up(word: str) -> tuple[float, Dimension]:
    if len(word) > 2:  # Symbols keep their case, and have no plural.
        word = word.lower().removesuffix("s")
    return _WORDS.get(word, (0.0, Dimension(0, 0)))
