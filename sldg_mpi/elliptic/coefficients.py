"""The coefficients of an operator, and each as a matrix on a cell's modes."""

from typing import NamedTuple

import numpy as np

from sldg_mpi.dg.arrays import Array, Points
from sldg_mpi.dg.mesh import Patch, describe_point
from sldg_mpi.dg.projection import sample, tabulate, times_table
from sldg_mpi.errors import RunError
from sldg_mpi.fields.field import Field
from sldg_mpi.fields.formula import ONE
from sldg_mpi.model.problem import Problem, Tracer


class NegativeDiffusivityError(RunError):
    """A diffusivity is below zero where it is needed."""


class Coefficients(NamedTuple):
    """The fields in the weak forms of M and L."""

    diffusivity: tuple[tuple[tuple[int, int], Field], ...]
    """The entries of the tensor that are not zero, each with its row and column."""
    decay: Field
    capacity: Field = ONE

    @classmethod
    def of(cls, tracer: Tracer) -> "Coefficients":
        entries = (((i, i), field) for i, field in enumerate(tracer.diffusivity))
        return cls(tuple(entry for entry in entries if not entry[1].is_zero), tracer.decay)

    @property
    def variables(self) -> frozenset[str]:
        fields = (field for _, field in self.diffusivity)
        return self.decay.variables.union(*(f.variables for f in (self.capacity, *fields)))


def checked_diffusivity(field: Field, points: Points, t: float) -> Array:
    values = field(points, t)
    if values.min() < 0:
        worst = np.unravel_index(values.argmin(), values.shape)
        point = tuple(float(np.broadcast_to(axis, values.shape)[worst]) for axis in points)
        raise NegativeDiffusivityError(
            f"{field.key} is {values[worst]:.3g} at {describe_point(point)}, t = {t:.6g}. A "
            "diffusivity cannot be negative; max(..., 0) keeps it from that."
        )
    return values


def weighted_mass(problem: Problem, field: Field, patch: Patch, t: float, signed: bool) -> Array:
    """The cell mean of the field times two modes, indexed [y, x, mode, mode].

    An axis on which the field does not depend has length one.
    """
    basis, count = problem.basis, problem.method.degree + 2
    x, y = (
        line if name in field.variables else line[:1]
        for name, line in (("x", patch.x), ("y", patch.y))
    )
    modes, weights = tabulate(basis, count)
    products = (weights[:, None, None] * modes[:, :, None] * modes[:, None, :]).reshape(
        len(modes), -1
    )
    result = np.empty((len(y), len(x), basis.size, basis.size))

    def evaluate(points: Points) -> Array:
        return field(points, t) if signed else checked_diffusivity(field, points, t)

    for place, values in sample(evaluate, problem.mesh, Patch(x, y), count):
        # Taking out one value leaves exact zeros where the field is constant in a cell.
        first = values[..., :1]
        result[place] = times_table(values - first, products).reshape(result[place].shape)
        result[place] += first[..., None] * np.eye(basis.size)
    for axis, name in enumerate("xy"):
        if name not in field.variables:
            result *= np.equal.outer(basis.orders(axis), basis.orders(axis))
    return result
