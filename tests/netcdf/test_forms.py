"""Every form of file gives the flow that was written into it."""

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

from tests.netcdf.forms import (
    END,
    FORMS,
    LAND,
    LOWER,
    UPPER,
    dataset,
    flow,
    on_globe,
    relabel,
)
from tests.netcdf.opening import make_frame, open_written, scalar_of, velocity_of

X = np.linspace(LOWER[0] + 500, LAND[0] - 1000, 157)[None, :]
Y = np.linspace(LOWER[1] + 500, UPPER[1] - 500, 113)[:, None]
METRES = {"units": "m"}


def greatest_error(fields, t, steady=False):
    exact = flow(X, Y, END / 2 if steady else t)
    return max(np.abs(f((X, Y), t) - e).max() for f, e in zip(fields, exact, strict=True))


@pytest.mark.parametrize("name", FORMS)
def test_form_is_within_the_bound_of_linear_interpolation(name, tmp_path):
    written = FORMS[name](tmp_path)
    frame = make_frame(origin=written.origin)
    fields = open_written(tmp_path, written, frame)
    widest = 1310 if name == "uneven" else 1000
    bound = widest**2 / 8 * 1.5 * 0.6 * (15e3**-2 + 20e3**-2) + 2e-5
    for t in (0, 9000, END):
        assert greatest_error(fields, t, written.steady) < bound
    assert [field.is_steady for field in fields] == [written.steady] * 2
    assert ['land = "missing"' in warning for warning in frame.warnings] == [True] * (
        name == "land"
    )


def test_values_are_those_of_an_independent_interpolator(tmp_path):
    u, _ = open_written(tmp_path, FORMS["uneven"](tmp_path))
    with xr.open_dataset(tmp_path / "flow.nc", decode_times=False) as data:
        axes = (data.time.values, data.y.values, data.x.values)
        expected = RegularGridInterpolator(axes, data.u.values)
    t, y, x = np.random.default_rng(0).uniform((0, *LOWER[::-1]), (END, *UPPER[::-1]), (500, 3)).T
    np.testing.assert_allclose(u((x, y), t), expected((t, y, x)), rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("stored", "attributes", "land", "sea"),
    [
        (np.int16([-32767, 100]), {"scale_factor": 0.01, "add_offset": 2.0}, 0, 3),
        (np.int16([-32767, 9]), {"missing_value": np.int16(9)}, -32767, 0),
        (np.int16([900, 100]), {"scale_factor": 0.5, "valid_max": np.int16(800)}, 0, 50),
        (np.int16([900, 100]), {"scale_factor": 0.01, "valid_range": np.float32([-5, 5])}, 0, 1),
        (np.int8([-1, -2]), {"_Unsigned": "true", "missing_value": np.int8(-1)}, 0, 254),
        (np.float32([1e20, 2]), {"missing_value": 1e20}, 0, 2),
        (np.float32([1e20, 2]), {"missing_value": "1.e20f"}, 0, 2),
        (np.float32([1e20, 2]), {"valid_range": np.int32([0, 100])}, 0, 2),
        (np.float64([-1e20, 2]), {"valid_min": np.int8(0)}, 0, 2),
        (np.int16([900, 100]), {"scale_factor": 0.5, "valid_range": np.int64([0, 800])}, 0, 50),
        (np.int8([-1, -56]), {"valid_range": np.int16([0, 250])}, 0, 200),
        (np.float64([9.969209968386869e36, 2]), {}, 0, 2),
        (np.float64([np.nan, 2]), {}, 0, 2),
        (np.float64([np.inf, 2]), {}, 0, 2),
    ],
)
def test_missing_values_are_zero(stored, attributes, land, sea, tmp_path):
    variable = xr.DataArray(stored, {"x": ("x", [0.0, 1.0], METRES)}, attrs=attributes)
    field = scalar_of(variable, tmp_path, make_frame([0], [1]), "initial")
    np.testing.assert_allclose(field((np.array([0, 0.5, 1]),), 0), [land, (land + sea) / 2, sea])


def test_a_range_that_may_be_meant_for_unpacked_values_is_warned_of(tmp_path):
    attributes = {"scale_factor": 0.001, "valid_range": np.int32([-5, 5])}
    variable = xr.DataArray(np.int16([1, 2]), {"x": ("x", [0.0, 1.0], METRES)}, attrs=attributes)
    frame = make_frame([0], [1])
    scalar_of(variable, tmp_path, frame, "initial")
    assert "5 as 0.005" in frame.warnings[0]


