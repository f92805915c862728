"""Trace, gather, remap: carries fields from one time of a step to another."""

from collections.abc import Hashable, Sequence

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.model.problem import Problem
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.parallel.phases import Phases
from sldg_mpi.transport.flow_properties import FlowFacts
from sldg_mpi.transport.gatherer import Gatherer
from sldg_mpi.transport.geometry import Geometry, make_geometry
from sldg_mpi.transport.ghosts import Ghosts
from sldg_mpi.transport.inflow import Inlets, Term
from sldg_mpi.transport.remap.apply import remap, translate
from sldg_mpi.transport.tracing.flow import Flow, UntraceableError, tolerance_for
from sldg_mpi.transport.tracing.nodes import Journey
from sldg_mpi.transport.upstream import Flaw, Upstream

Leg = tuple[float, float]
"""Arrival and departure, as fractions of the step."""


class Transport:
    def __init__(
        self, problem: Problem, partition: Partition, facts: FlowFacts, phases: Phases
    ) -> None:
        self._problem, self._facts, self._phases = problem, facts, phases
        mesh, self._team, self._patch = problem.mesh, partition.team, partition.patch
        tolerance = max(tolerance_for(mesh, problem.method.degree), facts.seam_jump)
        self.flow = Flow(problem.velocity, mesh, facts.wraps, facts.speeds, tolerance)
        self.upstream = Upstream(problem, self._patch, self.flow, facts)
        self._inlets = Inlets(problem, self.flow, facts.inflow)
        self._gatherer = Gatherer(problem, partition, Ghosts(problem, facts.wraps), self._inlets)
        leaky = [s for s in problem.sides if s.kind != "wall" and not facts.wraps[s.axis]]
        self._has_seam = any(side.kind == "periodic" for side in leaky)
        self._sweeping = leaky if any(side.kind != "periodic" for side in leaky) else []
        self._kept: dict[tuple[float, bool], Geometry] = {}
        self._too_long: dict[float, Flaw] = {}
        self._geometries: dict[Leg, Geometry] = {}
        self._t = self._dt = 0.0
        self.compression = 1.0
        """The most by which the prepared step can concentrate a tracer."""

    def prepare(self, legs: Sequence[Leg], t: float, dt: float) -> Flaw | None:
        """Traces all the legs of a step, or finds that it is too long. Collective."""
        if dt in self._too_long:
            return self._too_long[dt]
        self._t, self._dt, self._geometries = t, dt, {}
        sides = self._problem.sides
        with self._phases.event("trace"):
            with self._team.together():
                flaw = self._trace(legs)
            report = np.zeros((len(legs), 3 + len(sides)))
            report[:, 0] = flaw is not None
            for row, (leg, geometry) in zip(report, self._geometries.items(), strict=False):
                row[1] = not self._gatherer.covers(self._slot(leg), geometry)
                row[2:] = geometry.cells.greatest_area, *(side in geometry.inlets for side in sides)
            report = self._team.max(report)
            rows = dict(zip(self._geometries, report, strict=False))
            if report[0, 0]:
                flaw = self._team.first_of(flaw)
            elif self._sweeping:
                with self._team.together():
                    flaw = self._plan_inflow({leg: row[3:] for leg, row in rows.items()})
                flaw = self._team.first_of(flaw)
        if flaw:
            if self.flow.is_steady:
                self._too_long = {**dict(list(self._too_long.items())[-64:]), dt: flaw}
            return flaw
        self.compression = max(report[:, 2].max(), 1.0)
        with self._phases.event("gather"):
            for slot, leg in {self._slot(leg): leg for leg, row in rows.items() if row[1]}.items():
                self._gatherer.rebuild(slot, self._geometries[leg], not self.flow.is_steady)
        return None

    def _slot(self, leg: Leg) -> Hashable:
        """Legs with the same slot have the same feet."""
        return (round(leg[0] - leg[1], 14), self._sweeps(leg)) if self.flow.is_steady else leg

    def _sweeps(self, leg: Leg) -> bool:
        return leg[0] == 1 and bool(self._sweeping)

    def _trace(self, legs: Sequence[Leg]) -> Flaw | None:
        """Legs with one arrival time share one trajectory, unless the flow is steady."""
        under_way: dict[tuple[float, bool], tuple[float, Journey]] = {}
        used: dict[tuple[float, bool], Geometry] = {}
        for leg in sorted(legs, key=lambda leg: (-leg[0], abs(leg[0] - leg[1]))):
            arrival, departure = leg
            key = round(arrival - departure, 14) * self._dt, self._sweeps(leg)
            if self.flow.is_steady and (known := used.get(key) or self._kept.get(key)):
                self._geometries[leg] = used[key] = known
                continue
            try:
                if self.flow.is_steady:
                    journey = self.upstream.nodes.trace(self._problem.time.start, -key[0])
                else:
                    reached, so_far = under_way.get((arrival, departure < arrival), (arrival, None))
                    journey = self.upstream.nodes.trace(
                        self._t + reached * self._dt, (departure - reached) * self._dt, so_far
                    )
                    under_way[arrival, departure < arrival] = departure, journey
            except UntraceableError as error:
                return Flaw("a characteristic cannot be traced accurately", error.position)
            sweeping = self._sweeping if key[1] else []
            geometry = make_geometry(
                self.upstream, self._patch, journey.nodes, key[0], self.flow.is_uniform, sweeping
            )
            if isinstance(geometry, Flaw):
                return geometry
            self._geometries[leg] = used[key] = geometry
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

    def _plan_inflow(self, entered: dict[Leg, Array]) -> Flaw | None:
        for leg, geometry in self._geometries.items():
            sides = zip(self._problem.sides, self._facts.inflow, entered[leg], strict=True)
            inlets = [side for side, speed, seen in sides if speed or seen]
            if geometry.duration > 0 and inlets != geometry.inflow_sides:
                departure, cells = self._t + leg[1] * self._dt, geometry.cover.cells()
                try:
                    geometry.inflow = self._inlets.plan(
                        *cells, inlets, departure, geometry.duration
                    )
                except UntraceableError as error:
                    return Flaw("a characteristic cannot be traced to the inlet", error.position)
                geometry.inflow_sides = inlets
        return None

    def carry(self, leg: Leg, fields: Array, terms: Sequence[Term], out: Array) -> Array:
        """Adds the remap of fields[field, y, x, mode] to `out`. Collective.

        On a leg that ends the step, returns this rank's share of the mass that each field
        gained, in units of cell means: one row through open sides, and one through seams. A
        third row bounds the values that came in.
        """
        geometry, basis, rules = self._geometries[leg], self._problem.basis, self.upstream.rules
        gained, departure = np.zeros((3, len(fields))), self._t + leg[1] * self._dt
        with self._phases.event("gather"):
            window, gained[::2] = self._gatherer.gather(
                self._slot(leg), geometry, fields, terms, departure, self._dt
            )
        with self._phases.event("remap"):
            # With no open side, all change of mass is the seam's, and no strip need be swept.
            by_difference = leg[0] == 1 and self._has_seam and not self._sweeping
            if by_difference:
                gained[1] -= _totals(fields) + _totals(out)
            if geometry.shift is None:
                remap(basis, rules, geometry.cells.feet, window, geometry.cells.extent, out)
            else:
                translate(basis, geometry.shift, window, out)
            if by_difference:
                gained[1] += _totals(out)
            for side, strip, sign in geometry.swept:
                held = np.zeros((len(fields), *strip.shape, basis.size))
                remap(basis, rules, strip.feet, window, strip.extent, held)
                gained[int(side.kind == "periodic")] += sign * _totals(held)
        return gained

    def close(self) -> None:
        self._gatherer.close()


def _totals(fields: Array) -> Array:
    return fields[..., 0].sum(axis=(1, 2))
