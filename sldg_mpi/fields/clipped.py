"""The part of a field that has one sign."""

from sldg_mpi.expressions.calculus import NOUGHT
from sldg_mpi.expressions.intervals import enclose
from sldg_mpi.expressions.tree import call
from sldg_mpi.fields.derived import derive
from sldg_mpi.fields.field import Field


def part_with_sign(field: Field, sign: int, ranges: dict[str, tuple[float, float]]) -> Field:
    """The field itself, if it is known to have that sign while its variables are in `ranges`."""
    if field.tree and all(sign * bound >= 0 for bound in enclose(field.tree, ranges)):
        return field
    return derive(field.key, lambda tree: call("max" if sign > 0 else "min", tree, NOUGHT), field)
