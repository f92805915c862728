"""Which snapshots, and which of their tracers and potentials, are exported."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

from sldg_mpi.errors import InputError
from sldg_mpi.output.geometry import LAND
from sldg_mpi.output.places import same_map
from sldg_mpi.output.plots.results import Results
from sldg_mpi.output.snapshot import Snapshot

Note = Callable[[str], None]


def snapshots_of(sources: Sequence[Path], time: float | None, note: Note) -> list[Snapshot]:
    """Those of the folders and files in order of time, or else the one nearest to `time`."""
    found = {}
    for source in sources:
        results = Results(source, note)
        for snapshot in results.series() if source.is_dir() else [results.at(None)]:
            found[snapshot.path.resolve()] = snapshot
    snapshots = sorted(found.values(), key=lambda snapshot: snapshot.time)
    for one, other in pairwise(snapshots):
        if not _same_cells(one, other) or one.tracers != other.tracers:
            raise InputError(
                f"{one.path} and {other.path} differ in their mesh, land or tracers. "
                "Export each run by itself."
            )
        if one.time == other.time:
            raise InputError(
                f"{one.path} and {other.path} are both at t = {one.time:g}. Leave out one of them."
            )
    return snapshots if time is None else [_nearest(snapshots, time, note)]


def _same_cells(one: Snapshot, other: Snapshot) -> bool:
    mine, theirs = ((s.mesh, s.chart.radius, s.cell_data.get(LAND)) for s in (one, other))
    return mine == theirs and same_map(one.chart, other.chart)


def _nearest(snapshots: Sequence[Snapshot], time: float, note: Note) -> Snapshot:
    first, last = snapshots[0].time, snapshots[-1].time
    slack = 0.01 * (last - first or abs(last))  # For a time that was typed with three digits.
    if not first - slack <= time <= last + slack:
        span = f"{first:g}" if first == last else f"{first:g} to {last:g}"
        raise InputError(f"--time {time:g}: there is output only for t = {span}.")
    nearest = min(snapshots, key=lambda snapshot: abs(snapshot.time - time))
    if f"{nearest.time:g}" != f"{time:g}":
        note(f"Exporting t = {nearest.time:g}, the snapshot nearest to t = {time:g}.")
    return nearest


def names_of(snapshots: Sequence[Snapshot], wanted: Sequence[str], note: Note) -> list[str]:
    """Those that were asked for, or else all. A resumed run may add or remove a potential."""
    known = list(dict.fromkeys(n for s in snapshots for n in (*s.tracers, *s.potentials)))
    names = list(dict.fromkeys(wanted)) or known
    for name in names:
        if name not in known:
            raise InputError(
                f"--tracer {name}: no such tracer or potential. Give one of: {', '.join(known)}."
            )
        if (having := sum(holds(snapshot, name) for snapshot in snapshots)) < len(snapshots):
            note(f"Only {having} of the {len(snapshots)} snapshots have {name}.")
    return names


def holds(snapshot: Snapshot, name: str) -> bool:
    return name in snapshot.tracers or name in snapshot.potentials


def verified(snapshot: Snapshot, names: Sequence[str]) -> list[str]:
    """The names that it holds. Reading by blocks would not notice damage, so this looks first."""
    held = [name for name in names if holds(snapshot, name)]
    for name in held:
        snapshot.verify(name)
    return held
