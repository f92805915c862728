"""Where the time goes: for the summary, and for PETSc's -log_view."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from petsc4py import PETSc

STAGES = ("setup", "stepping", "output")
EVENTS = ("trace", "gather", "remap", "assemble", "solve", "limit", "measure", "output")


class Phases:
    """Seconds spent in each of PETSc's log stages and log events, on this rank."""

    def __init__(self) -> None:
        self.stages = dict.fromkeys(STAGES, 0.0)
        self.events = dict.fromkeys(EVENTS, 0.0)
        # PETSc needs these registered in the same order on every rank.
        self._log_stages = {name: PETSc.Log.Stage(name) for name in STAGES}
        self._log_events = {name: PETSc.Log.Event(name) for name in EVENTS}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        with self._log_stages[name], _timed(self.stages, name):
            yield

    @contextmanager
    def event(self, name: str) -> Iterator[None]:
        with self._log_events[name], _timed(self.events, name):
            yield


@contextmanager
def _timed(seconds: dict[str, float], name: str) -> Iterator[None]:
    start = perf_counter()
    try:
        yield
    finally:
        seconds[name] += perf_counter() - start
