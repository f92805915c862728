"""Trace, gather, remap: carries fields from one time of a step to another."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.errors import Rejection
from sldg_mpi.model.problem import Problem
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.phases import Phases
from sldg_mpi.transport.gatherer import Gatherer
from sldg_mpi.transport.geometry import Geometry, make_geometry
from sldg_mpi.transport.ghosts import Ghosts
from sldg_mpi.transport.inflow import Inlets, Term
from sldg_mpi.transport.remap.apply import remap, translate
from sldg_mpi.transport.streaks import Streaks
from sldg_mpi.transport.tracing.flow import Flow, UntraceableError
from sldg_mpi.transport.tracing.nodes import Trajectories
from sldg_mpi.transport.upstream import Upstream

Leg = tuple[float, float]
"""Arrival and departure, as fractions of the step."""


class Crossed(NamedTuple):
    """This rank's share of the mass that each field gained in a remap."""

    boundary: Array
    """Through open sides."""
    seam: Array
    peak: Array
    """A bound on the values that came in."""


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

    def __init__(self, problem: Problem, partition: Partition, flow: Flow, phases: Phases) -> None:
        self._problem, self.flow, self._phases = problem, flow, phases
        self._team, self._patch, wraps = partition.team, partition.patch, flow.properties.wraps
        self.upstream = Upstream(problem, self._patch, flow)
        self.streaks = Streaks(problem, self._patch, flow)
        self._inlets = Inlets(problem, flow)
        self._gatherer = Gatherer(problem, partition, Ghosts(problem, wraps), self._inlets)
        crossed = [side for side in problem.sides if side.lets_flow_cross and not wraps[side.axis]]
        self._has_seam = any(side.is_periodic for side in crossed)
        self._sweeping = crossed if any(side.is_open for side in crossed) else []
        """The sides whose net inflow is measured on the strip between them and their feet."""
        self._kept: dict[tuple[float, bool], Geometry] = {}
        self._too_long: dict[float, Rejection] = {}

    def trace(self, legs: Sequence[Leg], t: float, dt: float) -> TracedStep | Rejection:
        """Traces all the legs of a step, or finds that it is too long. Collective."""
        if dt in self._too_long:
            return self._too_long[dt]
        sides, geometries = self._problem.sides, dict[Leg, Geometry]()
        with self._phases.event("trace"):
            with self._team.together():
                rejection = self._trace(legs, t, dt, geometries)
            # One reduction tells, for each leg: whether any rank rejects the step, whether any
            # needs a new halo, the greatest area of an upstream cell, and which sides are inlets.
            report = np.zeros((len(legs), 3 + len(sides)))
            report[:, 0] = rejection is not None
            for row, (leg, geometry) in zip(report, geometries.items(), strict=False):
                row[1] = not self._gatherer.covers(self._slot(leg), geometry)
                row[2:] = geometry.cells.greatest_area, *(side in geometry.inlets for side in sides)
            report = self._team.max(report)
            step = TracedStep(self, t, dt, geometries, max(report[:, 2].max(), 1.0))
            if report[0, 0]:
                rejection = self._team.first_of(rejection)
            elif self._sweeping:
                with self._team.together():
                    rejection = self._plan_inflow(step, report[:, 3:])
                rejection = self._team.first_of(rejection)
        if rejection:
            if self.flow.is_steady:
                self._too_long = {**dict(list(self._too_long.items())[-64:]), dt: rejection}
            return rejection
        stale = (leg for leg, row in zip(geometries, report, strict=True) if row[1])
        with self._phases.event("gather"):
            for slot, leg in {self._slot(leg): leg for leg in stale}.items():
                self._gatherer.rebuild(slot, geometries[leg], not self.flow.is_steady)
        return step

    def _slot(self, leg: Leg) -> Hashable:
        """Legs with the same slot have the same feet."""
        return (round(leg[0] - leg[1], 14), self._sweeps(leg)) if self.flow.is_steady else leg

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
            geometries[leg] = used[key] = geometry
        if self.flow.is_steady:
            self._keep(used)
        return None

    def _keep(self, used: dict[tuple[float, bool], Geometry]) -> None:
        """Keeps the newest geometries that fit the budget, for at most three sizes of step."""
        room, candidates = self._problem.solver.cache_megabytes, {**used, **self._kept}
        self._kept = {}
        for key, geometry in list(candidates.items())[: 3 * len(used)]:
            if geometry.megabytes <= room:
                self._kept[key] = geometry
                room -= geometry.megabytes

    def _plan_inflow(self, step: TracedStep, entered: Array) -> Rejection | None:
        """entered[leg, side] is 1 where some rank's nodes came in."""
        for (leg, geometry), row in zip(step.geometries.items(), entered, strict=True):
            sides = zip(self._problem.sides, self.flow.properties.inflow, row, strict=True)
            inlets = [side for side, speed, seen in sides if speed or seen]
            if geometry.duration > 0 and inlets != geometry.inflow_sides:
                departure, cells = step.t + leg[1] * step.dt, geometry.cover.cells()
                try:
                    geometry.inflow = self._inlets.plan(
                        *cells, inlets, departure, geometry.duration
                    )
                except UntraceableError as error:
                    return Rejection(
                        "a characteristic cannot be traced to the inlet", error.position
                    )
                geometry.inflow_sides = inlets
        return None

    def carry(
        self, step: TracedStep, leg: Leg, fields: Array, terms: Sequence[Term], out: Array
    ) -> Crossed:
        """Adds the remap of fields[field, y, x, mode] to `out`. Collective.

        What crossed the sides is measured only on a leg that ends the step.
        """
        geometry, basis, rules = step.geometries[leg], self._problem.basis, self.upstream.rules
        with self._phases.event("gather"):
            window, (replaced, peak) = self._gatherer.gather(
                self._slot(leg), geometry, fields, terms, step.t + leg[1] * step.dt, step.dt
            )
        gained = {"boundary": replaced, "seam": np.zeros(len(fields))}
        with self._phases.event("remap"):
            # With no open side, all change of mass is the seam's, and no strip need be swept.
            by_difference = leg[0] == 1 and self._has_seam and not self._sweeping
            if by_difference:
                gained["seam"] -= _totals(fields) + _totals(out)
            if geometry.shift is None:
                remap(basis, rules, geometry.cells.feet, window, geometry.cells.extent, out)
            else:
                translate(basis, geometry.shift, window, out)
            if by_difference:
                gained["seam"] += _totals(out)
            for side, strip, sign in geometry.swept:
                held = np.zeros((len(fields), *strip.shape, basis.size))
                remap(basis, rules, strip.feet, window, strip.extent, held)
                gained[side.budget_term] += sign * _totals(held)
        volume = self._problem.mesh.cell_volume
        return Crossed(volume * gained["boundary"], volume * gained["seam"], peak)

    def close(self) -> None:
        self._gatherer.close()


def _totals(fields: Array) -> Array:
    return fields[..., 0].sum(axis=(1, 2))
