"""Starts and checks the MPI, PETSc and HDF5 underneath. Importing this loads none of them."""

from sldg_mpi.environment.inventory import version_text
from sldg_mpi.environment.launcher import launcher_rank
from sldg_mpi.environment.start import start_mpi

__all__ = ["launcher_rank", "start_mpi", "version_text"]
