"""Where a run's probes stand, according to the case stored in a snapshot."""

import sys

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from sldg_mpi.dg.arrays import Array
from sldg_mpi.output.places import nearest_turn
from sldg_mpi.output.snapshot import Snapshot

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


def probe_positions(snapshot: Snapshot) -> Array:
    """Indexed [probe, axis]. They only annotate a picture, so any that cannot be read are none."""
    dimension = snapshot.mesh.dimension
    try:
        probes = tomllib.loads(snapshot.case)["output"]["probes"]
        return np.array(probes, float).reshape(len(probes), dimension)
    except (KeyError, TypeError, ValueError):
        return np.empty((0, dimension))


def mark_probes(axes: Axes, snapshot: Snapshot) -> None:
    """Numbered as in history.csv, on a picture of the plane."""
    outline = [withStroke(linewidth=2, foreground="white")]
    points = nearest_turn(snapshot.chart, tuple(probe_positions(snapshot).T))
    for number, (x, y) in enumerate(np.transpose(points)):
        axes.plot(x, y, "o", markersize=4, color="white", markeredgecolor="black")
        axes.annotate(
            str(number), (x, y), (4, 4), textcoords="offset points", size=8, path_effects=outline
        )
