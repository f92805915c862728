"""A variable with no time dimension, such as a depth, that every file of a series repeats."""

import numpy as np

from sldg_mpi.netcdf.part import Part
from sldg_mpi.netcdf.reader import first_record
from sldg_mpi.netcdf.records import Records
from sldg_mpi.netcdf.series import earliest, require_same_grid
from sldg_mpi.netcdf.survey import Survey


def without_copies(survey: Survey, parts: list[Part]) -> list[Part]:
    """One of them, if they have no time dimension and agree round the mesh. Otherwise all."""
    if len(parts) == 1 or any(part.has_time_dimension for part in parts):
        return parts
    with survey.blaming([part.file for part in parts]):
        grid = parts[0].grid(survey.frame)
        values = first_record(survey.key, parts[0], grid)
        for part in parts[1:]:
            require_same_grid(parts[0], part)
            if not np.array_equal(values, first_record(survey.key, part, grid), equal_nan=True):
                return parts
        have_times = all(isinstance(part.records, Records) for part in parts)
        return [earliest(parts) if have_times else parts[0]]
