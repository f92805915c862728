"""Finds roughly how much of each tracer the reactions can make from the others."""

import math
from dataclasses import replace

import numpy as np

from sldg_mpi.dg.arrays import Array, Points
from sldg_mpi.fields.field import Field
from sldg_mpi.fields.readings import Reading, Values
from sldg_mpi.model.problem import Problem, Tracer


def with_products(problem: Problem, swings: Array) -> Problem:
    """The end of a chain starts as a high power of t, and no step gets that right in proportion.

    So its errors are judged by what it is to become.
    """
    if not any(tracer.reaction for tracer in problem.tracers):
        return problem
    span, names = problem.time.end - problem.time.start, [one.name for one in problem.tracers]
    given = {
        one.name: swing + _given_size(problem, one)
        for one, swing in zip(problem.tracers, swings, strict=True)
    }
    made = dict.fromkeys(names, 0.0)
    for _ in names:  # Each pass goes at least one link further down a chain.
        before = dict(made)
        for tracer in (one for one in problem.tracers if one.reaction):
            assert tracer.reaction
            source = tracer.reaction.source
            others = [name for name in names if name != tracer.name]
            sizes = {Reading(name): max(given[name], made[name]) for name in others}
            sizes = {one: sizes.get(one, 0.0) for one in source.readings}
            rate = source.bound({one: Values(np.array(size)) for one, size in sizes.items()})
            # A fast reaction soon uses up what it is made from.
            most = max(sizes.values(), default=0.0)
            made[tracer.name] = min(span * _size(problem, rate, problem.mesh.box), most)
        if made == before:
            break
    tracers = (replace(one, product_size=made[one.name]) for one in problem.tracers)
    return replace(problem, tracers=tuple(tracers))


def _given_size(problem: Problem, tracer: Tracer) -> float:
    """From its initial field, its sides and its sources."""
    box, span = problem.mesh.box, problem.time.end - problem.time.start
    sides = [side for side in tracer.sides if side.brings_value]
    sizes = [_size(problem, tracer.value_on(side), side.box(problem.mesh)) for side in sides]
    volume = math.prod(problem.mesh.lengths) * _size(problem, problem.capacity, box) or math.inf
    rates = [_size(problem, point.rate, box) / volume for point in tracer.point_sources]
    added = span * (_size(problem, tracer.source, box) + sum(rates))
    return max(_size(problem, tracer.initial, box), added, *sizes)


def _size(problem: Problem, field: Field, box: tuple[tuple[float, float], ...]) -> float:
    """At the start, on a lattice that is the same on every rank."""
    points: Points = tuple(np.meshgrid(*(np.linspace(*ends, 33) for ends in box)))
    return float(np.nan_to_num(abs(field.raw(points, problem.time.start)), posinf=0).max())
