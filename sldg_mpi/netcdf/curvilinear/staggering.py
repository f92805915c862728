"""At which point of a model's cell a variable lies, going by the names that models use.

The points are `t` for the centre, `u` and `v` for the faces, and `f` for the corner.
"""

import re

from xarray import DataArray

from sldg_mpi.netcdf.file import attribute

STAGGERED = {"t": (False, False), "u": (True, False), "v": (False, True), "f": (True, True)}
"""Whether each point is off the centre along the columns, and along the rows."""

_COORDINATES = {
    "f": r".*_(psi|f|q)|(glam|gphi)f|geol(on|at)_c|ul(ong?|at)",
    "u": r".*_u|(glam|gphi|lon|lat)u",
    "v": r".*_v|(glam|gphi|lon|lat)v",
    "t": r".*_(rho|t)|(glam|gphi|lon|lat)t|tl(ong?|at)",
}
_DIMENSIONS = {
    "f": r"(xi|eta)_psi|[xy]_grid_f|[xy]u_ocean",
    "u": r"xi_u|x_grid_u|x_u|xq|depthu|west_east_stag",
    "v": r"eta_v|y_grid_v|y_v|yq|depthv|south_north_stag",
}
_VARIABLES = {
    "f": r"mask_psi|fmask\w*",
    "u": r"mask_u|umask\w*|vozocrtx|sozocrtx|.*at_u_location",
    "v": r"mask_v|vmask\w*|vomecrty|somecrty|.*at_v_location",
    "t": r"mask_rho|tmask\w*",
}


def _matches(table: dict[str, str], names: list[str]) -> list[str]:
    return [
        point
        for point, pattern in table.items()
        if any(re.fullmatch(pattern, name.lower()) for name in names)
    ]


def coordinate_point(name: str) -> str:
    """Empty if the name does not say."""
    return next(iter(_matches(_COORDINATES, [name])), "")


def listed(variable: DataArray) -> list[str]:
    """The names in its `coordinates`, whether or not the file has them."""
    return str(variable.encoding.get("coordinates") or attribute(variable, "coordinates")).split()


def point_of(variable: DataArray) -> str:
    """Empty if nothing says."""
    dimensions = [str(name) for name in variable.dims]
    levels = [str(name) for name, one in variable.coords.items() if one.ndim == 0]
    if found := _matches(_DIMENSIONS, dimensions + levels):
        return found[0] if len(found) == 1 else "f"
    planes = [name for name in listed(variable) if re.search("(?i)lon|lat|glam|gphi|^[xy]_", name)]
    # Some writers list every coordinate that has the variable's dimensions.
    if len(points := set(map(coordinate_point, planes)) - {""}) == 1:
        return points.pop()
    if found := _matches(_VARIABLES, [str(variable.name), attribute(variable, "standard_name")]):
        return found[0]
    is_central = any(re.search("(?i)_rho$|_grid_t$", name) for name in dimensions[-2:])
    # Some subsets give the faces, and their coordinates, the dimensions of the centres.
    has_faces = {"u", "v"} <= {coordinate_point(str(name)) for name in variable.coords}
    return "t" if is_central and not has_faces else ""
