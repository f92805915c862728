"""What the gridded fields of one case share: the domain, the local plane and the clock."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sldg_mpi.dg.mesh import Mesh


@dataclass(frozen=True)
class UnknownEpoch:
    """A date that cannot be read. Times that count from the same one can still be compared."""

    text: str
    calendar: str
    fault: str = field(compare=False)


@dataclass(frozen=True)
class Instant:
    """A moment as a file states it: so many seconds after an epoch."""

    seconds: float
    epoch: Any
    """A cftime date or an `UnknownEpoch`; None when the file's times are not dates."""
    file: Path


@dataclass
class Frame:
    """The case's space and time, onto which each file's coordinates are converted."""

    mesh: Mesh
    origin: tuple[float, float] | None
    """The longitude and latitude of x = y = 0."""
    start: float
    end: float
    periodic: tuple[bool, ...]
    warnings: list[str] = field(default_factory=list)
    zero: Instant | None = None
    """The moment t = 0; the first field opened that has a time settles it."""
    has_series: bool = False
    """Whether some field's files may come and go, and so move `zero`."""
    upward: dict[int, tuple[int, str]] = field(default_factory=dict)
    """For a vertical axis of the mesh: 1 if it points up or -1 if down, and who says so."""

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
