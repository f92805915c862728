"""The parts of tools/verify. Each runs the solver in this process."""

from sldg_mpi.environment import start_mpi
from sldg_mpi.environment.threads import start_with_one_blas_thread

start_with_one_blas_thread()
start_mpi()
