"""A file that cannot be used gets one message: the key, the file, what it has, and the cure."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from sldg_mpi.errors import InputError
from sldg_mpi.netcdf import open_velocity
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
    data = data.assign_coords(nav_lon=lon, nav_lat=lat).drop_vars(["x", "y"])
    return data.assign_coords(x=data.x.values, y=data.y.values) if counters else data


def scattered(data):
    nodes = xr.Variable("node", np.arange(9))
    return data.isel(x=nodes, y=nodes)


def in_units(data, name, units):
    data[name].attrs["units"] = units
    return data


FAULTS = {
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
    "curvilinear": (curvilinear, None, ["curvilinear", "nav_lon, nav_lat"]),
    "counted curvilinear": (lambda d: curvilinear(d, counters=True), None, ["curvilinear"]),
    "rotated": (lambda d: d.rename(x="rlon", y="rlat"), None, ["rotated-pole"]),
    "unstructured": (scattered, None, ["unstructured", "node: 9"]),
    "speed units": (lambda d: in_units(d, "v", "furlong/fortnight"), None, ["'furlong/fortnight'"]),
    "axis units": (lambda d: in_units(d, "x", "parsec"), None, ["x has", "'parsec'"]),
    "months": (lambda d: in_units(d, "time", "months since 2000-1-1"), None, ["months since"]),
    "no origin": (lambda d: on_globe(d, (5, 60)), None, ["mesh.origin", "lon = 4.42"]),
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
    arguments = ("equation.velocity", [Path(name)] * 2, ["u", "v"], {}, make_frame())
    assert "no such file" in refusal(lambda: open_velocity(*arguments))
