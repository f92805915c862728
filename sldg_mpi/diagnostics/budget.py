"""The mass budget."""

from dataclasses import dataclass, fields

import numpy as np

from sldg_mpi.dg.arrays import Array


@dataclass
class Budget:
    """Masses over some span of time, with one entry per tracer."""

    added: Array
    """By sources."""
    decayed: Array
    boundary: Array
    """The net inflow, `seam` included."""
    seam: Array
    """The net gain at periodic sides across which the velocity is not periodic."""

    @classmethod
    def zero(cls, tracers: int) -> "Budget":
        return cls(*np.zeros((len(fields(cls)), tracers)))

    @property
    def table(self) -> Array:
        """[term, tracer]. `Budget(*table)` is the reverse."""
        return np.array(list(vars(self).values()))

    def __add__(self, other: "Budget") -> "Budget":
        return Budget(*(self.table + other.table))
