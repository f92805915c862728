"""Models' own grids give the flow that they sample, on any mesh."""

import numpy as np
import pytest
import xarray as xr

from sldg_mpi.errors import InputError
from sldg_mpi.netcdf.reader import Reader
from tests.marks import slow
from tests.netcdf.models import DAY, EAST, NORTH, SPEED, Model, error, opened, scattered, speeds

MODEL = Model()
BOUND = 5e-4
"""Of bilinear interpolation, h^2 / 8 times the second derivatives, with a little room."""
ALONG = ("sea_water_x_velocity", "sea_water_y_velocity")
COMPASS = ("eastward_sea_water_velocity", "northward_sea_water_velocity")
NEMO = {"file": ["U.nc", "V.nc"], "variables": ["uo", "vo"]}
FACES = ["lon_u", "lat_u", "lon_v", "lat_v"]


def spoilt(data, value, names=FACES, part=np.s_[10:20, 12:25]):
    data = data.copy(deep=True)
    for name in names:
        data[name].values[part] = value
    return data


def misshapen(data):
    return data.assign({name: (("a", "b"), data[name].values[:5, :7]) for name in FACES})


def on_one_pair_of_dimensions(data):
    def moved(one):
        return (*one.dims[:-2], "eta_rho", "xi_rho"), one.values, {"units": one.units}

    data = data.assign({name: moved(data[name]) for name in ("u", "v", *FACES)})
    return data.set_coords(["lon_rho", "lat_rho", *FACES])


def flipped_axis(data):
    data = data.assign_coords(j=("j", 1e4 * data.j.values, {"units": "m", "axis": "Y"}))
    return data.isel(j=slice(None, None, -1))


FORMS = {
    "C": lambda: MODEL.roms(),
    "C in single precision": lambda: MODEL.roms().astype("f4"),
    "C, transposed": lambda: MODEL.roms().transpose(*list(MODEL.roms().dims)[::-1]),
    "C without faces": lambda: MODEL.roms().drop_vars(FACES),
    "C with missing faces": lambda: spoilt(MODEL.roms(), np.nan),
    "C with zeroed faces": lambda: spoilt(MODEL.roms(), 0),
    "C with no true face": lambda: spoilt(MODEL.roms(), 0, part=np.s_[:]),
    "C with stray faces": lambda: spoilt(MODEL.roms(), 7, ["lon_u"], np.s_[18, 20]),
    "C with misshapen faces": lambda: misshapen(MODEL.roms()),
    "C, straight, with a column missing": lambda: spoilt(
        Model(turn=0, bend=0).roms(), np.nan, part=np.s_[:, 21]
    ),
    "C in one shape": lambda: spoilt(MODEL.roms(same_shape=True), 1e37),
    "C in one pair of dimensions": lambda: on_one_pair_of_dimensions(MODEL.roms(same_shape=True)),
    "A along the grid": lambda: MODEL.collocated(standard_name=ALONG),
    "A with a falling axis": lambda: flipped_axis(MODEL.collocated(standard_name=ALONG)),
    "A to the east": lambda: MODEL.collocated(to_east=True, standard_name=COMPASS),
    "B": lambda: MODEL.collocated(
        "f", long_name=("Velocity in grid-x direction", "Velocity in grid-y direction")
    ).assign_coords(MODEL.coordinates("t", ("TLONG", "TLAT"), ("j", "i"))),
}


@pytest.mark.parametrize("name", FORMS)
def test_form(name, tmp_path):
    case = opened(tmp_path, MODEL.mesh(), {"flow": FORMS[name]()})
    assert error(case, MODEL.flow) < BOUND and case.warnings == []


def test_a_fine_grid_in_single_precision_is_turned_by_averaged_steps(tmp_path):
    """At 80 m, the rounding of a longitude would turn a single step by up to 0.005."""
    model = Model(spacing=0.001)
    centre = np.array([model.longitude, model.latitude])
    mesh = model.mesh(lower=list(centre - 0.005), upper=list(centre + 0.005))
    case = opened(tmp_path, mesh, {"flow": model.roms().astype("f4")})
    assert error(case, model.flow) < BOUND and case.warnings == []


def test_faces_that_only_convention_places_are_warned_of(tmp_path):
    case = opened(tmp_path, MODEL.mesh(), {"flow": MODEL.roms(same_shape=True).drop_vars(FACES)})
    assert error(case, MODEL.flow) < BOUND and "half a cell after" in case.warnings[0]


@pytest.mark.parametrize("turn", [0, np.pi / 2, *slow(np.pi)])
@pytest.mark.parametrize("dropped", [[], FACES])
def test_a_rectilinear_c_grid_may_face_any_way(turn, dropped, tmp_path):
    model = Model(turn=turn, bend=0)
    case = opened(tmp_path, model.mesh(), {"flow": model.roms().drop_vars(dropped)})
    assert error(case, model.flow) < BOUND


