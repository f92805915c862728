"""The tables that name gridded data."""

import datetime
import os
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from sldg_mpi.case.schema.table import Context, Table
from sldg_mpi.case.schema.values import (
    Line,
    one_or_per_axis,
    per_axis,
    read_line,
    read_number,
    read_path,
    reader,
)
from sldg_mpi.wording import did_you_mean, shorten


def _existing_file(value: Any, context: Context) -> Path:
    path = context.folder / os.path.expanduser(read_path(value))
    if not os.path.isfile(path):
        try:
            hint = did_you_mean(path.name, os.listdir(path.parent))
        except (OSError, ValueError):
            hint = ""
        raise ValueError(
            f"there is no file {shorten(str(path), 300)}.{hint} "
            "A relative path starts from the case file's folder."
        )
    return path.parent.resolve() / path.name


def _coordinate_value(value: Any, context: Context) -> float | str:
    """Text is a label or a date, which would pass for arithmetic, unless it names a parameter."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, str):
        names = re.findall(r"\b[^\W\d]\w*", read_line(value))
        if not any(name in context.scope.values or name in context.scope.broken for name in names):
            return read_line(value)
    return float(read_number(value, context))


def _selection(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("expected a table of coordinate values, as in { depth = 0 }.")
    return {read_line(name): value[name] for name in sorted(value)}


DataFile = Annotated[Path, reader(_existing_file)]
Selection = Annotated[
    dict[str, Annotated[Any, reader(_coordinate_value)]], BeforeValidator(_selection)
]


class ScalarData(Table):
    """A field read from one variable of a NetCDF file."""

    examples: ClassVar = {"file": '"data.nc"', "variable": '"salinity"'}

    file: DataFile
    variable: Line
    select: Selection = Field(default_factory=dict)


class VelocityData(Table):
    """A velocity read from NetCDF: a variable per axis, in one file or in a file each."""

    examples: ClassVar = {"file": '"currents.nc"', "variables": '["u", "v"]'}

    file: Annotated[list[DataFile], BeforeValidator(one_or_per_axis)]
    variables: Annotated[list[Line], BeforeValidator(per_axis)]
    select: Selection = Field(default_factory=dict)

    @property
    def files(self) -> list[Path]:
        """One per variable."""
        return self.file * len(self.variables) if len(self.file) == 1 else self.file