@pytest.mark.parametrize("name", ["x", "y", "chainage"])
def test_a_1d_mesh_takes_the_one_axis_there_is(name, tmp_path):
    along = {name: (name, [3.0, 1.0, 0.0], {"units": "km"})}
    variable = xr.DataArray([7.0, 3.0, 1.0], along, attrs={"units": "cm2 s-1"})
    field = scalar_of(variable, tmp_path, make_frame([0], [3000]), "diffusivity")
    x = np.linspace(0, 3000, 7)
    np.testing.assert_allclose(field((x,), 0), 1e-4 * (1 + x / 500))
    window = field.window((0,), (3000,), 0, 1)
    assert field.variables == {"x"}
    assert (window.y.tolist(), window.values.shape) == ([0], (1, 1, 3))


def test_a_1d_mesh_takes_a_selected_line_of_a_2d_file(tmp_path):
    frame = make_frame(LOWER[:1], UPPER[:1])
    field = scalar_of(dataset().u, tmp_path, frame, "source", {"y": 2000})
    x = np.array([-3000.0, 5000.0])
    np.testing.assert_allclose(field((x,), 500), flow(x, 2000, 500)[0])


@pytest.mark.parametrize("shift", [0, 0.5])
@pytest.mark.parametrize("count", [16, 17])
def test_one_period_of_data_wraps_on_a_periodic_axis(shift, count, tmp_path):
    x = (np.arange(count) + (shift if count == 16 else 0)) / 16
    variable = xr.DataArray(np.sin(2 * np.pi * x + 1), {"x": ("x", x, METRES)})
    field = scalar_of(variable, tmp_path, make_frame([0], [1], periodic=True), "initial")
    points = np.linspace(-2.3, 3.1, 500)
    expected = np.interp(points, x[:16], variable.values[:16], period=1)
    np.testing.assert_allclose(field((points,), 0), expected, atol=1e-13)


@pytest.mark.parametrize(
    "longitudes",
    [
        np.arange(0, 360, 2.0),
        np.arange(0, 361, 2.0),
        np.arange(358, -1, -2.0),
        np.arange(-180, 180, 2.0),
        np.arange(-280, 84, 2.0),
        np.r_[0:20:2.0, 340:360:2.0],
        np.r_[340:360:2.0, 0:20:2.0],
    ],
)
def test_longitudes_cross_their_seam(longitudes, tmp_path):
    values = np.sin(np.radians(longitudes))
    variable = xr.DataArray(values, {"lon": ("lon", np.float32(longitudes))})
    degree = 6371e3 * np.pi / 180 / 2
    frame = make_frame([-10 * degree], [10 * degree], origin=(359, 60))
    east = np.arange(-9.0, 10, 2)
    found = scalar_of(variable, tmp_path, frame, "initial")((east * degree,), 0)
    np.testing.assert_allclose(found, np.sin(np.radians(east - 1)), atol=1e-12)


def test_projected_axes_win_over_their_curved_longitudes(tmp_path):
    data = dataset()
    data = data.assign_coords(lon=(data.x + data.y) / 1e5, lat=60 + (data.y - data.x) / 1e5)
    frame = make_frame()
    assert greatest_error(velocity_of(data, tmp_path, frame), 0) < 1e-3
    assert frame.warnings == []


def test_components_may_name_their_depths_differently(tmp_path):
    data = dataset()
    data["u"] = data.u.expand_dims(depthu=[1.0, 2.0])
    data["v"] = data.v.expand_dims(layer=["top", "bed"])
    assert (
        greatest_error(velocity_of(data, tmp_path, select={"depthu": 2, "layer": "bed"}), 0) < 1e-3
    )


@pytest.mark.parametrize(("latitude", "figure"), [(70, None), (75, "1.2%"), (-80, "1.8%")])
def test_distortion_past_one_percent_is_warned_of(latitude, figure, tmp_path):
    frame = make_frame(origin=(0, latitude))
    velocity_of(on_globe(dataset(), frame.origin), tmp_path, frame)
    assert [figure in warning for warning in frame.warnings] == ([True] if figure else [])


def test_absent_units_are_si_with_a_warning(tmp_path):
    data = dataset()
    data.u.attrs = {}
    frame = make_frame()
    data = relabel(relabel(data, "x", data.x), "time", data.time)
    assert greatest_error(velocity_of(data, tmp_path, frame), 9000) < 1e-3
    for name in ("u", "x", "time"):
        assert any(f": {name} has no units" in warning for warning in frame.warnings)