@pytest.mark.parametrize("turn", [np.pi / 2, *slow(np.pi, -np.pi / 2)])
def test_a_rectilinear_a_grid_may_face_any_way(turn, tmp_path):
    model = Model(turn=turn, bend=0)
    case = opened(tmp_path, model.mesh(), {"flow": model.collocated()}, {"components": "grid"})
    assert error(case, model.flow) < BOUND


def test_a_rectilinear_grid_that_is_stored_upside_down_is_not_turned(tmp_path):
    model = Model(turn=0, bend=0)
    data = model.roms().isel(dict.fromkeys(("eta_rho", "eta_u", "eta_v"), slice(None, None, -1)))
    assert error(opened(tmp_path, model.mesh(), {"flow": data}), model.flow) < BOUND


def test_coordinates_in_a_grid_file(tmp_path):
    data = MODEL.roms()
    files = {"flow": data[["u", "v"]], "grid": data.drop_vars(["u", "v"])}
    assert error(opened(tmp_path, MODEL.mesh(), files, {"grid": "grid.nc"}), MODEL.flow) < BOUND
    with pytest.raises(InputError, match=r'grid = "grid\.nc"'):
        opened(tmp_path, MODEL.mesh(), {})


@pytest.mark.parametrize("grid", [{}, {"grid": "mesh_mask.nc"}])
def test_nemo_with_a_hole_in_its_coordinates(grid, tmp_path):
    u, v, mask = MODEL.nemo()
    u, v = (spoilt(one, -1, ["nav_lon", "nav_lat"], np.s_[14:18, 15:20]) for one in (u, v))
    case = opened(tmp_path, MODEL.mesh(), {"U": u, "V": v, "mesh_mask": mask}, NEMO | grid)
    assert error(case, MODEL.flow) < BOUND and case.warnings == []


@pytest.mark.parametrize("longitude", [180, *slow(-180, 540)])
def test_across_the_date_line(longitude, tmp_path):
    model = Model(longitude=longitude)
    assert error(opened(tmp_path, model.mesh(), {"flow": model.roms()}), model.flow) < BOUND


@pytest.mark.slow
def test_the_error_is_of_second_order(tmp_path):
    fine = Model(columns=80, rows=72, spacing=0.05, bend=0.005)
    errors = [error(opened(tmp_path, m.mesh(), {"flow": m.roms()}), m.flow) for m in (MODEL, fine)]
    assert errors[0] / errors[1] > 3.3


def test_about_an_origin(tmp_path):
    mesh = {"lower": [-5e4, -5e4], "upper": [5e4, 5e4], "cells": [8, 8], "origin": [-125, 45]}
    degree = 6371e3 * np.pi / 180

    def flow(x, y, t):
        return MODEL.flow(-125 + x / degree * 2**0.5, 45 + y / degree, t)

    assert error(opened(tmp_path, mesh, {"flow": MODEL.roms()}), flow) < BOUND


def in_metres(data):
    """The same numbers on a plane, for a model at the equator: there Mercator's map is true."""
    for name in [name for name in data.variables if name[:3] in ("lon", "lat")]:
        data[name] = (100 * data[name]).assign_attrs(units="km")
        data = data.rename({name: "xy"[name[:3] == "lat"] + name[3:]})
    return data


@pytest.mark.parametrize("source", ["curvilinear", "rectilinear"])
@pytest.mark.parametrize("is_mapped", [False, True])
def test_on_a_plane(source, is_mapped, tmp_path):
    model = Model(0, 0) if source == "curvilinear" else Model(0, 0, 0, 0)
    mesh = {"lower": [-9e4, -9e4], "upper": [9e4, 9e4], "cells": [8, 8]}
    if is_mapped:
        mesh |= {"lower": [2e4, 0], "upper": [9e4, 6], "map": ["x*cos(y)", "x*sin(y)"]}
    case = opened(tmp_path, mesh, {"flow": in_metres(model.roms())})
    assert error(case, lambda x, y, t: model.flow(x / 1e5, y / 1e5, t)) < BOUND


@pytest.mark.parametrize(("components", "to_east"), [("grid", False), ("east_north", True)])
def test_components_that_say_nothing_need_the_key(components, to_east, tmp_path):
    with pytest.raises(InputError, match=r'turned by up to 3\d.* components = "grid"'):
        opened(tmp_path, MODEL.mesh(), {"flow": MODEL.collocated(to_east=to_east)})
    case = opened(tmp_path, MODEL.mesh(), {}, {"components": components})
    assert error(case, MODEL.flow) < BOUND and case.warnings == []


