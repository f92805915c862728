"""Fields read from NetCDF files. xarray is slow to import, so only a case with data loads this."""

from sldg_mpi.netcdf.clock import describe
from sldg_mpi.netcdf.frame import Frame
from sldg_mpi.netcdf.opening import open_scalar, open_velocity
from sldg_mpi.netcdf.wildcards import expand, is_wildcard

__all__ = ["Frame", "describe", "expand", "is_wildcard", "open_scalar", "open_velocity"]
