"""Chooses a preconditioner from what the stage matrix is. All work with a plain PETSc build."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from sldg_mpi.dg.arrays import Array
from sldg_mpi.diffusion.assembly import assemble
from sldg_mpi.diffusion.fourier import FourierPreconditioner
from sldg_mpi.diffusion.ldg import Blocks
from sldg_mpi.diffusion.multigrid import interpolation
from sldg_mpi.diffusion.options import Options
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.problem import Problem, Tracer

# By degree: the greatest weight * D / h^2 for which Gauss-Seidel alone is the faster.
_WEAK_DIFFUSION = (1.0, 0.3, 0.1, 0.03, 0.01, 0.005, 0.0025)
# Beyond this ratio between the axes, a smoother must solve along whole lines of cells.
_ANISOTROPY = 3.0


@dataclass(frozen=True)
class Parts:
    """Of the matrix I + weight * (decay + the operators along the axes), on one rank."""

    weight: float
    decay: Array
    blocks: Sequence[Blocks | None]
    strengths: Sequence[Array]
    """Each cell's mean of D / h^2, for x and for y."""


def configure(
    preconditioner: Any,
    problem: Problem,
    tracer: Tracer,
    partition: Partition,
    parts: Parts,
    matrix: Any,
) -> Options:
    """Returns the options that complete the choice. Collective."""
    if problem.mesh.dimension == 1:
        return {"pc_type": "redundant" if partition.team.size > 1 else "lu"}
    x, y = (parts.weight * strength for strength in parts.strengths)
    weak = _WEAK_DIFFUSION[problem.method.degree]
    dominant = [np.any((a > weak) & (a > _ANISOTROPY * b)) for a, b in ((x, y), (y, x))]
    *numbers, along_x, along_y = partition.team.max([x.max(), y.max(), *dominant])
    if all(problem.periodic) and tracer.has_uniform_coefficients and max(numbers) > 0:
        diagonal = 1 + parts.weight * parts.decay[0, 0, 0, 0]
        preconditioner.setType(PETSc.PC.Type.PYTHON)
        preconditioner.setPythonContext(
            FourierPreconditioner(partition, problem.basis, diagonal, numbers)
        )
        return {}
    if max(numbers) <= weak:
        return {"pc_type": "sor"}
    if problem.method.degree == 0:
        return _algebraic("")
    _two_levels(preconditioner, problem, partition, matrix)
    if not (along_x or along_y):
        smoother = {"ksp_type": "richardson", "ksp_max_it": "2", "pc_type": "sor"}
        return {**_prefixed("mg_levels_", smoother), **_algebraic("mg_coarse_")}
    axes = (0 if along_x else 1, 1 if along_y else 0)
    return {
        **_line_smoothers(preconditioner, partition, parts, matrix, axes, numbers),
        **_algebraic("mg_coarse_"),
    }


def _prefixed(prefix: str, options: Options) -> Options:
    return {prefix + name: value for name, value in options.items()}


def _algebraic(prefix: str) -> Options:
    options = {
        "pc_type": "gamg",
        "pc_gamg_threshold": "0.05",
        "pc_gamg_aggressive_coarsening": "0",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": "2",
        "mg_levels_pc_type": "sor",
    }
    return _prefixed(prefix, options)


def _two_levels(preconditioner: Any, problem: Problem, partition: Partition, matrix: Any) -> None:
    prolongation = interpolation(partition, problem.basis)
    coarse = matrix.ptap(prolongation)
    # At degree 1 a chequerboard of vertex values has no modes, which makes this singular.
    diagonal = coarse.getDiagonal()
    diagonal.scale(1 + 1e-8)
    coarse.setDiagonal(diagonal)
    preconditioner.setType(PETSc.PC.Type.MG)
    preconditioner.setMGLevels(2)
    preconditioner.setMGInterpolation(1, prolongation)
    preconditioner.getMGCoarseSolve().setOperators(coarse)
    for item in (prolongation, coarse, diagonal):
        item.destroy()


def _line_smoothers(
    preconditioner: Any,
    partition: Partition,
    parts: Parts,
    matrix: Any,
    axes: tuple[int, int],
    numbers: Sequence[float],
) -> Options:
    """Damped Jacobi on lines of cells: along one axis before the coarse solve, and one after."""
    smoothers = [preconditioner.getMGSmootherDown(1)]
    if axes[0] != axes[1]:
        smoothers.append(preconditioner.getMGSmootherUp(1))
    for smoother, axis in zip(smoothers, axes, strict=False):
        blocks, across = list(parts.blocks), parts.blocks[1 - axis]
        blocks[1 - axis] = across and Blocks(across.own, 0 * across.onward[:1, :1])
        lines = assemble(partition, parts.decay, blocks, parts.weight)
        smoother.setOperators(matrix, lines)
        lines.destroy()
    options = {
        "ksp_type": "richardson",
        "ksp_richardson_scale": "0.8",
        "ksp_max_it": "2",
        "pc_type": "asm",
        # Lines reach into the next rank by part of the distance that the tracer diffuses.
        "pc_asm_overlap": str(min(math.ceil(0.25 * math.sqrt(max(numbers))), 8)),
        "sub_pc_type": "lu",
        "sub_pc_factor_mat_ordering_type": "rcm",
    }
    return _prefixed("mg_levels_", options)
