"""The parts of tools/verify. Each runs the solver in this process."""

from sldg_mpi.parallel.stack import start_mpi
from sldg_mpi.parallel.threads import start_with_one_blas_thread

start_with_one_blas_thread()
start_mpi()