def test_zonal_is_taken_as_east_with_a_warning(tmp_path):
    data = MODEL.collocated(to_east=True, long_name=("zonal current", "meridional current"))
    case = opened(tmp_path, MODEL.mesh(), {"flow": data})
    assert error(case, MODEL.flow) < BOUND and "components =" in case.warnings[0]


def test_swapped_faces_are_refused(tmp_path):
    with pytest.raises(InputError, match="the other way round"):
        opened(tmp_path, MODEL.mesh(), {"flow": MODEL.roms()}, {"variables": ["v", "u"]})


def test_a_mirrored_grid_is_warned_of(tmp_path):
    data = MODEL.collocated(standard_name=ALONG).isel(j=slice(None, None, -1))
    assert "mirrored" in opened(tmp_path, MODEL.mesh(), {"flow": data}).warnings[0]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"upper": [-122.5, 46.2]}, 'beyond the grid of u, at x = .*mesh.land = "missing"'),
        ({"lower": [0, 0], "upper": [1, 1]}, "nowhere near the mesh"),
    ],
)
def test_a_mesh_beyond_the_grid_is_refused(change, expected, tmp_path):
    with pytest.raises(InputError, match=expected):
        opened(tmp_path, MODEL.mesh() | change, {"flow": MODEL.roms()})


@pytest.mark.parametrize(
    ("dimension", "labels"), [("nele", {}), ("nCells", {}), ("n", {"mesh": "Mesh2"})]
)
def test_unstructured_grids_are_refused_by_name(dimension, labels, tmp_path):
    variable = ("level", dimension), np.ones((2, 9)), SPEED | labels
    with pytest.raises(InputError, match="unstructured"):
        opened(tmp_path, MODEL.mesh(), {"flow": xr.Dataset({"u": variable, "v": variable})})


def test_a_series_shares_one_grid(tmp_path):
    files = {f"his_{k}": MODEL.roms().isel(ocean_time=[k]) for k in (0, 1)}
    assert error(opened(tmp_path, MODEL.mesh(), files, {"file": "his_*.nc"}), MODEL.flow) < BOUND
    other = {"his_1": Model(turn=0.51).roms().isel(ocean_time=[1])}
    with pytest.raises(InputError, match="share one grid"):
        opened(tmp_path, MODEL.mesh(), other, {"file": "his_*.nc"})


def test_a_small_window_reads_little_and_changes_no_value(tmp_path, monkeypatch):
    whole = opened(tmp_path, MODEL.mesh(), {"flow": MODEL.roms()})
    points = scattered(whole)
    expected, sizes, read = speeds(whole, points), [], Reader.read
    for k in range(3):
        fresh = opened(tmp_path, MODEL.mesh(), {})
        with monkeypatch.context() as patch:
            patch.setattr(
                Reader, "read", lambda *a: sizes.append(len(a[2]) * len(a[3])) or read(*a)
            )
            assert speeds(fresh, tuple(x[k] for x in points)) == expected[k]
    assert len(sizes) == 6 and max(sizes) < 30
    assert speeds(fresh, points).tolist() == expected.tolist()


@pytest.mark.parametrize("repeats", [*slow(0, 1), 2])
@pytest.mark.parametrize("span", [(-180, 180), (50, 90)])
def test_a_global_grid_closes_at_its_seam(repeats, span, tmp_path):
    i, j = np.meshgrid(np.arange(120 + repeats), np.arange(30))
    east, north = 70 + 3.0 * i + 0.3 * j, -45 + 3.0 * j + 2 * np.sin(i * np.pi / 60)

    def flow(x, y, t):
        return np.cos(np.radians(x)) + 1j * np.sin(np.radians(x + y))

    values, plane = flow(east, north, 0), ("y", "x")
    data = xr.Dataset(
        {"u": (plane, values.real, SPEED), "v": (plane, values.imag, SPEED)},
        {"lon": (plane, east % 360, EAST), "lat": (plane, north, NORTH)},
    )
    mesh = MODEL.mesh() | {"lower": [span[0], -30], "upper": [span[1], 30]}
    case = opened(tmp_path, mesh, {"flow": data}, {"components": "east_north"}, span[0] < 0)
    seam = np.linspace(65, 85, 99), np.zeros(99)
    assert error(case, flow) < 2e-3 and abs(speeds(case, seam) - flow(*seam, 0)).max() < 2e-3


def test_capacity_is_a_depth_in_metres(tmp_path):
    data = MODEL.roms()
    data["h"] = (data.h / 0.3048 * (1 + data.ocean_time / DAY)).assign_attrs(units="feet")
    case = opened(
        tmp_path, MODEL.mesh(), {"flow": data}, capacity={"file": "flow.nc", "variable": "h"}
    )
    x, y = scattered(case)
    assert case.capacity((x, y), DAY / 4) == pytest.approx(1.25 * (100 + 20 * (y - 45)), rel=1e-4)
