"""Trace, gather, remap: carries fields from one time of a step to another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.errors import Rejection
from sldg_mpi.fields.formula import ONE, ZERO
from sldg_mpi.model.problem import Problem, Tracer
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.phases import Phases
from sldg_mpi.transport.coastal import Coastal
from sldg_mpi.transport.gatherer import Gatherer
from sldg_mpi.transport.geometry import Geometry
from sldg_mpi.transport.ghosts import Ghosts
from sldg_mpi.transport.inflow import Inlets, Term
from sldg_mpi.transport.legs import Leg, Legs
from sldg_mpi.transport.remap.apply import remap, translate
from sldg_mpi.transport.remap.density import divide
from sldg_mpi.transport.remap.edges import Window
from sldg_mpi.transport.streaks import Streaks
from sldg_mpi.transport.tracing.flow import Flow
from sldg_mpi.transport.upstream import Cells


class Crossed(NamedTuple):
    """This rank's share of the mass that each field gained in a remap."""

    boundary: Array
    """Through open sides."""
    seam: Array
    peak: Array
    """A bound on the values that came in."""
    divided: Array
    """[field, body of water]: what dividing by the density added."""


@dataclass(frozen=True)
class TracedStep:
    """The upstream cells of all the legs of one step. It holds until the next is traced."""

    transport: "Transport"
    t: float
    dt: float
    geometries: dict[Leg, Geometry]
    compression: float
    """The most by which the step can concentrate a tracer."""


