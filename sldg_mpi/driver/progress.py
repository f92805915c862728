"""All that a run has to remember besides the coefficients. Snapshots store it."""

import json
from dataclasses import asdict, dataclass, fields

from sldg_mpi.timestepping.schedule import Clock


@dataclass
class Progress:
    """Lists have one entry per tracer."""

    clock: Clock
    dt: float
    """The full step with which the clock counts."""
    mass_initial: list[float]
    budget: list[list[float]]
    """[term, tracer], for the terms of `stepping.tally`."""
    ceiling: list[float]
    """The blow-up guard's bound on |u|."""
    step: int = 0
    snapshots: int = 0
    solves: int = 0
    iterations: int = 0
    split_steps: int = 0

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Progress":
        """Keys that a later version has added are left out."""
        known = {field.name for field in fields(cls)}
        stored = {key: value for key, value in json.loads(text).items() if key in known}
        return cls(**{**stored, "clock": Clock(**stored["clock"])})

    def reorder(self, order: list[int]) -> None:
        """For a case that lists the same tracers in another order."""
        for values in (self.mass_initial, self.ceiling, *self.budget):
            values[:] = [values[index] for index in order]
