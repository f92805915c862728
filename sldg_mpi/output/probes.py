"""A run's probes: where they stand, by the case stored in a snapshot, and what they saw."""

import sys
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.mesh import describe_point
from sldg_mpi.expressions.parser import parse
from sldg_mpi.expressions.scope import SPACINGS, Scope
from sldg_mpi.expressions.tokens import ExpressionError
from sldg_mpi.expressions.tree import Constant
from sldg_mpi.output.snapshot import Snapshot

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


def probe_positions(snapshot: Snapshot) -> Array:
    """Indexed [probe, axis]. They only annotate, so any that cannot be read are none."""
    dimension = snapshot.mesh.dimension
    try:
        case = tomllib.loads(snapshot.case)
        scope = Scope(dict(zip(SPACINGS, snapshot.mesh.spacing, strict=False)))
        _add_parameters(scope, case.get("parameters", {}))
        probes = [[_number(at, scope) for at in point] for point in case["output"]["probes"]]
        return np.array(probes, float).reshape(len(probes), dimension)
    except (KeyError, TypeError, ValueError):
        return np.empty((0, dimension))


def _add_parameters(scope: Scope, waiting: dict[str, str | float]) -> None:
    """They may use one another, in any order."""
    while waiting:
        for name, value in waiting.items():
            with suppress(ExpressionError):
                scope.values[name] = _number(value, scope)
        if not waiting.keys() & scope.values.keys():
            return
        waiting = {name: value for name, value in waiting.items() if name not in scope.values}


def _number(value: str | float, scope: Scope) -> float:
    tree = parse(str(value), scope).tree
    assert isinstance(tree, Constant)
    return tree.value


def probe_series(columns: Mapping[str, Array], tracer: str) -> list[Array]:
    """A tracer's columns of history.csv, in the order of the probes."""
    series: list[Array] = []
    while (name := f"{tracer}_probe_{len(series)}") in columns:
        series.append(columns[name])
    return series


def probe_label(number: int, positions: Array) -> str:
    """For a legend. A history may have more probes than the newest case."""
    if number < len(positions):
        return f"{number}: {describe_point(positions[number])}"
    return f"probe {number}"