class Transport:
    """Remaps along one flow. It keeps halos from step to step."""

    def __init__(
        self, problem: Problem, partition: Partition, flow: Flow, phases: Phases, sizes: int = 1
    ) -> None:
        """`sizes` is the number of different lengths that one attempt traces."""
        self._problem, self.flow, self._phases, self._per_attempt = problem, flow, phases, sizes
        self._team, self._patch, wraps = partition.team, partition.patch, flow.properties.wraps
        self._partition, self._is_weighted = partition, problem.capacity.constant is None
        ones = tuple(ZERO if side.fixes_slope else ONE for side in problem.sides)
        self._one = replace(
            problem.tracers[0].only_carried(), side_values=ones, sides=problem.sides
        )
        """The tracer that is 1 everywhere, whose remap is the density."""
        self.has_reactions = any(tracer.reaction for tracer in problem.tracers)
        self._coastal = Coastal(partition, flow.coast, problem.basis) if flow.coast else None
        self.streaks = Streaks(problem, self._patch, flow)
        self._inlets = Inlets(problem, flow, any(map(self.divides, problem.tracers)))
        self._gatherer = Gatherer(problem, partition, Ghosts(problem, wraps), self._inlets)
        self.crossed = [
            side for side in problem.sides if side.lets_flow_cross and not wraps[side.axis]
        ]
        self._has_seam = any(side.is_periodic for side in self.crossed)
        self._sweeping = self.crossed if any(side.is_open for side in self.crossed) else []
        """The sides whose net inflow is measured on the strip between them and their feet."""
        kinds = set(map(self.divides, problem.tracers))
        self._legs = Legs(problem, self._patch, flow, self._inlets, self._sweeping, kinds, sizes)
        self.upstream = self._legs.upstream
        self._too_long: dict[float, Rejection] = {}
        self._sizes: list[float] = []
        """Of the last few steps, whose halos are kept."""

    def divides(self, tracer: Tracer) -> bool:
        """Whether the tracer's remaps are divided by that of 1. A uniform shift needs no help."""
        keeps_volume = self.flow.properties.divergence == 0
        wanted = tracer.is_advective or (keeps_volume and not self._problem.method.is_published)
        return wanted and (self._is_weighted or not self.flow.is_uniform)

    def trace(
        self, legs: Sequence[Leg], t: float, dt: float, tracers: Sequence[Tracer]
    ) -> TracedStep:
        """Traces all the legs of a step. Raises Rejection if it is too long. Collective."""
        if dt in self._too_long:
            raise self._too_long[dt]
        sides, geometries = self._problem.sides, dict[Leg, Geometry]()
        with self._phases.event("trace"):
            with self._team.together():
                rejection = self._legs.trace(legs, t, dt, geometries)
            # One reduction tells, for each leg: whether any rank rejects the step, whether any
            # needs a new halo, the greatest area of an upstream cell, and which sides are inlets.
            report = np.zeros((len(legs), 3 + len(sides)))
            report[:, 0] = rejection is not None
            for row, (leg, geometry) in zip(report, geometries.items(), strict=False):
                row[1] = not self._gatherer.covers(self._legs.slot(leg, dt), geometry)
                row[2:] = geometry.compression, *(side in geometry.inlets for side in sides)
            report = self._team.max(report)
            step = TracedStep(self, t, dt, geometries, max(report[:, 2].max(), 1.0))
            if report[0, 0]:
                rejection = self._team.first_of(rejection)
            elif self._sweeping:
                with self._team.together():
                    rejection = self._legs.plan_inflow(geometries, t, dt, report[:, 3:], tracers)
                rejection = self._team.first_of(rejection)
        if rejection:
            if self.flow.is_steady:
                self._too_long = {**dict(list(self._too_long.items())[-64:]), dt: rejection}
            raise rejection
        stale = (leg for leg, row in zip(geometries, report, strict=True) if row[1])
        with self._phases.event("gather"):
            self._sizes = [dt, *(size for size in self._sizes if size != dt)]
            del self._sizes[2 * self._per_attempt :]
            self._gatherer.keep_only(lambda slot: slot[0] in self._sizes)
            for slot, leg in {self._legs.slot(leg, dt): leg for leg in stale}.items():
                self._gatherer.rebuild(slot, geometries[leg], not self.flow.is_steady)
        return step

    def carry(
        self, step: TracedStep, leg: Leg, fields: Array, terms: Sequence[Term], out: Array
    ) -> Crossed:
        """Adds the remap of fields[field, y, x, mode], which hold m u, to `out`. Collective.

        What crossed the sides is measured only on a leg that ends the step.
        """
        geometry, basis, count = step.geometries[leg], self._problem.basis, len(fields)
        divides = bool(terms) and self.divides(terms[0].tracer)
        with_density = (divides or not terms) and not self._has_density(step, leg)
        if self._coastal and self._problem.coast:
            fields = fields.copy()
            self._coastal.flatten(fields, self.capacity(step, leg[1]), geometry.duration)
        with self._phases.event("gather"):
            window, (replaced, peak) = self._gather(step, leg, fields, terms, with_density)
        gained = {"boundary": replaced, "seam": np.zeros(count)}
        divided = np.zeros((count, self._partition.bodies.count))
        with self._phases.event("remap"):
            is_apart = divides or with_density or self._coastal
            new = np.zeros((count + with_density, *out.shape[1:])) if is_apart else out
            # With no open side, all change of mass is the seam's, and no strip need be swept.
            by_difference = leg[0] == 1 and self._has_seam and not self._sweeping
            if by_difference:
                gained["seam"] -= _totals(fields) + _totals(new[:count])
            level = self._background(geometry, fields) if divides else None
            if level is not None:
                lowered = window.modes.copy()
                lowered[:count, :, 0] -= level[:, None]
                self._remap(geometry.cells, window._replace(modes=lowered), new)
                density = new[-1] if with_density else cast(Array, geometry.density)
                new[:count] += np.multiply.outer(level, density)
            elif geometry.shift is None or len(new) > len(window.modes):
                self._remap(geometry.cells, window, new)
            else:
                translate(basis, geometry.shift, window, new)
            if by_difference:
                gained["seam"] += _totals(new[:count])
            for side, strip, sign in geometry.swept if count else ():
                held = np.zeros((count, *strip.shape, basis.size))
                self._remap(strip, window._replace(modes=window.modes[:count]), held)
                gained[side.budget_term] += sign * _totals(held)
            if self._coastal:
                if self.crossed:  # What the outlines of land take in at a side has not entered.
                    on_land = new[:count, ~self._partition.bodies.is_wet, 0].sum(axis=1)
                    gained["boundary" if self._sweeping else "seam"] -= on_land
                cover, own = (
                    self._gatherer.cover(self._legs.slot(leg, step.dt)),
                    self.capacity(step, leg[0]),
                )
                divided -= self._coastal.mend(geometry, window.modes, cover, new, own, divides)[
                    :count
                ]
            if with_density:
                geometry.density = new[-1].copy() if self.flow.is_steady else new[-1]
                geometry.density[..., 0] += ~self._partition.bodies.is_wet  # Not to divide by 0.
                geometry.density_time = self._departure(step, leg)
            if divides:
                capacity = self.capacity(step, leg[0]) if self._is_weighted else None
                lost = divide(basis, new[:count], cast(Array, geometry.density), out, capacity)
                divided -= self._partition.bodies.totals(lost)
            elif is_apart:
                out += new[:count]
        volume = self._problem.mesh.cell_volume
        return Crossed(volume * gained["boundary"], volume * gained["seam"], peak, volume * divided)

    def _departure(self, step: TracedStep, leg: Leg) -> float:
        """As the capacity is to see it. The old state's is that from before the step."""
        time = self._problem.time
        if self._problem.capacity.is_steady:
            return time.start
        return time.just_inside(step.t, step.dt, leg[1]) if leg[1] else time.just_before(step.t)

    def _has_density(self, step: TracedStep, leg: Leg) -> bool:
        geometry = step.geometries[leg]
        return geometry.density is not None and geometry.density_time == self._departure(step, leg)

    def capacity(self, step: TracedStep, fraction: float) -> Array:
        """[y, x, mode]: what the density comes to at a time of the step, with no divergence."""
        mass = self._partition.mass(self._problem.time.just_inside(step.t, step.dt, fraction))
        return mass.whole_modes if self._is_weighted else np.eye(self._problem.basis.size)[:1, None]

    def _gather(
        self, step: TracedStep, leg: Leg, fields: Array, terms: Sequence[Term], with_density: bool
    ) -> tuple[Window, Array]:
        """The remap supplies a field of 1 itself. Any other density is gathered like a tracer."""
        geometry, count = step.geometries[leg], len(fields)
        if with_density and (self._is_weighted or self._inlets.compress):
            modes = self._partition.mass(self._departure(step, leg)).whole_modes
            scale = 1 / (self._problem.capacity.constant or 1)
            fields, terms = (
                np.concatenate([fields, scale * modes[None]]),
                [*terms, Term(self._one, scale, 0)],
            )
        slot, departure = self._legs.slot(leg, step.dt), step.t + leg[1] * step.dt
        window, brought = self._gatherer.gather(slot, geometry, fields, terms, departure, step.dt)
        return window, brought[:, :count]

    def _background(self, geometry: Geometry, fields: Array) -> Array | None:
        """Each field's mean that is nearest to zero, if it is worth taking out of a remap.

        High degrees magnify round-off, which would otherwise be in proportion to that. Collective.
        """
        if self._problem.method.degree < 3 or self._is_weighted:
            return None
        means = fields[..., 0]
        high, low = self._team.max([means.max(axis=(1, 2)), -means.min(axis=(1, 2))])
        level = np.clip(0, -low, high)
        return level if level.any() and not geometry.compresses_inflow else None

    def _remap(self, cells: Cells, window: Window, out: Array) -> None:
        remap(self._problem.basis, self.upstream.rules, cells.feet, window, cells.extent, out)

    def density(self, step: TracedStep, leg: Leg) -> Array:
        """The remap of `capacity`, indexed [y, x, mode]. Collective."""
        if not self._has_density(step, leg):
            nothing = np.zeros((0, *self._patch.shape, self._problem.basis.size))
            self.carry(step, leg, nothing, [], nothing)
        return cast(Array, step.geometries[leg].density)

    def close(self) -> None:
        self._gatherer.close()


def _totals(fields: Array) -> Array:
    return fields[..., 0].sum(axis=(1, 2))
