"""A file that cannot be used gets one message: the key, the file, what it has, and the cure."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from sldg_mpi.errors import InputError
from sldg_mpi.netcdf import Survey, open_velocity
from tests.netcdf.forms import FORMS, dataset, on_globe, relabel
from tests.netcdf.opening import make_frame, open_written, velocity_of


def refusal(action):
    with pytest.raises(InputError) as caught:
        action()
    message = str(caught.value)
    assert message.startswith("equation.velocity: ")
    assert "flow.nc: " in message
    return message


def layered(data):
    return data.expand_dims(depth=np.float32([0.494025, 10]))


def curvilinear(data, counters=False):
    lon, lat = (data.x + data.y) / 1e5, 60 + (data.y - data.x) / 1e5
    lon.attrs = lat.attrs = {}  # Newer xarray keeps the metres of x and y through arithmetic.
    data = data.assign_coords(nav_lon=lon, nav_lat=lat).drop_vars(["x", "y"])
    return data.assign_coords(x=data.x.values, y=data.y.values) if counters else data


def scattered(data):
    nodes = xr.Variable("node", np.arange(9))
    return data.isel(x=nodes, y=nodes)


def in_units(data, name, units):
    data[name].attrs["units"] = units
    return data


def marked(data, name, **attributes):
    data[name].attrs |= attributes
    return data


def counted(data):
    data = relabel(data, "x", np.arange(data.x.size), standard_name="x_grid_index")
    return relabel(data, "y", np.arange(data.y.size), long_name="cell index")


def rotated_by_mapping(data):
    pole = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": 40.0}
    data = on_globe(data, (5, 0)).assign(crs=((), 0, pole))
    return marked(data, "u", grid_mapping="crs")


def rotated_by_true_degrees(data):
    data = on_globe(data, (5, 0))
    true = (data.lat + 50 + 0.1 * data.lon).assign_attrs(units="degrees_north")
    return data.assign_coords(true_lat=true)


def rotated_by_name(data):
    return marked(on_globe(data, (5, 0)), "lon", standard_name="grid_longitude")


FAULTS = {
    "indices": (counted, None, ["grid indices", "x, y", 'units = { x = "4 km" }']),
    "rotated mapping": (rotated_by_mapping, None, ["rotated-pole", "crs"]),
    "rotated degrees": (rotated_by_true_degrees, None, ["rotated-pole", "true_lat"]),
    "rotated name": (rotated_by_name, None, ["rotated-pole"]),
    "swapped": (lambda d: marked(d, "u", standard_name="y_wind"), None, ["'y_wind'", "along x"]),
    "no time units": (
        lambda d: relabel(d, "time", [0, 1, 2, 3], Unit="days since 1900-1-1"),
        None,
        ["time has no units", "seconds", 'units = { time = "days since 1900-1-1" }'],
    ),
    "no axis units": (lambda d: relabel(d, "x", d.x / 1e3), None, ["x has no units", "metres"]),
    "bare indices": (lambda d: relabel(d, "x", range(d.x.size)), None, ["grid indices", "4 km"]),
    "bad range": (lambda d: marked(d, "u", valid_range="wide"), None, ["valid_range = 'wide'"]),
    "variable": (lambda d: d.rename(u="uo"), None, ["no variable 'u'", "uo, v"]),
    "unselected": (layered, None, ["0.494025, 10", "select = { depth = 0.494025 }"]),
    "no such value": (layered, {"depth": 5}, ["depth = 5", "0.494025, 10"]),
    "no such dimension": (layered, {"dept": 10}, ["'dept'", "depth, time, x, y"]),
    "no such date": (lambda d: d, {"time": "2020-02-29T00:10"}, ['"2020-02-28T21:00:00", ']),
    "not a date": (lambda d: d, {"time": "noon"}, ["'noon'", "2020-02-29T03:00:00"]),
    "uncounted": (lambda d: d.expand_dims(member=3), None, ["member", "counted 0, 1, 2"]),
    "no times": (lambda d: d.drop_vars("time"), None, ["time", "no coordinate variable"]),
    "axis selected": (lambda d: d, {"y": 0}, ["no y axis"]),
    "no coordinates": (lambda d: d.drop_vars(["x", "y"]), None, ["no x or y axis"]),
    "curvilinear": (curvilinear, None, ["nav_lon, nav_lat", 'mesh.coordinates = "lonlat"']),
    "counted curvilinear": (lambda d: curvilinear(d, counters=True), None, ["lonlat"]),
    "rotated": (lambda d: d.rename(x="rlon", y="rlat"), None, ["rotated-pole"]),
    "unstructured": (scattered, None, ["unstructured", "node: 9"]),
    "speed units": (lambda d: in_units(d, "v", "furlong/fortnight"), None, ["'furlong/fortnight'"]),
    "axis units": (lambda d: in_units(d, "x", "parsec"), None, ["x has", "'parsec'"]),
    "months": (lambda d: in_units(d, "time", "months since 2000-1-1"), None, ["months since"]),
    "no origin": (lambda d: on_globe(d, (5, 60)), None, ["mesh.origin", "lonlat", "lon = 4.42"]),
    "shuffled": (lambda d: d.roll(x=3, roll_coords=True), None, ["only rise or only fall"]),
    "repeated": (lambda d: d.isel(time=[0, 1, 1, 3]), None, ["7200 follows 7200"]),
    "gap": (lambda d: relabel(d, "y", d.y.where(d.y != 0), units="m"), None, ["missing value"]),
    "empty": (lambda d: d.isel(time=slice(0)), None, ["time: 0", "empty"]),
}


@pytest.mark.parametrize("name", FAULTS)
def test_fault_in_the_file(name, tmp_path):
    change, select, expected = FAULTS[name]
    message = refusal(lambda: velocity_of(change(dataset()), tmp_path, select=select))
    for text in expected:
        assert text in message


@pytest.mark.parametrize(
    ("form", "frame", "expected"),
    [
        ("kilometres", {"upper": (33e3, 0)}, ["-32000 to 32000 m", "-32 to 32 km", "33000"]),
        ("staggered", {"lower": (0, -20.1e3)}, ["y = -19500 to 19500"]),
        ("plain", {"lower": (0, 0), "upper": (64e3, 1), "periodic": True}, ["0 to 64000"]),
        ("degrees", {"origin": (-60, 35)}, ["lon = 289.6", "degrees_east"]),
        ("dateline", {"origin": (0, 10)}, ["lon = 179.6"]),
        ("degrees", {"origin": (35, 290)}, ["latitude 290", "[longitude, latitude]"]),
        ("plain", {"end": 21601}, ["0 to 21600 s", "2020-02-29T03:00:00", "21601"]),
        ("calendar", {"start": -1}, ["0001-02-29T21:00:00", "t = -1 to"]),
    ],
)
def test_run_beyond_the_data(form, frame, expected, tmp_path):
    written = FORMS[form](tmp_path)
    message = refusal(lambda: open_written(tmp_path, written, make_frame(**frame)))
    for text in expected:
        assert text in message


@pytest.mark.parametrize(
    ("form", "expected"), [("netcdf3", "cut short"), ("plain", "cannot be read as NetCDF")]
)
def test_truncated_file(form, expected, tmp_path):
    written = FORMS[form](tmp_path)
    path = tmp_path / "flow.nc"
    path.write_bytes(path.read_bytes()[:-9000])
    assert expected in refusal(lambda: open_written(tmp_path, written))


@pytest.mark.parametrize("name", ["flow.nc", "https://data.invalid/flow.nc"])
def test_only_local_files_reach_the_library(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(xr, "open_dataset", lambda *_, **__: pytest.fail("it was opened"))
    arguments = (
        Survey("equation.velocity", {}, {}, make_frame()),
        [Path(name)] * 2,
        ["u", "v"],
        None,
    )
    assert "no such file" in refusal(lambda: open_velocity(*arguments))
