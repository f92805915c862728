"""Masks and missing values make solid cells, and what lies on land is never used."""

import numpy as np
import pytest
import xarray as xr

from sldg_mpi.errors import InputError
from tests.netcdf.models import SPEED, Model, opened, scattered, speeds

MASK = {"file": "flow.nc", "variable": "mask_rho"}
DEPTH = {"file": "flow.nc", "variable": "h"}
PLAIN = Model(0, 0, 0, 0, columns=14, rows=12, spacing=0.01)
MATCHED = PLAIN.mesh((14, 12)) | {"lower": [-0.07, -0.06], "upper": [0.07, 0.06]}
COAST = """
..............
..#.......####
......#...####
......#.......
......#...####
.######...#.##
..........#.##
....#.....#.##
.....#....#...
..........####
###.......####
###...........
"""
WET = np.array([[mark == "." for mark in row] for row in COAST.split()])
BENT = Model()
SHORE = BENT.indices("t")[0] < 22 + 2 * np.sin(BENT.indices("t")[1] / 3)


@pytest.mark.parametrize(
    ("land", "on_land", "dropped"),
    [(MASK, 0, []), ("missing", 0, []), ("missing", np.nan, ["mask_rho"])],
)
def test_a_matching_mesh_has_the_models_own_coast(land, on_land, dropped, tmp_path):
    data = PLAIN.roms(WET, on_land).drop_vars(dropped)
    case = opened(tmp_path, MATCHED | {"land": land}, {"flow": data})
    assert (case.solid == ~WET).all() and case.warnings == []


@pytest.mark.parametrize(
    "land", ["missing", {"file": "mesh_mask.nc", "variable": "tmask", "select": {"z": 0}}]
)
@pytest.mark.parametrize("grid", [{}, {"grid": "mesh_mask.nc"}])
def test_nemo(land, grid, tmp_path):
    files = dict(zip(("U", "V", "mesh_mask"), PLAIN.nemo(WET), strict=True))
    velocity = {"file": ["U.nc", "V.nc"], "variables": ["uo", "vo"]} | grid
    assert (opened(tmp_path, MATCHED | {"land": land}, files, velocity).solid == ~WET).all()


def test_a_turned_grid_is_judged_by_the_nearest_sample(tmp_path):
    case = opened(tmp_path, BENT.mesh((40, 30), land=MASK), {"flow": BENT.roms(SHORE)})
    mesh, (lon, lat) = case.chart.mesh, BENT.points("t")
    x, y = mesh.centres(0)[None, :, None], mesh.centres(1)[:, None, None]
    distances = np.hypot((x - lon.ravel()) * np.cos(np.radians(y)), y - lat.ravel())
    assert (case.solid != ~SHORE.ravel()[distances.argmin(axis=2)]).sum() <= 2 < case.solid.sum()


@pytest.mark.parametrize(
    ("model", "wet", "mesh"),
    [
        (BENT, SHORE, BENT.mesh((9, 7), land=MASK)),
        (PLAIN, WET, MATCHED | {"land": MASK}),
        (PLAIN, np.indices((12, 14))[1] < 9, MATCHED | {"land": "x > 0.02"}),
    ],
)
def test_what_lies_on_land_changes_no_bit(model, wet, mesh, tmp_path):
    found = []
    for garbage in (np.nan, 0, 1e20):
        case = opened(tmp_path, mesh, {"flow": model.roms(wet, garbage)}, capacity=DEPTH)
        points = scattered(case, 2000)
        found.append([speeds(case, points).tolist(), case.capacity(points, 0).tolist()])
    assert found[0] == found[1] == found[2]
    assert min(found[0][1]) > 80


def test_filling_does_not_depend_on_the_window(tmp_path):
    def fresh(files):
        return opened(tmp_path, MATCHED | {"land": MASK}, files, capacity=DEPTH)

    whole = fresh({"flow": PLAIN.roms(WET)})
    x, y = np.array([0.065, -0.065, 0.0]), np.array([-0.04, 0.055, -0.01])
    expected = whole.capacity((x, y), 0)
    assert [fresh({}).capacity((x[k], y[k]), 0) for k in range(3)] == expected.tolist()


def on_nodes(wet):
    rows, columns = wet.shape
    speed = ("y", "x"), np.where(wet, 1.0, np.nan), SPEED
    lines = {
        name: (name, np.arange(n), {"units": "m"}) for name, n in (("x", columns), ("y", rows))
    }
    mesh = {"lower": [0, 0], "upper": [columns - 1, rows - 1], "cells": [columns - 1, rows - 1]}
    return mesh | {"land": "missing"}, {"flow": xr.Dataset({"u": speed, "v": speed}, lines)}


def test_samples_at_the_corners_keep_spits_and_channels(tmp_path):
    from scipy import ndimage

    wet = np.ones((13, 13), bool)
    wet[:, 6] = False
    assert ndimage.label(~opened(tmp_path, *on_nodes(wet)).solid)[1] == 2
    wet[:, 4:9], wet[6] = False, True
    assert ndimage.label(~opened(tmp_path, *on_nodes(wet)).solid)[1] == 1


