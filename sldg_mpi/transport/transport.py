"""Trace, gather, remap: carries fields from one time of a step to another."""

from collections.abc import Hashable, Sequence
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
from sldg_mpi.transport.geometry import Geometry, make_geometry
from sldg_mpi.transport.ghosts import Ghosts
from sldg_mpi.transport.inflow import Inlets, Term
from sldg_mpi.transport.remap.apply import remap, translate
from sldg_mpi.transport.remap.density import divide
from sldg_mpi.transport.remap.edges import Window
from sldg_mpi.transport.sampling import Sampler
from sldg_mpi.transport.streaks import Streaks
from sldg_mpi.transport.tracing.flow import Flow, UntraceableError
from sldg_mpi.transport.tracing.nodes import Trajectories
from sldg_mpi.transport.upstream import Cells, Upstream

Leg = tuple[float, float]
"""Arrival and departure, as fractions of the step."""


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
    """Remaps along one flow. It keeps halos, and the geometry of a steady flow."""

    def __init__(
        self, problem: Problem, partition: Partition, flow: Flow, phases: Phases, sizes: int = 1
    ) -> None:
        """`sizes` is the number of different lengths that one attempt traces."""
        self._problem, self.flow, self._phases, self._per_attempt = problem, flow, phases, sizes
        self._team, self._patch, wraps = partition.team, partition.patch, flow.properties.wraps
        self._partition, self._is_weighted = partition, problem.capacity.constant is None
        ones = tuple(ZERO if side.fixes_slope else ONE for side in problem.sides)
        self._one = replace(problem.tracers[0].only_carried(), side_values=ones)
        """The tracer that is 1 everywhere, whose remap is the density."""
        self._coastal = Coastal(partition, flow.coast, problem.basis) if flow.coast else None
        land = flow.coast.land if flow.coast and flow.coast.stops_flow else None
        self._sampler = Sampler(problem, land, self._patch, flow) if land else None
        self.upstream = Upstream(problem, self._patch, flow)
        self.streaks = Streaks(problem, self._patch, flow)
        self._inlets = Inlets(problem, flow, any(map(self.divides, problem.tracers)))
        self._gatherer = Gatherer(problem, partition, Ghosts(problem, wraps), self._inlets)
        self.crossed = [
            side for side in problem.sides if side.lets_flow_cross and not wraps[side.axis]
        ]
        self._has_seam = any(side.is_periodic for side in self.crossed)
        self._sweeping = self.crossed if any(side.is_open for side in self.crossed) else []
        """The sides whose net inflow is measured on the strip between them and their feet."""
        self._kept: dict[tuple[float, bool], Geometry] = {}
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
                rejection = self._trace(legs, t, dt, geometries)
            # One reduction tells, for each leg: whether any rank rejects the step, whether any
            # needs a new halo, the greatest area of an upstream cell, and which sides are inlets.
            report = np.zeros((len(legs), 3 + len(sides)))
            report[:, 0] = rejection is not None
            for row, (leg, geometry) in zip(report, geometries.items(), strict=False):
                row[1] = not self._gatherer.covers(self._slot(leg, dt), geometry)
                row[2:] = geometry.compression, *(side in geometry.inlets for side in sides)
            report = self._team.max(report)
            step = TracedStep(self, t, dt, geometries, max(report[:, 2].max(), 1.0))
            if report[0, 0]:
                rejection = self._team.first_of(rejection)
            elif self._sweeping:
                with self._team.together():
                    rejection = self._plan_inflow(step, report[:, 3:], tracers)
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
            for slot, leg in {self._slot(leg, dt): leg for leg in stale}.items():
                self._gatherer.rebuild(slot, geometries[leg], not self.flow.is_steady)
        return step

    def _slot(self, leg: Leg, dt: float) -> Hashable:
        """Legs with the same slot have the same feet, or in an unsteady flow much the same."""
        return (
            (dt, round(leg[0] - leg[1], 14), self._sweeps(leg))
            if self.flow.is_steady
            else (dt, leg)
        )

    def _sweeps(self, leg: Leg) -> bool:
        return leg[0] == 1 and bool(self._sweeping)

    def _trace(
        self, legs: Sequence[Leg], t: float, dt: float, geometries: dict[Leg, Geometry]
    ) -> Rejection | None:
        """Fills `geometries`. In an unsteady flow, legs that arrive together share a trajectory."""
        under_way: dict[tuple[float, bool], tuple[float, Trajectories]] = {}
        used: dict[tuple[float, bool], Geometry] = {}
        for leg in sorted(legs, key=lambda leg: (-leg[0], abs(leg[0] - leg[1]))):
            arrival, departure = leg
            key = round(arrival - departure, 14) * dt, self._sweeps(leg)
            if self.flow.is_steady and (kept := used.get(key) or self._kept.get(key)):
                geometries[leg] = used[key] = kept
                continue
            try:
                if self.flow.is_steady:
                    trajectories = self.upstream.nodes.trace(self._problem.time.start, -key[0])
                else:
                    reached, so_far = under_way.get((arrival, departure < arrival), (arrival, None))
                    trajectories = self.upstream.nodes.trace(
                        t + reached * dt, (departure - reached) * dt, so_far
                    )
                    under_way[arrival, departure < arrival] = departure, trajectories
            except UntraceableError as error:
                return Rejection("a characteristic cannot be traced accurately", error.position)
            sweeping = self._sweeping if key[1] else []
            geometry = make_geometry(
                self.upstream,
                self._patch,
                trajectories.nodes,
                key[0],
                self.flow.is_uniform,
                sweeping,
            )
            if isinstance(geometry, Rejection):
                return geometry
            if rejection := self._plan_sampling(geometry, t + departure * dt):
                return rejection
            geometries[leg] = used[key] = geometry
        if self.flow.is_steady:
            self._keep(used)
        return None

    def _plan_sampling(self, geometry: Geometry, t: float) -> Rejection | None:
        rough, sampler = geometry.cells.rough, self._sampler
        if not (sampler and rough.any()):
            return None
        t = self._problem.time.start if self.flow.is_steady else t
        for divides in set(map(self.divides, self._problem.tracers)):
            plan = sampler.backward if divides else sampler.forward
            try:
                geometry.add_sampling(divides, plan(rough, t, geometry.duration), self._patch)
            except UntraceableError as error:
                return Rejection("a characteristic cannot be traced past the coast", error.position)
        return None

    def _keep(self, used: dict[tuple[float, bool], Geometry]) -> None:
        """Keeps the newest geometries that fit the budget, for at most three sizes of step."""
        room, candidates = self._problem.solver.cache_megabytes, {**used, **self._kept}
        self._kept = {}
        for key, geometry in list(candidates.items())[: 3 * self._per_attempt * len(used)]:
            if geometry.megabytes <= room:
                self._kept[key] = geometry
                room -= geometry.megabytes

    def _plan_inflow(
        self, step: TracedStep, entered: Array, tracers: Sequence[Tracer]
    ) -> Rejection | None:
        """entered[leg, side] is 1 where some rank's nodes came in."""
        for (leg, geometry), row in zip(step.geometries.items(), entered, strict=True):
            sides = zip(self._problem.sides, self.flow.properties.inflow, row, strict=True)
            inlets = [side for side, speed, seen in sides if speed or seen]
            brought = [one.source for one in tracers]
            brought += [
                one.value_on(side) for one in tracers for side in inlets if side.brings_value
            ]
            is_empty = all(field.is_zero for field in brought)
            if geometry.duration > 0 and (inlets, is_empty) != geometry.planned_for:
                departure, cells = step.t + leg[1] * step.dt, geometry.cover.cells()
                try:
                    geometry.inflow = self._inlets.plan(
                        *cells, inlets, is_empty, departure, geometry.duration
                    )
                except UntraceableError as error:
                    return Rejection(
                        "a characteristic cannot be traced to the inlet", error.position
                    )
                geometry.planned_for, geometry.density = (inlets, is_empty), None
        return None

    def carry(
        self, step: TracedStep, leg: Leg, fields: Array, terms: Sequence[Term], out: Array
    ) -> Crossed:
        """Adds the remap of fields[field, y, x, mode], which hold m u, to `out`. Collective.

        What crossed the sides is measured only on a leg that ends the step.
        """
        geometry, basis, count = step.geometries[leg], self._problem.basis, len(fields)
        divides = bool(terms) and self.divides(terms[0].tracer)
        with_density = (divides or not terms) and not self._has_density(step, leg)
        if self._coastal and self._sampler:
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
                cover, own = (
                    self._gatherer.cover(self._slot(leg, step.dt)),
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
        slot, departure = self._slot(leg, step.dt), step.t + leg[1] * step.dt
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
