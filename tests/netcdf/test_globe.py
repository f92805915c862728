"""Longitude and latitude on a mesh in degrees, and the maps on which models lay out the globe."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

from sldg_mpi.errors import InputError
from tests.netcdf.models import EAST, NORTH, SPEED, error, opened

RADIUS = 6371e3
COMPASS = ("eastward_wind", "northward_wind")


def wind(x, y, t=0):
    return 5 + 3 * np.cos(np.radians(x)) + 2j * np.sin(np.radians(x + y))


def winds(values, dimensions, coordinates, names=COMPASS, mapping=None):
    labels = SPEED | ({"grid_mapping": "crs"} if mapping else {})
    data = {
        name: (dimensions, part, labels | {"standard_name": standard})
        for name, part, standard in zip("uv", (values.real, values.imag), names, strict=True)
    }
    return xr.Dataset(data | ({"crs": ((), 0, mapping)} if mapping else {}), coordinates)


def in_degrees(lower, upper):
    return {"lower": lower, "upper": upper, "cells": [12, 8], "coordinates": "lonlat"}


@pytest.mark.parametrize(("west", "east"), [(0, 360), (-180, 180), (170, 200), (-400, -350)])
def test_a_global_file_with_poles_and_a_repeated_end(west, east, tmp_path):
    lon, lat = np.arange(-180, 181, 5.0), np.arange(90, -91, -2.5)
    lines = {"lon": ("lon", lon, EAST), "lat": ("lat", lat, NORTH)}
    data = winds(wind(lon, lat[:, None]), ("lat", "lon"), lines)
    mesh = in_degrees([west, -85], [east, 85])
    case = opened(tmp_path, mesh, {"flow": data}, periodic=east - west == 360)
    assert error(case, wind) < 4e-3 and case.warnings == []


# Each takes metres to radians east and north (Snyder, Map Projections: A Working Manual, 1987).
def polar(x, y):
    return np.arctan2(x, -y), np.pi / 2 - 2 * np.arctan(np.hypot(x, y) / 2 / RADIUS)


def transverse(x, y):
    x, y = (x - 5e5) / RADIUS, y / RADIUS
    return np.arctan2(np.sinh(x), np.cos(y)), np.arcsin(np.sin(y) / np.cosh(x))


def conic(x, y):
    n, apex = np.sin(np.pi / 4), RADIUS
    shrunk = (apex / np.hypot(x, apex - y)) ** (1 / n)
    return np.arctan2(x, apex - y) / n, 2 * np.arctan(np.tan(3 * np.pi / 8) * shrunk) - np.pi / 2


MAPS = {
    "polar_stereographic": (polar, (-1.2e6, -1.5e6), {"latitude_of_projection_origin": 90.0}),
    "transverse_mercator": (
        transverse,
        (9e5, 6e6),
        {"latitude_of_projection_origin": 0.0, "false_easting": 500.0},
    ),
    "lambert_conformal_conic": (
        conic,
        (1e6, 5e5),
        {"latitude_of_projection_origin": 45.0, "standard_parallel": 45.0},
    ),
}


def on_map(name):
    """The wind along the map's axes, a mesh, and a dataset of either sort of component."""
    inverse, centre, mapping = MAPS[name]

    def along(x, y, t=0):
        (_, here), (_, right), (_, above) = inverse(x, y), inverse(x + 1, y), inverse(x, y + 1)
        north = right - here + 1j * (above - here)
        return wind(*np.degrees(inverse(x, y))) * north / abs(north) / 1j

    x, y = (middle + np.linspace(-3e5, 3e5, 31) for middle in centre)
    y, plane, km = y[::-1], ("Y", "X"), {"units": "km"}
    lon, lat = np.degrees(inverse(*np.meshgrid(x, y)))
    coordinates = {"X": ("X", x / 1e3, km), "Y": ("Y", y / 1e3, km)}
    coordinates |= {"longitude": (plane, lon, EAST), "latitude": (plane, lat, NORTH)}
    mapping = mapping | {"grid_mapping_name": name}
    files = {
        "compass": winds(wind(lon, lat), plane, coordinates, COMPASS, mapping),
        "along": winds(along(x, y[:, None]), plane, coordinates, ("x_wind", "y_wind"), mapping),
    }
    mesh = {"lower": [a - 2e5 for a in centre], "upper": [a + 2e5 for a in centre], "cells": [8, 8]}
    return along, mesh, files


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("dropped", [["longitude", "latitude"], ["crs"]])
def test_east_and_north_are_turned_onto_a_map(name, dropped, tmp_path):
    along, mesh, files = on_map(name)
    case = opened(tmp_path, mesh, {"flow": files["compass"].drop_vars(dropped)})
    assert error(case, along) < 2e-3 and case.warnings == []


def test_a_map_that_does_not_say_where_north_is(tmp_path):
    _, mesh, files = on_map("polar_stereographic")
    data = files["compass"].drop_vars(["longitude", "latitude", "crs"])
    assert "right if y is north" in opened(tmp_path, mesh, {"flow": data}).warnings[0]
    with pytest.raises(InputError, match="to turn them by"):
        opened(tmp_path, mesh, {}, {"components": "east_north"})
    with pytest.raises(InputError, match="the mesh is in degrees"):
        opened(tmp_path, in_degrees([-42, 72], [-36, 74]), {})


@pytest.mark.parametrize("kind", ["compass", "along"])
def test_a_map_is_read_onto_the_sphere(kind, tmp_path):
    data = on_map("polar_stereographic")[2][kind]
    case = opened(tmp_path, in_degrees([-42, 72], [-36, 74]), {"flow": data})
    assert error(case, wind) < 2e-3 and case.warnings == []


def test_a_rotated_pole(tmp_path):
    """With its pole at 40 N, 170 W, the grid's origin is at 50 N, 10 E."""
    rlon, rlat = np.arange(-15, 15, 0.5), np.arange(-10, 10, 0.5)
    a, b = np.radians(np.meshgrid(rlon, rlat))
    local = np.stack([np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), np.sin(b)], axis=-1)
    x, y, z = (local @ Rotation.from_euler("yz", [-50, 10], degrees=True).as_matrix().T).T
    values = wind(np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))).T
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    pole["grid_mapping_name"] = "rotated_latitude_longitude"
    data = winds(values, ("rlat", "rlon"), {"rlon": rlon, "rlat": rlat}, mapping=pole)
    assert error(opened(tmp_path, in_degrees([0, 45], [25, 55]), {"flow": data}), wind) < 1e-3
