"""Which snapshots and tracers of a run a picture shows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from sldg_mpi.errors import InputError
from sldg_mpi.output.places import same_map
from sldg_mpi.output.snapshot import NewerFormatError, Snapshot, checkpoint_paths, snapshot_paths

_MOST_TRACERS = 9


def _run_of(snapshot: Snapshot) -> tuple[object, ...]:
    return snapshot.mesh, snapshot.tracers, snapshot.chart.radius


class Results:
    """An output folder, or one snapshot in it. `note` is told of whatever is left out."""

    def __init__(self, source: Path, note: Callable[[str], None]) -> None:
        if not source.exists():
            raise InputError(f"{source} does not exist. Give an output folder or a snapshot.")
        self._given = None if source.is_dir() else Snapshot.open(source)
        self.folder = source.parent if self._given else source
        self._note = note

    def newest(self) -> Snapshot | None:
        """The snapshot that was given, else the last that can be read."""
        return self._given or next(self._readable(reversed(self._paths())), None)

    def series(self, name: str | None = None) -> list[Snapshot]:
        """If `name` is a potential that a resumed run added or removed, those that have it."""
        snapshots = list(self._readable(self._paths()))
        if not snapshots:
            raise self._empty()
        last = snapshots[-1]
        for snapshot in snapshots:
            if _run_of(snapshot) != _run_of(last) or not same_map(snapshot.chart, last.chart):
                raise InputError(
                    f"{snapshot.path} and {last.path} are from different runs. "
                    "Keep each run in a folder of its own."
                )
        having = [snapshot for snapshot in snapshots if name in snapshot.potentials]
        if 0 < len(having) < len(snapshots):
            self._note(f"Only {len(having)} of the {len(snapshots)} snapshots have {name}.")
        return having or snapshots

    def at(self, time: float | None) -> Snapshot:
        """The snapshot nearest to a time within the run; by default the newest."""
        if time is None:
            if (newest := self.newest()) is None:
                raise self._empty()
            return newest
        snapshots = [self._given] if self._given else self.series()
        first, last = snapshots[0].time, snapshots[-1].time
        # Room for a time that was typed with three digits.
        slack = 0.01 * (last - first or abs(last))
        if not first - slack <= time <= last + slack:
            span = f"{first:g}" if first == last else f"{first:g} to {last:g}"
            raise InputError(f"--time {time:g}: there is output only for t = {span}.")
        nearest = min(snapshots, key=lambda snapshot: abs(snapshot.time - time))
        if f"{nearest.time:g}" != f"{time:g}":
            self._note(f"Drawing t = {nearest.time:g}, the snapshot nearest to t = {time:g}.")
        return nearest

    def choose(
        self, tracers: Sequence[str], wanted: str | None, potentials: Sequence[str] = ()
    ) -> list[str]:
        """The one that was asked for, else as many tracers as fit on a page."""
        if not tracers:
            raise InputError(f"{self.folder} holds no tracers. Give a run's output folder.")
        if wanted is not None and wanted not in (names := [*tracers, *potentials]):
            kind = "tracer or potential" if potentials else "tracer"
            raise InputError(f"--tracer {wanted}: no such {kind}. Give one of: {', '.join(names)}.")
        if wanted is None and len(tracers) > _MOST_TRACERS:
            self._note(
                f"Drawing the first {_MOST_TRACERS} of {len(tracers)} tracers; "
                "--tracer picks any other."
            )
        return [wanted] if wanted else list(tracers[:_MOST_TRACERS])

    def _paths(self) -> list[Path]:
        return snapshot_paths(self.folder) or checkpoint_paths(self.folder)

    def _readable(self, paths: Iterable[Path]) -> Iterator[Snapshot]:
        for path in paths:
            try:
                yield Snapshot.open(path)
            except NewerFormatError:
                raise
            except InputError as error:
                self._note(f"Passing over {error}")

    def _empty(self) -> InputError:
        runs = [inner for inner in sorted(self.folder.glob("*/")) if snapshot_paths(inner)]
        hint = f", such as {runs[0]}" if runs else ""
        return InputError(
            f"{self.folder} holds no snapshot that can be read. Give a run's output folder{hint}."
        )
