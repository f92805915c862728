"""Starts and checks the MPI, PETSc and HDF5 underneath. Importing this loads none of them."""

from sldg_mpi.parallel.stack.launcher import launcher_rank
from sldg_mpi.parallel.stack.start import start_mpi
from sldg_mpi.parallel.stack.survey import version_text

__all__ = ["launcher_rank", "start_mpi", "version_text"]
