"""One rank's account of a step: the mass budget, and what the blow-up guard needs."""

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.elliptic.stage import Rates

BUDGET_TERMS = ("added", "decayed", "boundary", "seam")
"""`boundary` is the net inflow, and includes `seam`."""


class Tally:
    def __init__(self, tracers: int, cell_volume: float) -> None:
        self._volume = cell_volume
        self.budget = np.zeros((len(BUDGET_TERMS), tracers))
        self.forcing = np.zeros(tracers)
        """The most that sources and boundary values can have added to any value."""
        self.filled = np.zeros(tracers)
        """The mass that the limiter has added to lift a negative total, over all ranks."""
        self.log_growth = 0.0
        """The most that compression and negative decay can have multiplied it, as a logarithm."""

    def add_stage(self, tracer: int, rates: Rates, weight: float, dt: float) -> None:
        change = np.array([rates.added, rates.decayed, rates.entered])
        self.budget[:3, tracer] += weight * dt * self._volume * change
        self.forcing[tracer] += dt * rates.forcing + rates.imposed

    def add_transport(self, tracers: list[int], gained: Array) -> None:
        self.budget[2, tracers] += self._volume * gained[:2].sum(axis=0)
        self.budget[3, tracers] += self._volume * gained[1]
        self.forcing[tracers] += gained[2]

    def add_filling(self, tracer: int, means: float, term: str, counts_here: bool) -> None:
        self.filled[tracer] += self._volume * means
        if counts_here:
            sign = -1 if term == "decayed" else 1
            self.budget[BUDGET_TERMS.index(term), tracer] += sign * self._volume * means

    def add_emission(self, tracer: int, emitted: float, lost: float, peak: float) -> None:
        self.budget[0, tracer] += emitted
        self.budget[2, tracer] -= lost
        self.forcing[tracer] += peak
