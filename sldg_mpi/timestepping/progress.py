"""All that a run has to remember besides the coefficients. Snapshots store it."""

import json
from dataclasses import dataclass, fields

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.diagnostics.budget import Budget
from sldg_mpi.timestepping.schedule import Clock


@dataclass
class Progress:
    """Totals since the start of the run. Arrays have one entry per tracer."""

    clock: Clock
    dt: float
    """The full step with which the clock counts."""
    mass_initial: Array
    budget: Budget
    growth_bound: Array
    """The maximum principle's bound on |u|. Format 1 stores it as `ceiling`."""
    step: int = 0
    snapshots: int = 0
    solves: int = 0
    iterations: int = 0
    split_steps: int = 0

    def to_json(self) -> str:
        stored = {**vars(self), "clock": vars(self.clock), "budget": self.budget.table}
        stored["ceiling"] = stored.pop("growth_bound")
        return json.dumps(stored, default=np.ndarray.tolist)

    @classmethod
    def from_json(cls, text: str, order: list[int]) -> "Progress":
        """`order` has each tracer's place in the file. Keys of later versions are left out."""
        stored = json.loads(text)
        stored["clock"] = Clock(**stored["clock"])
        stored["budget"] = Budget(*np.array(stored["budget"])[:, order])
        stored["growth_bound"] = np.array(stored["ceiling"])[order]
        stored["mass_initial"] = np.array(stored["mass_initial"])[order]
        return cls(**{field.name: stored[field.name] for field in fields(cls)})
