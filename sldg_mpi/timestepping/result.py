"""What an attempt at a step comes to."""

from dataclasses import dataclass

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.diagnostics.budget import Budget
from sldg_mpi.errors import Rejection


@dataclass
class Result:
    """On one rank. Arrays have one entry per tracer."""

    state: Array
    """[tracer, y, x, mode]"""
    budget: Budget
    """This rank's share."""
    forcing: Array
    """The most that sources and the sides' values can have added to any value."""
    filled: Array
    """The mass that the limiter has added to lift a negative total, over all ranks."""
    log_growth: float = 0.0
    """The most that compression and negative decay can have multiplied a value, as a logarithm."""
    solves: int = 0
    iterations: int = 0
    rejection: Rejection | None = None
    """Why the step is unsound, if it is. The state is then the old one."""

    @classmethod
    def unchanged(cls, state: Array, rejection: Rejection | None = None) -> "Result":
        forcing, filled = np.zeros((2, len(state)))
        return cls(state, Budget.zero(len(state)), forcing, filled, rejection=rejection)

    def then(self, later: "Result") -> "Result":
        """Of this step and the next together."""
        summed = {
            name: value + getattr(later, name)
            for name, value in vars(self).items()
            if name not in ("state", "rejection")
        }
        return Result(later.state, **summed)