def test_an_island_on_the_corners_is_whole_and_symmetric(tmp_path):
    y, x = np.indices((21, 21)) - 10
    solid = opened(tmp_path, *on_nodes(np.hypot(x, y) >= 5)).solid
    assert solid[np.hypot(x + 0.5, y + 0.5)[:-1, :-1] < 5].all()
    assert (solid == solid[::-1, ::-1]).all()


def test_a_b_grid_keeps_the_cells_on_its_coast(tmp_path):
    wet = np.indices((12, 14))[1] < 9
    data = PLAIN.collocated("f", to_east=True).where(wet & np.roll(wet, -1, 1))
    assert (opened(tmp_path, MATCHED | {"land": "missing"}, {"flow": data}).solid == ~wet).all()


def test_land_that_a_coarse_mesh_loses_is_warned_of(tmp_path):
    wet = np.indices((12, 14))[1] != 7
    case = opened(tmp_path, MATCHED | {"land": MASK, "cells": [4, 4]}, {"flow": PLAIN.roms(wet)})
    assert any("narrower than the mesh's cells" in warning for warning in case.warnings)


def test_cells_beyond_the_grid_are_land_and_the_run_says_so(tmp_path):
    mesh = BENT.mesh((70, 70), land="missing") | {"lower": [-128, 43], "upper": [-122, 47]}
    case = opened(tmp_path, mesh, {"flow": BENT.roms()}, capacity=DEPTH)
    assert case.solid[0].all() and not case.solid[35, 35]
    assert ["beyond its grid, and count as land" in one for one in case.warnings] == [True]
    with pytest.raises(InputError, match="has water beyond the grid"):
        opened(tmp_path, mesh | {"land": "x > -124"}, {})


@pytest.mark.parametrize(("on_land", "cure"), [(np.nan, '"missing" to'), (0, '"mask_rho" }')])
def test_a_case_without_land_is_told_of_the_files(on_land, cure, tmp_path):
    (warning,) = opened(tmp_path, BENT.mesh(), {"flow": BENT.roms(SHORE, on_land)}).warnings
    assert cure in warning
    offshore = BENT.mesh() | {"lower": [-126, 44.6], "upper": [-125.3, 45]}
    assert opened(tmp_path, offshore, {}).warnings == []


def test_a_mask_that_is_one_on_land(tmp_path):
    data = PLAIN.roms(WET)
    data["mask_rho"] = (data.mask_rho == 0).assign_attrs(standard_name="land_binary_mask")
    assert "value = 1" in opened(tmp_path, MATCHED | {"land": MASK}, {"flow": data}).warnings[0]
    assert (opened(tmp_path, MATCHED | {"land": MASK | {"value": 1}}, {}).solid == ~WET).all()


def test_a_scalars_own_coast_is_warned_of(tmp_path):
    files = {"flow": PLAIN.roms(WET), "other": PLAIN.roms(np.roll(WET, 1, 1), np.nan)}
    depth = DEPTH | {"file": "other.nc"}
    (warning,) = opened(tmp_path, MATCHED | {"land": MASK}, files, capacity=depth).warnings
    assert "h has missing values in the water" in warning


@pytest.mark.parametrize("more", [{}, {"map": ["x^2 / 10 + x / 2"], "upper": [7.8]}])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_river_with_a_dam(more, periodic, tmp_path):
    x = np.arange(10) + 0.5
    values = "x", np.where(x == 4.5, np.nan, x), SPEED
    data = xr.Dataset({"u": values, "h": values}, {"x": ("x", x, {"units": "m"})})
    mesh = {"lower": [0], "upper": [10], "cells": [20], "land": "missing"} | more
    case = opened(tmp_path, mesh, {"flow": data}, {"variables": ["u"]}, periodic, capacity=DEPTH)
    centres = (case.chart.mesh.centres(0),)
    (x,) = case.chart.physical(centres)
    assert (case.solid[0] == (abs(x - 4.5) < 0.5)).all()
    away = (abs(x - 4.5) > 1.1) & (abs(x - 5) < 4.4)
    assert case.velocity[0](centres, 0)[away] == pytest.approx(x[away], abs=1e-3)
    assert case.capacity(centres, 0)[abs(x - 4.5) < 1].min() > 3.49


def test_a_band_has_land_across_its_seam(tmp_path):
    lon, lat = np.arange(5.0, 360, 10), np.arange(-35.0, 40, 10)
    wet = (abs(lon - 180) > 20) | (abs(lat[:, None]) > 10)
    values = ("lat", "lon"), np.where(wet, 2 + np.cos(np.radians(lon)), np.nan), SPEED
    data = xr.Dataset(dict.fromkeys("uvh", values), {"lon": lon, "lat": lat})
    mesh = PLAIN.mesh((36, 8), land="missing") | {"lower": [-180, -40], "upper": [180, 40]}
    case = opened(tmp_path, mesh, {"flow": data}, periodic=True, capacity=DEPTH)
    assert (case.solid == np.roll(~wet, 18, axis=1)).all()
    x, y = np.arange(-715.0, 720, 10), np.array(25.0)
    assert case.capacity((x, y), 0) == pytest.approx(2 + np.cos(np.radians(x)))
