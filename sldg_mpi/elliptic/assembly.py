"""The stage matrix I + weight * (decay - div D grad) as a PETSc Mat, filled by a kernel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from sldg_mpi.dg.arrays import Array, BoolArray, IntArray
from sldg_mpi.elliptic.ldg import Blocks
from sldg_mpi.jit.kernel import helper, kernel
from sldg_mpi.parallel.partition import Partition

# A cell's neighbours: itself, then the one before and the one after along x and along y.
_STEPS = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))


class Rows(NamedTuple):
    """Compressed sparse rows."""

    starts: IntArray
    columns: IntArray
    values: Array


@helper
def _at(blocks: Array, row: int, column: int) -> tuple[int, int]:
    """An axis of length one stands for all cells."""
    return min(row, blocks.shape[0] - 1), min(column, blocks.shape[1] - 1)


@helper
def _gather_blocks(
    blocks: tuple[Array, ...], weight: float, row: int, column: int, out: Array
) -> None:
    """One cell's five blocks."""
    decay = blocks[0][_at(blocks[0], row, column)]
    own_x, own_y = blocks[1][_at(blocks[1], row, column)], blocks[3][_at(blocks[3], row, column)]
    west, east = blocks[2][_at(blocks[2], row, column)], blocks[2][_at(blocks[2], row, column + 1)]
    south, north = (
        blocks[4][_at(blocks[4], row, column)],
        blocks[4][_at(blocks[4], row + 1, column)],
    )
    for m in range(len(decay)):
        for n in range(len(decay)):
            out[0, m, n] = (m == n) + weight * (decay[m, n] + own_x[m, n] + own_y[m, n])
            out[1, m, n], out[2, m, n] = weight * west[n, m], weight * east[m, n]
            out[3, m, n], out[4, m, n] = weight * south[n, m], weight * north[m, n]


@helper
def _fill_rows(
    cell: int,
    targets: IntArray,
    order: IntArray,
    blocks: Array,
    pattern: IntArray,
    first: int,
    rows: Rows,
) -> None:
    """Appends a cell's rows. `order` lists the neighbours that belong in this part, ascending."""
    modes = blocks.shape[1]
    for m in range(modes):
        end = rows.starts[cell * modes + m]
        for i in range(len(order)):
            which = order[i]
            # On a mesh one or two cells wide, several neighbours are the same cell.
            merged = i + 1 < len(order) and targets[order[i + 1]] == targets[which]
            if merged:
                for n in range(modes):
                    blocks[order[i + 1], m, n] += blocks[which, m, n]
                continue
            shared = i > 0 and targets[order[i - 1]] == targets[which]
            for n in pattern[0 if shared else which, m]:
                if n < 0:
                    break
                rows.columns[end], rows.values[end] = (
                    (targets[which] - first) * modes + n,
                    blocks[which, m, n],
                )
                end += 1
        rows.starts[cell * modes + m + 1] = end


@kernel
def _fill(
    blocks: tuple[Array, ...],
    weight: float,
    neighbours: IntArray,
    pattern: IntArray,
    parts: tuple[Rows, Rows],
    scratch: tuple[Array, IntArray],
) -> None:
    rows, columns, _ = neighbours.shape
    first, (cell_blocks, order) = neighbours[0, 0, 0], scratch
    for cell in range(rows * columns):
        targets = neighbours[cell // columns, cell % columns]
        _gather_blocks(blocks, weight, cell // columns, cell % columns, cell_blocks)
        for remote in range(2):
            count = 0
            for which, target in enumerate(targets):
                if target >= 0 and (first <= target < first + rows * columns) != (remote == 1):
                    place = count
                    while place and targets[order[place - 1]] > target:
                        order[place] = order[place - 1]
                        place -= 1
                    order[place] = which
                    count += 1
            _fill_rows(
                cell,
                targets,
                order[:count],
                cell_blocks,
                pattern,
                0 if remote else first,
                parts[remote],
            )


def _neighbours(partition: Partition, present: Sequence[bool]) -> IntArray:
    """[y, x, neighbour]: global cell numbers, and -1 where there is no coupling."""
    patch, (rows, columns) = partition.patch, partition.mesh.whole.shape
    numbers = np.full((*patch.shape, len(_STEPS)), -1, dtype=np.int64)
    for which, (dx, dy) in enumerate(_STEPS):
        axis = abs(dy)
        if which == 0 or present[axis]:
            x, y = np.array(patch.x) + dx, np.array(patch.y)[:, None] + dy
            exists = partition.periodic[axis] | partition.mesh.whole.holds(x, y)
            numbers[..., which] = np.where(
                exists, partition.layout.number(x % columns, y % rows), -1
            )
    return numbers


def fill_rows(
    decay: Array, axes: Sequence[Blocks | None], weight: float, neighbours: IntArray
) -> tuple[Rows, Rows]:
    """The rows of a patch: the part in its own columns, and the rest. Zeros are not stored."""
    modes = decay.shape[-1]
    nothing = np.zeros((1, 1, modes, modes))
    blocks = [decay, *(part for axis in axes for part in (axis or (nothing, nothing)))]
    blocks = [np.require(block, float, ["C", "W"]) for block in blocks]
    used = [block.any(axis=(0, 1)) for block in blocks]
    masks = np.array([np.eye(modes, dtype=bool), used[2].T, used[2], used[4].T, used[4]])
    masks[0] = masks.any(axis=0) | used[0] | used[1] | used[3]
    pattern = np.full((len(_STEPS), modes, modes), -1, dtype=np.int64)
    for which, m in np.ndindex(len(_STEPS), modes):
        pattern[which, m, : masks[which, m].sum()] = np.flatnonzero(masks[which, m])

    first, cells = neighbours[0, 0, 0], neighbours[..., 0].size
    local = (neighbours >= first) & (neighbours < first + cells)
    narrow = min(neighbours.shape[:2]) <= 2
    sizes = masks.sum(axis=(1, 2))[[0] * len(_STEPS) if narrow else slice(None)]
    parts = []
    for chosen in (local, ~local & (neighbours >= 0)):
        size = int(chosen.sum(axis=(0, 1)) @ sizes)
        parts.append(
            Rows(
                np.zeros(cells * modes + 1, PETSc.IntType),
                np.empty(size, PETSc.IntType),
                np.empty(size),
            )
        )
    scratch = np.empty((len(_STEPS), modes, modes)), np.empty(len(_STEPS), dtype=np.int64)
    _fill(tuple(blocks), float(weight), neighbours, pattern, tuple(parts), scratch)
    own, rest = (Rows(p.starts, p.columns[: p.starts[-1]], p.values[: p.starts[-1]]) for p in parts)
    return own, rest


def assemble(
    partition: Partition,
    decay: Array,
    axes: Sequence[Blocks | None],
    weight: float,
    kept: BoolArray | None = None,
) -> Any:
    """Collective. `axes` has two entries, None where nothing diffuses.

    kept[y, x, neighbour], if given, picks which couplings to other cells go in.
    """
    team, modes = partition.team, decay.shape[-1]
    with team.together():
        neighbours = _neighbours(partition, [a is not None for a in axes])
        if kept is not None:
            neighbours[..., 1:][~kept] = -1
        own, rest = fill_rows(decay, axes, weight, neighbours)
    sizes = (partition.patch.size * modes, partition.mesh.whole.size * modes)
    rows = tuple(own) if team.size == 1 else (tuple(own), tuple(rest))
    return PETSc.Mat().createAIJWithArrays((sizes, sizes), rows, bsize=modes, comm=team.comm)
