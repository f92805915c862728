"""Fields read from NetCDF files. xarray is slow to import, so only a case with data loads this."""

from sldg_mpi.netcdf.frame import Frame
from sldg_mpi.netcdf.opening import open_scalar, open_velocity

__all__ = ["Frame", "open_scalar", "open_velocity"]
