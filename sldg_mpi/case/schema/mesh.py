"""The [mesh] table."""

import math
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, ValidationInfo, field_validator

from sldg_mpi.case.schema.table import Table
from sldg_mpi.case.schema.values import Number, Real, as_list, per_axis, whole_number
from sldg_mpi.dg.mesh import AXES, Mesh
from sldg_mpi.limits import MAX_CELL_WIDTH, MAX_CELLS, MIN_CELL_WIDTH, MIN_RESOLUTION


def _two_angles(value: Any) -> list[Any]:
    if len(as_list(value)) != 2:
        raise ValueError("expected [longitude, latitude], in degrees.")
    return value


def dimension_of(table: Any) -> int | None:
    """What most of the three lists agree on, so that the odd one out is the one reported."""
    entries = table.items() if isinstance(table, dict) else ()
    lengths = [
        len(value) if isinstance(value, list) else 1
        for key, value in entries
        if key.lower() in MeshTable.examples
    ]
    return next((length for length in (1, 2) if lengths.count(length) >= 2), None)


class MeshTable(Table):
    """The [mesh] table: a box, its cells, and optionally where it lies on the globe."""

    examples: ClassVar = {"lower": "[0, 0]", "upper": "[1, 1]", "cells": "[64, 64]"}

    lower: Annotated[list[Real], BeforeValidator(per_axis)]
    upper: Annotated[list[Real], BeforeValidator(per_axis)]
    cells: Annotated[list[Annotated[int, whole_number(1, MAX_CELLS)]], BeforeValidator(per_axis)]
    origin: Annotated[list[Real], BeforeValidator(_two_angles)] | None = None

    @field_validator("upper")
    @classmethod
    def _above_lower(cls, upper: list[Number], info: ValidationInfo) -> list[Number]:
        for axis, low, high in zip(AXES, info.data.get("lower", ()), upper, strict=False):
            if high <= low:
                raise ValueError(
                    f"expected more than mesh.lower, and {axis} would run from {low:.12g} to "
                    f"{high:.12g}. lower is [least x, least y] and upper [greatest x, greatest y]."
                )
        return upper

    @field_validator("cells")
    @classmethod
    def _resolvable(cls, cells: list[int], info: ValidationInfo) -> list[int]:
        if (total := math.prod(cells)) > MAX_CELLS:
            raise ValueError(f"that is {total:.3g} cells, and the limit is {MAX_CELLS:,}.")
        ends = info.data.get("lower", ()), info.data.get("upper", ())
        for axis, count, low, high in zip(AXES, cells, *ends, strict=False):
            width = (high - low) / count
            if not MIN_CELL_WIDTH <= width <= MAX_CELL_WIDTH:
                raise ValueError(
                    f"cells would be {width:.3g} wide in {axis}, and the limits are "
                    f"{MIN_CELL_WIDTH:g} and {MAX_CELL_WIDTH:g}. Give mesh.lower and mesh.upper "
                    "in other units."
                )
            if width < MIN_RESOLUTION * math.ulp(max(abs(low), abs(high))):
                raise ValueError(
                    f"cells {width:.3g} wide in {axis} are lost in round-off beside mesh.lower, "
                    f"{low:.6g}. Move the domain nearer to 0, or use fewer cells."
                )
        return cells

    @field_validator("origin")
    @classmethod
    def _on_the_globe(cls, origin: list[Number]) -> list[Number]:
        if not (-360 <= origin[0] <= 360 and -90 <= origin[1] <= 90):
            raise ValueError(
                "expected [longitude, latitude] in degrees, from -360 to 360 and from -90 to 90."
            )
        return origin

    def build(self) -> Mesh:
        return Mesh(tuple(map(float, self.lower)), tuple(map(float, self.upper)), tuple(self.cells))
