"""The implicit part of a stage: u = known + weight * (div(D grad u) - decay * u + source)."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.projection import project
from sldg_mpi.elliptic.system import System
from sldg_mpi.model.problem import Problem, Tracer
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.phases import Phases


@dataclass
class Rates:
    """This rank's share of a stage's rates of change of mass, in units of cell means."""

    added: float = 0.0
    decayed: float = 0.0
    entered: float = 0.0
    forcing: float = 0.0
    """A bound on how fast the source can change any value."""
    imposed: float = 0.0
    """A bound on the change that boundary values can bring about."""


class StageSolver:
    def __init__(self, problem: Problem, partition: Partition, phases: Phases) -> None:
        self._problem, self._partition, self._phases = problem, partition, phases
        self._systems: dict[Hashable, System] = {}
        self._sources: dict[int, tuple[float, Array]] = {}
        self._peaks = problem.basis.values((np.array(0.5),) * problem.mesh.dimension)
        self.solves = self.iterations = 0

    @property
    def growth_rate(self) -> float:
        """The greatest -decay in the current matrices, or zero."""
        return max((system.growth_rate for system in self._systems.values()), default=0.0)

    def _system(self, tracer: Tracer, weight: float, t: float) -> System:
        """Tracers with the same coefficients share a matrix, which lasts while they and dt do."""
        key = (*tracer.diffusivity, tracer.decay)
        system = self._systems.get(key)
        steady = all(field.is_steady for field in key)
        if system is None or system.weight != weight or not (steady or system.t == t):
            with self._phases.event("assemble"):
                if system:
                    self._systems.pop(key).close()
                system = self._systems[key] = System(
                    self._problem, self._partition, tracer, weight, t
                )
        return system

    def source(self, index: int, t: float) -> Array:
        problem, field = self._problem, self._problem.tracers[index].source
        if index not in self._sources or not (field.is_steady or self._sources[index][0] == t):
            patch, count = self._partition.patch, problem.method.degree + 3
            modes = project(
                lambda points: field(points, t), problem.mesh, problem.basis, patch, count
            )
            self._sources[index] = t, modes
        return self._sources[index][1]

    def solve(self, index: int, known: Array, weight: float, t: float) -> tuple[Array, Rates]:
        """Collective."""
        tracer, rates = self._problem.tracers[index], Rates()
        system = self._system(tracer, weight, t) if tracer.is_implicit else None
        with self._phases.event("solve"):
            right = self._loaded(index, system, known, weight, t, rates)
            if system is None:
                return right, rates
            u, iterations = system.solve(right, tracer.name, t)
            self.solves, self.iterations = self.solves + 1, self.iterations + iterations
            (self._level if system.is_strong else self._conserve)(system, right, u, rates)
        return u, rates

    def _loaded(
        self, index: int, system: System | None, known: Array, weight: float, t: float, rates: Rates
    ) -> Array:
        """The right-hand side, with the source and the boundary values."""
        sourced = not self._problem.tracers[index].source.is_zero
        if not sourced and all(side.values[index].is_zero for side in self._problem.sides):
            return known
        with self._partition.team.together():
            load = np.zeros_like(known)
            for operator in system.axes if system else ():
                rates.imposed += operator.add_boundary_load(index, t, load, weight)
            rates.entered = load[..., 0].sum()
            if sourced:
                source = self.source(index, t)
                rates.added, rates.forcing = source[..., 0].sum(), (abs(source) @ self._peaks).max()
                load += source
        return known + weight * load

    def _fluxes(self, system: System, u: Array, change: Array) -> float:
        """Adds the means' rates of change to change[y, x]. Returns the rate through the sides."""
        padded = self._partition.with_neighbours(u) if system.axes else u
        return sum(operator.add_flux_differences(padded, change) for operator in system.axes)

    def _level(self, system: System, right: Array, u: Array, rates: Rates) -> None:
        """Adds the constant that balances the total mass.

        Under strong diffusion, means recomputed from the fluxes would magnify the solve's error.
        """
        one, unused = np.zeros_like(u), np.zeros(u.shape[:2])
        one[..., 0] = 1
        own, per_level = (
            np.array([self._fluxes(system, v, unused), (system.decay[..., 0, :] * v).sum()])
            for v in (u, one)
        )
        gain = system.weight * np.array([1, -1])
        missing, room = self._partition.team.sum(
            [(right[..., 0] - u[..., 0]).sum() + gain @ own, unused.size - gain @ per_level]
        )
        u[..., 0] += missing / room
        entered, rates.decayed = own + missing / room * per_level
        rates.entered += entered

    def _conserve(self, system: System, right: Array, u: Array, rates: Rates) -> None:
        """Recomputes the means from the fluxes, so that mass is kept at any solver tolerance."""
        change = np.zeros(u.shape[:2])
        rates.entered += self._fluxes(system, u, change)
        if not system.decay.any():
            u[..., 0] = right[..., 0] + system.weight * change
            return
        own, mixed = system.decay[..., 0, 0], (system.decay[..., 0, 1:] * u[..., 1:]).sum(axis=-1)
        u[..., 0] = (right[..., 0] + system.weight * (change - mixed)) / (1 + system.weight * own)
        rates.decayed = (own * u[..., 0] + mixed).sum()

    def close(self) -> None:
        for system in self._systems.values():
            system.close()
        self._systems.clear()
