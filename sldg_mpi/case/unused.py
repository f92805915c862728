"""Finds keys that are valid but change nothing, since each is likely a slip."""

from typing import Any

from sldg_mpi.case.boundaries import SHARED
from sldg_mpi.case.faults import Faults, fold_case
from sldg_mpi.case.parameters import names_in
from sldg_mpi.case.tables import Tables
from sldg_mpi.dg.mesh import AXES
from sldg_mpi.model.sides import SIDE_NAMES
from sldg_mpi.wording import did_you_mean


def unused_keys(tables: Tables, original: dict[str, Any], faults: Faults) -> list[str]:
    """Warnings. `original` is the data before `--set`, which may leave a key of it idle."""
    warnings = []
    own = _table(original, "parameters")
    was_used = names_in(original) if faults.overridden else set()
    for name in tables.parameters:
        if name in tables.names_used:
            continue
        if name not in own:
            hint = did_you_mean(name, own)
            faults.add(("parameters", name), f"the case neither has nor uses this parameter.{hint}")
        elif name not in was_used or _is_set(name, faults):
            warnings.append(f"parameters.{name} has no effect: no expression uses it.")
    sides = {key.lower() for key in _table(original, "boundary")}
    for axis, (low, high) in zip(AXES, SIDE_NAMES, strict=True):
        if {axis, low, high} <= sides and any(
            one.key == low for one in tables.boundary.in_use(SHARED)
        ):
            warnings.append(f"boundary.{axis} has no effect: {low} and {high} are both given.")
    given = [tables.equation.bounds, *(table.bounds for table in tables.tracers.values())]
    if any(given) and tables.method.limiter != "bounded":
        warnings.append('bounds has no effect: method.limiter is not "bounded".')
    return warnings


def _table(data: dict[str, Any], name: str) -> dict[str, Any]:
    tables = (value for key, value in data.items() if key.lower() == name)
    return next((table for table in tables if isinstance(table, dict)), {})


def _is_set(name: str, faults: Faults) -> bool:
    return any(fold_case(path[:1]) + path[1:] == ("parameters", name) for path in faults.overridden)
