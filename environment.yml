# The compiled stack of `tools/setup --route conda`. pip adds the rest, from pyproject.toml.
name: sldg-mpi
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - mpich
  - mpi4py
  - petsc=*=real_*
  - petsc4py
  - h5py=*=mpi_mpich_*
  - netcdf4
  - numba>=0.59,<0.69 # As in pyproject.toml.
  - numpy
  - scipy
  - ipykernel # These three run docs/tour.ipynb.
  - nbclient
  - nbformat
  - pip
