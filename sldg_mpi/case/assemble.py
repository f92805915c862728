"""Makes the solver's Problem from checked tables, opening any gridded data."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sldg_mpi.case.faults import Faults
from sldg_mpi.case.schema.data import ScalarData, VelocityData
from sldg_mpi.case.schema.equation import ZERO, Definition, Function, TracerTable
from sldg_mpi.case.schema.settings import clamped
from sldg_mpi.case.tables import Tables
from sldg_mpi.errors import InputError
from sldg_mpi.expressions.parser import Expression
from sldg_mpi.fields.field import Field
from sldg_mpi.fields.formula import Formula
from sldg_mpi.fields.function import PythonFunction
from sldg_mpi.model.problem import UNBOUNDED, PointSource, Problem, Tracer
from sldg_mpi.model.sides import SIDE_TYPES, Side
from sldg_mpi.wording import KeyPath, dotted

if TYPE_CHECKING:
    from sldg_mpi.netcdf import Frame


def assemble(tables: Tables, faults: Faults) -> tuple[Problem, list[str], str]:
    """The problem, warnings about its data, and when t = 0 is if it reads a series of files."""
    parts = _Parts(tables, faults)
    tracers = tables.tracers or {"u": TracerTable.model_construct()}
    # The velocity comes first: its first record sets the clock for the other data.
    problem = Problem(
        mesh=parts.mesh,
        velocity=parts.velocity(),
        tracers=tuple(parts.tracer(name, table) for name, table in tracers.items()),
        sides=tuple(parts.side(axis, end) for axis in parts.axes for end in (0, 1)),
        method=tables.method.build(),
        time=tables.time.build(),
        solver=tables.solver.build(),
        output=tables.output.build(parts.mesh),
    )
    faults.raise_any()
    if parts.has_data:
        from sldg_mpi.netcdf import describe

        zero = parts.frame.has_series and parts.frame.zero
        return problem, list(parts.frame.warnings), describe(zero) if zero else ""
    unused = "mesh.origin has no effect: it places gridded data, and the case has none."
    return problem, [unused] if tables.mesh.origin else [], ""


class _Parts:
    """Builds the fields, tracers and sides of one case."""

    def __init__(self, tables: Tables, faults: Faults) -> None:
        self.tables, self.faults = tables, faults
        self.mesh = tables.mesh.build()
        self.axes = range(self.mesh.dimension)
        self.has_data = False
        self._fields: dict[KeyPath, Field] = {}

    @cached_property
    def _ranges(self) -> list[tuple[float, float]]:
        time = self.tables.time.build()
        return [*self.mesh.box, (time.start, time.end)]

    @cached_property
    def frame(self) -> "Frame":
        from sldg_mpi.netcdf import Frame

        self.has_data = True
        origin, time = self.tables.mesh.origin, self.tables.time.build()
        return Frame(
            self.mesh,
            (float(origin[0]), float(origin[1])) if origin else None,
            time.start,
            time.end,
            tuple(self.side(axis, 0).is_periodic for axis in self.axes),
        )

    def field(self, path: KeyPath, definition: Definition) -> Field:
        """One object per key, so that tracers which share a definition share its field."""
        if path not in self._fields:
            key = dotted(path)
            if isinstance(definition, Expression):
                self._fields[path] = Formula(key, definition.tree)
            elif isinstance(definition, Function):
                self._fields[path] = PythonFunction(
                    key, definition.function, definition.arguments, self._ranges
                )
            else:
                self._fields[path] = self._gridded(path, definition)
        return self._fields[path]

    def _gridded(self, path: KeyPath, data: ScalarData) -> Field:
        from sldg_mpi.netcdf import open_scalar

        role: Any = next(part for part in reversed(path) if isinstance(part, str))
        try:
            return open_scalar(
                dotted(path), data.file, data.variable, data.select, self.frame, role, data.units
            )
        except InputError as error:
            self.faults.add_message(path, str(error))
            return Formula(dotted(path), ZERO.tree)

    def velocity(self) -> tuple[Field, ...]:
        path, given = ("equation", "velocity"), self.tables.equation.velocity
        if isinstance(given, Function):
            return tuple(
                PythonFunction(
                    dotted((*path, axis)), given.function, given.arguments, self._ranges, axis
                )
                for axis in self.axes
            )
        if not isinstance(given, VelocityData):
            return tuple(self.field((*path, axis), given[axis]) for axis in self.axes)
        from sldg_mpi.netcdf import open_velocity

        try:
            return open_velocity(
                dotted(path), given.file, given.variables, given.select, self.frame, given.units
            )
        except InputError as error:
            self.faults.add_message(path, str(error))
            return ()

    def tracer(self, name: str, table: TracerTable) -> Tracer:
        def setting(key: str) -> tuple[KeyPath, Any]:
            if (own := getattr(table, key)) is not None:
                return ("tracers", name, key), own
            return ("equation", key), getattr(self.tables.equation, key)

        def optional(key: str) -> Field | None:
            path, definition = setting(key)
            return None if definition is None else self.field(path, definition)

        exact = optional("exact")
        initial = optional("initial") or exact
        assert initial is not None
        tracer = Tracer(
            name=name,
            initial=initial,
            exact=exact,
            source=self.field(*setting("source")),
            diffusivity=self._diffusivity(*setting("diffusivity")),
            decay=self.field(*setting("decay")),
            point_sources=self._point_sources(*setting("point_sources")),
            side_values=tuple(self._value(name, axis, end) for axis in self.axes for end in (0, 1)),
            is_advective=setting("form")[1] == "advective",
        )
        return replace(tracer, bounds=self._bounds(tracer, *setting("bounds")))

    def _bounds(self, tracer: Tracer, path: KeyPath, given: Any) -> tuple[float, float]:
        limiter = self.tables.method.limiter
        if limiter != "bounded":
            return (0.0, math.inf) if limiter == "positive" else UNBOUNDED
        if given:
            return float(given[0]), float(given[1])
        sides = [self.side(axis, end) for axis in self.axes for end in (0, 1)]
        slopes = [tracer.value_on(side) for side in sides if side.fixes_slope]
        rates = [point.rate for point in tracer.point_sources]
        for field in (tracer.source, tracer.decay, *rates, *slopes):
            if not field.is_zero:
                self.faults.add(
                    path,
                    f'missing. method.limiter = "bounded" needs it, since {field.key} can take '
                    f"tracer {tracer.name} beyond its initial and boundary values. Add it, as in "
                    'bounds = [0, 1] or [0, "inf"].',
                )
                break
        return math.nan, math.nan

    def _diffusivity(self, path: KeyPath, given: list[Definition]) -> tuple[Field, ...]:
        if len(given) == 1:
            return (self.field(path, given[0]),) * len(self.axes)
        return tuple(self.field((*path, axis), given[axis]) for axis in self.axes)

    def _point_sources(self, path: KeyPath, given: list[Any]) -> tuple[PointSource, ...]:
        return tuple(
            PointSource(
                clamped(each.position, self.mesh), self.field((*path, i, "rate"), each.rate)
            )
            for i, each in enumerate(given)
        )

    def side(self, axis: int, end: int) -> Side:
        return SIDE_TYPES[self.tables.boundary.side(axis, end)[1].type](axis, end)

    def _value(self, tracer: str, axis: int, end: int) -> Field:
        key, table = self.tables.boundary.side(axis, end)
        if isinstance(table.value, dict):
            return self.field(("boundary", key, "value", tracer), table.value[tracer])
        return self.field(("boundary", key, "value"), table.value or ZERO)
