"""Reads a field that is given after the case, in that case's terms."""

import sys
from pathlib import Path
from typing import Any

from sldg_mpi.case.case import Case
from sldg_mpi.case.faults import Faults
from sldg_mpi.case.parameters import Parameters
from sldg_mpi.case.pullback import Pullback
from sldg_mpi.case.schema.equation import Function, read_formula
from sldg_mpi.case.schema.table import Context
from sldg_mpi.errors import InputError
from sldg_mpi.expressions.parser import Expression
from sldg_mpi.expressions.scope import RESERVED
from sldg_mpi.fields.derived import composed
from sldg_mpi.fields.field import Field
from sldg_mpi.fields.formula import Formula
from sldg_mpi.fields.function import PythonFunction
from sldg_mpi.output.places import extent
from sldg_mpi.wording import show

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


class FieldReader:
    """Takes a number, a formula or a function as the case takes its initial field."""

    def __init__(self, case: Case) -> None:
        problem = self._problem = case.problem
        context = Context(Path(), dimension=problem.mesh.dimension, mesh=problem.mesh)
        table = tomllib.loads(case.toml).get("parameters", {})
        parameters = Parameters(table, context, Faults(case.name))
        parameters.read_before_mesh()
        parameters.read_after_mesh()
        names = {one.name for one in problem.tracers} | {one.name for one in problem.potentials}
        for name in names - RESERVED - parameters.values.keys():
            context.scope.refused[name] = (
                f"this formula cannot use the solution, as {name} does. Work out the new values "
                "from snapshot().coefficients(), or in a function from snapshot().evaluate()."
            )
        self._context = context
        self._ranges = [*extent(problem.chart), (problem.time.start, problem.time.end)]

    def read(self, key: str, value: Any) -> Field:
        """At points of the box, and zero on land. `key` is what messages call it."""
        try:
            given = read_formula(value, self._context)
        except ValueError as error:
            raise InputError(f"{key}, {show(value)}: {error}") from None
        field: Field
        if isinstance(given, Function):
            field = PythonFunction(key, given.function, given.arguments, self._ranges)
        else:
            assert isinstance(given, Expression)
            field = Formula(key, given.tree)
        problem, chart = self._problem, self._problem.chart
        field = composed(field, chart.map, chart.physical)
        return Pullback(chart, problem.sides, problem.land).in_water(field, always=True)
