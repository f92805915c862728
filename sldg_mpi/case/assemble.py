"""Makes the solver's Problem from checked tables."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sldg_mpi.case.faults import Faults
from sldg_mpi.case.files import Files
from sldg_mpi.case.pullback import Pullback, Tensor, diagonal, with_dispersion
from sldg_mpi.case.schema.data import LandData, ScalarData, VelocityData
from sldg_mpi.case.schema.equation import ZERO, Definition, Function, TracerTable
from sldg_mpi.case.schema.mesh import MISSING
from sldg_mpi.case.schema.values import Number
from sldg_mpi.case.tables import Tables
from sldg_mpi.dg.arrays import BoolArray
from sldg_mpi.dg.points import lattice, positions_of
from sldg_mpi.errors import RunError
from sldg_mpi.expressions.parser import Expression
from sldg_mpi.fields.derived import composed
from sldg_mpi.fields.field import Field
from sldg_mpi.fields.formula import Formula
from sldg_mpi.fields.function import PythonFunction
from sldg_mpi.model.land import Land
from sldg_mpi.model.problem import UNBOUNDED, PointSource, Problem, Tracer
from sldg_mpi.model.sides import SIDE_TYPES, Side
from sldg_mpi.wording import KeyPath, dotted


def assemble(tables: Tables, faults: Faults) -> tuple[Problem, list[str], str]:
    """The problem, warnings about its data, and when t = 0 is if it reads a series of files."""
    parts = _Parts(tables, faults)
    tracers = tables.tracers or {"u": TracerTable.model_construct()}
    given, probes = tables.equation.capacity, enumerate(tables.output.probes)
    # The velocity comes first: its first record sets the clock for the other data.
    problem = Problem(
        mesh=parts.mesh,
        chart=parts.chart,
        land=parts.land,
        velocity=parts.pullback.velocity(parts.velocity),
        capacity=parts.pullback.capacity(given and parts.field(("equation", "capacity"), given)),
        tracers=tuple(parts.tracer(name, table) for name, table in tracers.items()),
        sides=parts.sides,
        method=tables.method.build(),
        time=parts.time,
        solver=tables.solver.build(),
        output=tables.output.build([parts.point(("output", "probes", i), p) for i, p in probes]),
    )
    faults.raise_any()
    warnings, zero = parts.files.report()
    return problem, [*warnings, *parts.warnings], zero


class _Parts:
    """Builds the fields, tracers and sides of one case, in the box's coordinates."""

    def __init__(self, tables: Tables, faults: Faults) -> None:
        self.tables, self.faults, self.time = tables, faults, tables.time.build()
        self.chart = tables.mesh.chart()
        self.mesh, self.axes = self.chart.mesh, range(self.chart.mesh.dimension)
        self.sides = tuple(
            SIDE_TYPES[tables.boundary.side(axis, end)[1].type](axis, end)
            for axis in self.axes
            for end in (0, 1)
        )
        periodic = [side.is_periodic for side in self.sides[::2]]
        self.files = Files(tables, self.chart, periodic, faults)
        self.warnings: list[str] = []
        self._fields: dict[KeyPath, Field] = {}
        self._tensors: dict[tuple[KeyPath, KeyPath], Tensor] = {}
        self._in_water: dict[KeyPath, Field] = {}
        self._transfers: dict[tuple[KeyPath, Side], Field] = {}
        solid = self._solid_cells()
        if solid is not None and solid.all():
            faults.add(("mesh", "land"), "every cell is land. It must be true only on the land.")
        faults.raise_any()
        self.land = self.files.land = None if solid is None else Land(self.mesh, periodic, solid)
        self.pullback = Pullback(self.chart, self.sides, self.land)

    @cached_property
    def _ranges(self) -> list[tuple[float, float]]:
        """Of the physical coordinates, and of time."""
        points = self.chart.physical(self.mesh.points(lattice(self.mesh, self.mesh.whole, 128)))
        return [*((x.min(), x.max()) for x in points), (self.time.start, self.time.end)]

    def _solid_cells(self) -> BoolArray | None:
        path, given = ("mesh", "land"), self.tables.mesh.land
        if given is None:
            return None
        if given == MISSING and not isinstance(
            given := self.tables.equation.velocity, VelocityData
        ):
            cure = "Read equation.velocity from a file, or give the land as a formula or a mask."
            self.faults.add(path, f"no velocity file is there to have missing values. {cure}")
            return None
        if isinstance(given, LandData | VelocityData):
            return self.files.solid_cells(path, given)
        centres = [self.mesh.centres(axis) for axis in self.axes]
        points = centres[0][None], *(line[:, None] for line in centres[1:])
        try:
            return self.field(path, given)(points, self.time.start) != 0
        except RunError as error:
            self.faults.add_message(path, str(error))
            return None

    def field(self, path: KeyPath, definition: Definition) -> Field:
        """One object per key, so that tracers which share a definition share its field."""
        if path not in self._fields:
            if isinstance(definition, ScalarData):
                self._fields[path] = self.files.scalar(path, definition)
            else:
                self._fields[path] = self._written(path, definition)
        return self._fields[path]

    def _written(
        self, path: KeyPath, given: Expression | Function, axis: int | None = None
    ) -> Field:
        field: Field
        if isinstance(given, Expression):
            field = Formula(dotted(path), given.tree)
        else:
            field = PythonFunction(
                dotted(path), given.function, given.arguments, self._ranges, axis
            )
        return composed(field, self.chart.map, self.chart.physical)

    def point(self, path: KeyPath, given: list[Number]) -> tuple[float, ...]:
        point = tuple(map(float, self.chart.in_box(tuple(map(np.array, given)))))
        if self.land:
            position = self.land.off_land(tuple(positions_of(self.mesh, [point])))
            cell = self.land.index(*self.land.cells_at(tuple(position)))
            if self.land.cells[cell].any():
                self.faults.add(path, "this point is in a cell that is land. Move it to the water.")
            elif (position != positions_of(self.mesh, [point])).any():
                point = tuple(float(x[0]) for x in self.mesh.points(tuple(position)))
        return point

    @cached_property
    def velocity(self) -> tuple[Field, ...]:
        """Its physical components."""
        path, given = ("equation", "velocity"), self.tables.equation.velocity
        if isinstance(given, Function):
            return tuple(self._written((*path, axis), given, axis) for axis in self.axes)
        if isinstance(given, VelocityData):
            return self.files.velocity(path, given)
        return tuple(self.field((*path, axis), given[axis]) for axis in self.axes)

    def tracer(self, name: str, table: TracerTable) -> Tracer:
        def setting(key: str) -> tuple[KeyPath, Any]:
            if (own := getattr(table, key)) is not None:
                return ("tracers", name, key), own
            return ("equation", key), getattr(self.tables.equation, key)

        def in_water(key: str, always: bool = False) -> Any:
            path, definition = setting(key)
            if definition is not None and path not in self._in_water:
                self._in_water[path] = self.pullback.in_water(self.field(path, definition), always)
            return self._in_water.get(path)

        exact = in_water("exact", always=True)
        initial, source = in_water("initial", always=True) or exact, in_water("source")
        tensor = self._diffusivity(*setting("diffusivity"), *setting("dispersivity"))
        tracer = Tracer(
            name=name,
            initial=initial,
            exact=exact,
            source=source,
            diffusivity=tuple(tensor[axis][axis] for axis in self.axes),
            decay=in_water("decay"),
            point_sources=self._point_sources(*setting("point_sources")),
            side_values=tuple(self._value(name, side) for side in self.sides),
            sides=self.sides,
            is_advective=setting("form")[1] == "advective",
        )
        if len(tensor) == 2:
            tracer = replace(tracer, cross_diffusivity=tensor[0][1])
            is_scalar = len(setting("diffusivity")[1]) == 1 and not setting("dispersivity")[1]
            slopes = (tracer.value_on(side) for side in self.sides if side.fixes_slope)
            self.warnings += [
                f"{slope.key}: with a tensor that is oblique to the side, this is not du/dn but "
                "the diffusive flux, n . D grad u, divided by n . D n."
                for slope in slopes
                if not (is_scalar or slope.is_zero or tensor[0][1].is_zero)
            ]
        if any(side.transfers for side in self.sides):
            speeds = tuple(self._transfer(name, side) for side in self.sides)
            tracer = replace(tracer, side_transfers=speeds)
        return replace(tracer, bounds=self._bounds(tracer, *setting("bounds")))

    def _bounds(self, tracer: Tracer, path: KeyPath, given: Any) -> tuple[float, float]:
        limiter = self.tables.method.limiter
        if limiter != "bounded":
            return (0.0, math.inf) if limiter == "positive" else UNBOUNDED
        if given:
            return float(given[0]), float(given[1])
        slopes = [tracer.value_on(side) for side in self.sides if side.fixes_slope]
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

    def _diffusivity(
        self, path: KeyPath, given: list[Any], other_path: KeyPath, lengths: list[Definition] | None
    ) -> Tensor:
        """With the dispersivity's part. Tracers that share both share the result."""
        if (path, other_path) not in self._tensors:
            if len(given) == 1:
                tensor = diagonal([self.field(path, given[0])] * len(self.axes))
            elif not isinstance(given[0], list):
                tensor = diagonal([self.field((*path, i), given[i]) for i in self.axes])
            else:
                tensor = [
                    [self.field((*path, i, j), given[i][j]) for j in self.axes] for i in self.axes
                ]
                if given[0][1] != given[1][0]:
                    self._require_same(path, tensor[0][1], tensor[1][0])
            if lengths:
                fields = [self.field((*other_path, i), one) for i, one in enumerate(lengths)]
                tensor = with_dispersion(tensor, fields, self.velocity)
            self._tensors[path, other_path] = self.pullback.diffusivity(tensor)
        return self._tensors[path, other_path]

    def _require_same(self, path: KeyPath, upper: Field, lower: Field) -> None:
        """Two spellings of one entry are compared at scattered points and times."""
        shares = np.arange(1, 500) * np.array([[0.8191725134], [0.6710436067], [0.5497004779]]) % 1
        ranges = [*self.mesh.box, (self.time.start, self.time.end)]
        *points, t = (low + (high - low) * s for (low, high), s in zip(ranges, shares, strict=True))
        a, b = (np.nan_to_num(field.raw(tuple(points), t)) for field in (upper, lower))
        if abs(a - b).max() > 1e-12 * abs(a).max():
            self.faults.add(path, "the tensor must be symmetric, as in [[Dxx, Dxy], [Dxy, Dyy]].")

    def _point_sources(self, path: KeyPath, given: list[Any]) -> tuple[PointSource, ...]:
        return tuple(
            PointSource(
                self.point((*path, i, "position"), each.position),
                self.field((*path, i, "rate"), each.rate),
            )
            for i, each in enumerate(given)
        )

    def _on_side(self, tracer: str, side: Side, name: str) -> tuple[KeyPath, Field]:
        key, table = self.tables.boundary.side(side.axis, side.end)
        path: KeyPath = "boundary", key, name
        if isinstance(given := getattr(table, name), dict):
            path, given = (*path, tracer), given[tracer]
        return path, self.field(path, given or ZERO)

    def _value(self, tracer: str, side: Side) -> Field:
        return self.pullback.side_value(side, self._on_side(tracer, side, "value")[1])

    def _transfer(self, tracer: str, side: Side) -> Field:
        path, speed = self._on_side(tracer, side, "transfer")
        return self._transfers.setdefault((path, side), self.pullback.transfer(side, speed))
