"""One substep of the Dormand-Prince 8(5,3) pair for many points, compiled.

See Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I, section II.10.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import DOP853

from sldg_mpi.dg.arrays import Array
from sldg_mpi.jit.algebra import dot
from sldg_mpi.jit.kernel import helper, kernel
from sldg_mpi.jit.lanes import any_lane, floor, load, load_rows, splat, sqrt, store, where
from sldg_mpi.jit.symbol import WIDTH, Memory
from sldg_mpi.jit.unroll import Lanes, unrolled
from sldg_mpi.transport.tracing.machine import BLOCK, Machine, locate, run

STAGES = len(DOP853.B)
STAGE_TIMES, STAGE_WEIGHTS = DOP853.C, np.ascontiguousarray(DOP853.A)
FINAL_WEIGHTS = np.array([DOP853.B, DOP853.E5[:STAGES], DOP853.E3[:STAGES]])
"""For the step, and for its error estimates of fifth and third order."""


class Axis(NamedTuple):
    """One axis of the domain, and how the velocity goes on beyond it."""

    lower: float
    upper: float
    cells: float
    wraps: bool
    """Whether the velocity repeats beyond the ends."""
    clamps: bool
    """Whether it is known only between them. Otherwise it is tried outside first."""


class Work(NamedTuple):
    """Working memory for one block of points."""

    block: Array
    """[axis or error, point]"""
    slopes: Array
    """[axis, stage, point]"""
    fault: Array
    """t, x and y of a point in the domain where the velocity was not finite."""


@helper
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@helper
def _coordinate(axis: Axis, position: Lanes) -> Lanes:
    if axis.wraps:
        position = position - axis.cells * floor(position * (1 / axis.cells))
    return axis.lower + position * ((axis.upper - axis.lower) / axis.cells)


@helper
def _clamp(machine: Machine, axis: Axis, register: int, count: int) -> None:
    for i in range(register * BLOCK, register * BLOCK + count, WIDTH):
        x = load(machine.registers, i)
        store(
            machine.registers,
            i,
            where(x < axis.lower, axis.lower, where(x > axis.upper, axis.upper, x)),
        )


@helper
def _take_slopes(machine: Machine, slopes: Array, stage: int, count: int, gaps_only: bool) -> bool:
    """Copies the velocity from the machine. Returns whether all of it is finite."""
    spoilt = splat(0.0)
    for axis in range(len(slopes)):
        first, mask = locate(machine, machine.results[axis])
        for i in range(0, count, WIDTH):
            place, value = (
                (axis * STAGES + stage) * BLOCK + i,
                load(machine.registers, first + (i & mask)),
            )
            if gaps_only:
                value = where(abs(load(slopes, place)) < np.inf, load(slopes, place), value)
            store(slopes, place, value)
            spoilt = spoilt + 0.0 * value
    return not any_lane(spoilt != 0.0)


@helper
def _velocity(
    machine: Machine, axes: tuple[Axis, Axis], slopes: Array, stage: int, count: int, fault: Array
) -> None:
    """Where a formula is undefined outside the domain, takes it at the nearest point inside."""
    for retry in (False, True):
        for axis in range(len(slopes)):
            if retry or axes[axis].clamps:
                _clamp(machine, axes[axis], axis, count)
        run(machine, stage, count)
        if _take_slopes(machine, slopes, stage, count, retry):
            return
    for i in range(count):
        x, y = machine.registers[0, i], machine.registers[1, i]
        if np.isfinite(x + y) and not np.isfinite(slopes[0, stage, i] + slopes[-1, stage, i]):
            fault[0], fault[1], fault[2] = machine.times[stage], x, y


@unrolled
def _final_sums(slopes: Memory, first: int) -> list[Lanes]:
    values = load_rows(slopes, first, BLOCK, STAGES)
    return [dot(values, row) for row in FINAL_WEIGHTS.tolist()]


@helper
def _cells_per_length(axis: Axis) -> float:
    return axis.cells / (axis.upper - axis.lower)


@helper
def _place_stage(
    machine: Machine, axes: tuple[Axis, Axis], duration: float, work: Work, stage: int, count: int
) -> None:
    for axis in range(len(work.slopes)):
        scale = duration * _cells_per_length(axes[axis])
        for i in range(0, count, WIDTH):
            slope = splat(0.0)
            for earlier in range(stage):
                place = (axis * STAGES + earlier) * BLOCK + i
                slope = slope + STAGE_WEIGHTS[stage, earlier] * load(work.slopes, place)
            position = load(work.block, axis * BLOCK + i) + scale * slope
            store(machine.registers, axis * BLOCK + i, _coordinate(axes[axis], position))


@helper
def _finish(axes: tuple[Axis, Axis], duration: float, work: Work, count: int) -> None:
    """Leaves the steps and their errors in the block."""
    for i in range(0, count, WIDTH):
        fine = coarse = splat(0.0)
        for axis in range(len(work.slopes)):
            scale = duration * _cells_per_length(axes[axis])
            step, fifth, third = _final_sums(work.slopes, axis * STAGES * BLOCK + i)
            store(work.block, axis * BLOCK + i, scale * step)
            fine = fine + (scale * fifth) * (scale * fifth)
            coarse = coarse + (scale * third) * (scale * third)
        store(work.block, len(work.slopes) * BLOCK + i, fine / sqrt(fine + 0.01 * coarse + 1e-300))


@kernel
def substep(
    machine: Machine,
    axes: tuple[Axis, Axis],
    duration: float,
    positions: Array,
    work: Work,
    out: Array,
) -> None:
    """From positions[axis, point], writes out[axis, point] and then the errors, all in cells."""
    dimension, total = positions.shape
    for first in range(0, total, BLOCK):
        count = min(BLOCK, total - first)
        padded = -(-count // WIDTH) * WIDTH
        for axis in range(dimension):
            _copy(positions[axis, first : first + count], work.block[axis])
            work.block[axis, count:padded] = work.block[axis, 0]
        for stage in range(STAGES):
            _place_stage(machine, axes, duration, work, stage, padded)
            _velocity(machine, axes, work.slopes, stage, padded, work.fault)
        _finish(axes, duration, work, padded)
        for row in range(dimension + 1):
            _copy(work.block[row, :count], out[row, first:])
