"""Checks a case's data table by table, going on after a fault to find the rest."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from sldg_mpi.case.faults import Faults
from sldg_mpi.case.parameters import Parameters
from sldg_mpi.case.schema.boundary import BoundaryTable
from sldg_mpi.case.schema.equation import EquationTable, TracerTable, check_tracer_name
from sldg_mpi.case.schema.mesh import MeshTable, dimension_of
from sldg_mpi.case.schema.settings import MethodTable, OutputTable, SolverTable, TimeTable
from sldg_mpi.case.schema.table import Context, Table, checked, key_meant, record
from sldg_mpi.case.schema.values import Number, read_line
from sldg_mpi.dg.mesh import AXES
from sldg_mpi.limits import MAX_TRACERS
from sldg_mpi.model.sides import SIDE_NAMES
from sldg_mpi.wording import closest

_TABLES: dict[str, type[Table]] = {
    "mesh": MeshTable,
    "equation": EquationTable,
    "boundary": BoundaryTable,
    "method": MethodTable,
    "time": TimeTable,
    "solver": SolverTable,
    "output": OutputTable,
}


class _Outline(Table):
    """The top level of a case. It checks only the names; each table is checked afterwards."""

    title: Any = ""
    parameters: Any = Field(default_factory=dict)
    mesh: Any = Field(default_factory=dict)
    equation: Any = Field(default_factory=dict)
    tracers: Any = None
    boundary: Any = Field(default_factory=dict)
    method: Any = Field(default_factory=dict)
    time: Any = Field(default_factory=dict)
    solver: Any = Field(default_factory=dict)
    output: Any = Field(default_factory=dict)


@dataclass(frozen=True)
class Tables:
    """A case in which every value has been checked."""

    title: str
    parameters: dict[str, Number]
    mesh: MeshTable
    equation: EquationTable
    tracers: dict[str, TracerTable]
    """Empty when the case has only [equation]'s tracer, u."""
    boundary: BoundaryTable
    method: MethodTable
    time: TimeTable
    solver: SolverTable
    output: OutputTable
    names_used: set[str]


def read_tables(data: dict[str, Any], folder: Path, faults: Faults) -> Tables:
    context = Context(folder)
    outline = _read_outline(data, context, faults)
    found: dict[str, Any] = {}

    def read(name: str) -> Any:
        if name in outline:
            found[name] = checked(_TABLES[name].read, outline[name], (name,), context, faults)
        return found.get(name)

    parameters = Parameters(outline.get("parameters", {}), context, faults)
    parameters.read_before_mesh()
    context.dimension = dimension_of(outline.get("mesh"))
    if mesh := read("mesh"):
        context.mesh = mesh.build()
    parameters.read_after_mesh()
    if mesh:
        for key, message in (unsound := mesh.faults()):
            faults.add(("mesh", key), message)
        context.chart = None if unsound else mesh.chart()
        if mesh.land is not None:
            read("mesh")
    if time := read("time"):
        context.span = time.start, time.end
    tracers = _read_tracers(outline.get("tracers"), context, faults)
    for name in ("equation", "method", "solver", "output"):
        read(name)
    if boundary := read("boundary"):
        _check_periodic_pairs(boundary, faults)
        if mesh and mesh.coordinates == "lonlat" and not mesh.map:
            _check_latitudes(boundary, faults)
    if mesh:
        _check_dataset_names(mesh, found.get("equation"), tracers, faults)
    if "equation" in outline and "tracers" in outline:
        _check_initial_values(outline["equation"], outline["tracers"], faults)
    title = checked(
        lambda v, _: read_line(v), outline.get("title", ""), ("title",), context, faults
    )
    faults.raise_any()
    if found["mesh"].land is None:  # With a coast, the choice waits until the flow is known.
        found["method"].fill_integrator(found["time"])
    return Tables(
        title or "", parameters.values, tracers=tracers, names_used=context.scope.used, **found
    )


