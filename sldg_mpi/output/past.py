"""The earlier velocities that a resumed run needs, where the solution drives the flow."""

import zlib
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

PAST = "solver-past"
"""The group. No tracer's name has a hyphen."""
PAST_SCALE = f"{PAST}/value"


def entry_name(number: int) -> str:
    return f"{PAST}/samples_{number}"


def past_attributes(times: Sequence[float]) -> dict[str, Any]:
    """Of the group."""
    values = np.array(times, "<f8")
    return {"times": values, "checksum": zlib.crc32(values.tobytes())}


def stored_past(file: h5py.File) -> list[tuple[float, h5py.Dataset]]:
    """Each time, with its samples. Raises ValueError or KeyError if it is damaged."""
    if PAST not in file:
        return []
    attributes = file[PAST].attrs
    times = [float(time) for time in attributes["times"]]
    if past_attributes(times)["checksum"] != attributes["checksum"]:
        raise ValueError("the checksum of its earlier times does not match")
    return [(time, file[entry_name(number)]) for number, time in enumerate(times)]
