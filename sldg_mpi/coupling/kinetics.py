"""The rates of the coupled tracers at points, and their Jacobian. Arrays are [tracer, point]."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sldg_mpi.dg.arrays import Array, BoolArray, Points
from sldg_mpi.dg.mesh import AXES
from sldg_mpi.expressions.calculus import NOUGHT, derivative, negative, product, total
from sldg_mpi.expressions.tape import Tape
from sldg_mpi.expressions.tree import Call, Node, Variable, evaluate, variables
from sldg_mpi.fields.derived import trees_of
from sldg_mpi.fields.readings import Reading, Values, in_order
from sldg_mpi.model.problem import Reaction, Tracer

Jacobian = dict[tuple[int, int], Array]
"""By row and column. Entries that are always zero are left out."""

_NUDGE = 1e-7


class Kinetics:
    """source - decay u for some tracers, with the terms that read nothing of the solution too.

    Those must be in the same equation, or a fast reaction would not find its balance with them.
    """

    def __init__(self, tracers: Sequence[Tracer]) -> None:
        self._local = [Reading(tracer.name) for tracer in tracers]
        fields = []
        for tracer in tracers:
            reaction = tracer.reaction or Reaction()
            source = Reaction().source if tracer.thin_source_size else tracer.source
            fields += [source, reaction.source, tracer.decay, reaction.decay]
        trees, self._inputs = trees_of(fields)
        self.others = [one for one in in_order(*fields) if one not in self._local]
        """The potentials, derivatives and integrals that it reads."""
        self._functions = {
            name: field
            for name, field in self._inputs.items()
            if field.readings and not isinstance(field, Reading)
        }
        own = [Variable(one.symbol) for one in self._local]
        self._moving = {one.symbol for one in (*self._local, *self.others)} | self._functions.keys()
        self._given: dict[Node, str] = {}
        trees = [self._hoisted(tree) for tree in trees]
        sources = [total(*trees[n : n + 2]) for n in range(0, len(trees), 4)]
        losses = [product(total(*trees[4 * n + 2 : 4 * n + 4]), u) for n, u in enumerate(own)]
        rates = [total(gain, negative(loss)) for gain, loss in zip(sources, losses, strict=True)]
        self.adds, self.decays = (np.array([t != NOUGHT for t in own]) for own in (sources, losses))
        slopes = {
            (i, j): slope
            for i, rate in enumerate(rates)
            for j, u in enumerate(own)
            if (slope := derivative(rate, u.name)) != NOUGHT
        }
        self._entries = list(slopes)
        self._rates, self._losses = Tape(rates), Tape(losses)
        self._with_slopes = Tape([*rates, *slopes.values()])
        self.is_explicit = not (slopes or self._functions)
        """Whether no rate depends on the values at its own point."""

    def _hoisted(self, node: Node) -> Node:
        """With a variable for each part that the solution does not change."""
        if not variables(node):
            return node
        if not variables(node) & self._moving:
            return Variable(self._given.setdefault(node, f"${len(self._given)}"))
        if isinstance(node, Call):
            return Call(node.operation, tuple(map(self._hoisted, node.arguments)))
        return node

    def at(self, points: Points, t: float, chosen: BoolArray) -> "Site":
        """At those of the points that `chosen`, which has their whole shape, picks."""
        known = {"t": np.array(t), **dict(zip(AXES, points, strict=False))}
        inputs = self._inputs.items()
        known |= {name: field.raw(points, t) for name, field in inputs if not field.readings}
        given = {name: evaluate(node, known) for node, name in self._given.items()}
        if self._functions:
            given |= {name: known[name] for name in AXES[: len(points)]}
        return Site(
            self,
            t,
            {
                name: np.broadcast_to(values, chosen.shape)[chosen] if values.ndim else values
                for name, values in given.items()
            },
        )

    def _known(self, site: "Site", u: Array) -> dict[str, Array]:
        known = {**site.known, **{one.symbol: own for one, own in zip(self._local, u, strict=True)}}
        for name, field in self._functions.items():
            leaves = {one: Values(known[one.symbol]) for one in field.readings}
            points = tuple(known[axis] for axis in AXES if axis in known)
            known[name] = field.bound(leaves).raw(points, site.t)
        return known

    def rates(self, site: "Site", u: Array) -> Array:
        return _stacked(self._rates(self._known(site, u)), u)

    def losses(self, site: "Site", u: Array) -> Array:
        """decay u"""
        return _stacked(self._losses(self._known(site, u)), u)

    def linearised(self, site: "Site", u: Array, scales: Array) -> tuple[Array, Jacobian]:
        """The rates and their Jacobian. A Python function is differenced at these scales."""
        if not self._functions:
            values = self._with_slopes(self._known(site, u))
            slopes = dict(zip(self._entries, values[len(u) :], strict=True))
            return _stacked(values[: len(u)], u), slopes
        rates, slopes = self.rates(site, u), {}
        for j, scale in enumerate(scales):
            moved = u.copy()
            moved[j] += _NUDGE * (abs(u[j]) + 1e-3 * (scale or 1))
            column = (self.rates(site, moved) - rates) / (moved[j] - u[j])
            slopes |= {(i, j): own for i, own in enumerate(column) if own.any()}
        return rates, slopes


@dataclass(frozen=True)
class Site:
    """Some points at one time, with all that the rates read there but the tracers themselves."""

    kinetics: Kinetics
    t: float
    known: Mapping[str, Array]

    def __getitem__(self, which: slice | np.ndarray) -> "Site":
        known = {name: own[which] if own.ndim else own for name, own in self.known.items()}
        return Site(self.kinetics, self.t, known)

    def reading(self, values: Mapping[Reading, Array]) -> "Site":
        read = {one.symbol: own for one, own in values.items()}
        return Site(self.kinetics, self.t, {**self.known, **read})


def _stacked(rows: Sequence[Array], like: Array) -> Array:
    stacked = np.empty_like(like)
    for row, values in zip(stacked, rows, strict=True):
        row[:] = values
    return stacked