def _read_outline(data: dict[str, Any], context: Context, faults: Faults) -> dict[str, Any]:
    """The tables by name, without those that are absent only because a name is mistyped."""
    if not data:
        message = "the case is empty. `sldg-mpi example wave_1d` prints one to start from."
        faults.add_line(0, message)
        faults.raise_any()
    given = {key.lower(): value for key, value in reversed(data.items())}
    context.homes["title"] = "title, above the first table"
    for name, table in _TABLES.items():
        context.homes.update({key: f"{name}.{key}" for key in table.model_fields})
    if isinstance(given.get("parameters"), dict):
        context.homes.update({key: f"parameters.{key}" for key in given["parameters"]})
    try:
        _Outline.read(data, context)
    except ValidationError as error:
        record(error, (), context, faults)
    names = _Outline.model_fields
    meant = {key_meant(key, names) for key in given if key not in names}
    if "parameters" in meant - given.keys():
        faults.raise_any()
    defaults = dict(_Outline.model_construct())
    return {
        name: given.get(name, defaults[name])
        for name in names
        if name in given or name not in meant
    }


def _read_tracers(table: Any, context: Context, faults: Faults) -> dict[str, TracerTable]:
    if table is None:
        context.tracers = ("u",)
        return {}
    if not isinstance(table, dict) or not table:
        faults.add(("tracers",), "expected a table for each tracer, as in [tracers.dye].")
        return {}
    if len(table) > MAX_TRACERS:
        message = f"there are {len(table):,}, and the limit is {MAX_TRACERS}."
        faults.add(("tracers",), message, quote=False)
        faults.raise_any()
    context.tracers = tuple(table)
    tracers = {}
    for name, entry in table.items():
        try:
            check_tracer_name(name)
        except ValueError as error:
            faults.add(("tracers", name), str(error), quote=False)
        if tracer := checked(TracerTable.read, entry, ("tracers", name), context, faults):
            tracers[name] = tracer
    return tracers


def _check_periodic_pairs(boundary: BoundaryTable, faults: Faults) -> None:
    for axis, names in enumerate(SIDE_NAMES):
        keys, sides = zip(*(boundary.side(axis, end) for end in (0, 1)), strict=True)
        periodic = [side.type == "periodic" for side in sides]
        if periodic[0] != periodic[1]:
            end = periodic.index(True)
            default = "" if getattr(boundary, keys[end]) else " (the default)"
            faults.add(
                ("boundary", keys[1 - end]),
                f"the opposite side, {names[end]}, is periodic{default}, and the two ends of an "
                f"axis are both periodic or neither. Give boundary.{names[end]} a type, as in "
                f'{names[end]} = "outflow", or set both ends with boundary.{AXES[axis]}.',
            )


def _check_latitudes(boundary: BoundaryTable, faults: Faults) -> None:
    if all(boundary.side(1, end)[1].type == "periodic" for end in (0, 1)):
        faults.add(
            ("boundary", "y"),
            'latitude cannot be periodic, as sides are by default. Give a type, as in y = "open".',
        )


def _check_dataset_names(
    mesh: MeshTable, equation: EquationTable | None, tracers: dict[str, TracerTable], faults: Faults
) -> None:
    has_volumes = mesh.map or mesh.coordinates == "lonlat" or (equation and equation.capacity)
    for name, is_written in (("land", mesh.land is not None), ("volume", has_volumes)):
        if is_written and name in tracers:
            message = f"this case's snapshots keep that name for the cells' {name}. Use another."
            faults.add(("tracers", name), message, quote=False)


def _check_initial_values(equation: Any, tracers: Any, faults: Faults) -> None:
    def lacks_one(table: Any) -> bool:
        # A near miss such as `intial` is reported as a mistyped key, so is not also missing.
        return isinstance(table, dict) and not any(closest(k, ("initial", "exact")) for k in table)

    if lacks_one(equation):
        cure = "missing. Give the field at the start (initial = 0 for none), or an exact solution."
        if tracers is None:
            faults.add(("equation", "initial"), cure)
        elif isinstance(tracers, dict):
            for name in filter(lambda name: lacks_one(tracers[name]), tracers):
                faults.add(("tracers", name, "initial"), cure)
