"""Chooses a preconditioner from what the stage matrix is."""

from collections.abc import Sequence
from typing import Any, Literal

from petsc4py import PETSc

from sldg_mpi.dg.basis import Basis
from sldg_mpi.diffusion.multigrid import interpolation
from sldg_mpi.diffusion.options import Options
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.problem import Problem, Tracer

Kind = Literal["direct", "fourier", "ilu", "multigrid"]

# By degree: the greatest weight * D / h^2 for which ILU alone is the faster.
_WEAK_DIFFUSION = (1.0, 0.3, 0.15, 0.1, 0.05)


def choose(problem: Problem, tracer: Tracer, numbers: Sequence[float]) -> Kind:
    """`numbers` is the greatest weight * D / h^2 along each axis."""
    if problem.mesh.dimension == 1:
        return "direct"
    uniform = all(field.is_uniform for field in (*tracer.diffusivity, tracer.decay))
    if all(problem.periodic) and uniform and max(numbers) > 0:
        return "fourier"
    return "ilu" if max(numbers) <= _WEAK_DIFFUSION[problem.method.degree] else "multigrid"


def _gamg(prefix: str) -> Options:
    options = {
        "pc_type": "gamg",
        "pc_gamg_threshold": "0.05",
        "pc_gamg_aggressive_coarsening": "0",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": "1",
        "mg_levels_pc_type": "sor",
    }
    return {prefix + name: value for name, value in options.items()}


def configure(
    kind: Kind, preconditioner: Any, partition: Partition, basis: Basis, matrix: Any
) -> Options:
    """Sets up all kinds but "fourier", and returns the options that complete the choice."""
    if kind == "direct":
        return {"pc_type": "redundant" if partition.team.size > 1 else "lu"}
    if kind == "ilu":
        return {"pc_type": "bjacobi", "sub_pc_type": "ilu"}
    if basis.degree == 0:
        return _gamg("")
    prolongation = interpolation(partition, basis)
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
    smoother = {
        "ksp_type": "richardson",
        "ksp_max_it": "1",
        "pc_type": "bjacobi",
        "sub_pc_type": "ilu",
    }
    return {
        **{f"mg_levels_{name}": value for name, value in smoother.items()},
        **_gamg("mg_coarse_"),
    }
