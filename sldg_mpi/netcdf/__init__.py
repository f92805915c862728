"""Fields read from NetCDF files. xarray is slow to import, so only a case with data loads this."""

from sldg_mpi.netcdf.clock import as_epoch, describe
from sldg_mpi.netcdf.frame import Frame
from sldg_mpi.netcdf.land.opening import land_from_mask, land_from_velocity
from sldg_mpi.netcdf.opening import open_scalar, open_velocity
from sldg_mpi.netcdf.survey import Survey
from sldg_mpi.netcdf.wildcards import expand, is_wildcard

__all__ = [
    "Frame",
    "Survey",
    "as_epoch",
    "describe",
    "expand",
    "is_wildcard",
    "land_from_mask",
    "land_from_velocity",
    "open_scalar",
    "open_velocity",
]
