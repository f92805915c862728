"""The part of a field that has one sign."""

import numpy as np

from sldg_mpi.dg.arrays import Array, Points
from sldg_mpi.expressions.intervals import enclose
from sldg_mpi.expressions.tree import Constant, call
from sldg_mpi.fields.field import Field
from sldg_mpi.fields.formula import Formula


class _Clipped(Field):
    """Any other kind of field than a formula, with its values of one sign set to zero."""

    def __init__(self, field: Field, sign: int) -> None:
        self.key, self.variables = field.key, field.variables
        self._field, self._sign = field, sign

    def raw(self, points: Points, t: float | Array) -> Array:
        return self._sign * np.maximum(self._sign * self._field.raw(points, t), 0)


def part_with_sign(field: Field, sign: int, ranges: dict[str, tuple[float, float]]) -> Field:
    """The field itself, if it is known to have that sign while its variables are in `ranges`."""
    if field.tree and all(sign * bound >= 0 for bound in enclose(field.tree, ranges)):
        return field
    if not isinstance(field, Formula):
        return _Clipped(field, sign)
    return Formula(field.key, call("max" if sign > 0 else "min", field.tree, Constant(0.0)))
