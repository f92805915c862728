"""Which way axes and components point, and axes that only count."""

import numpy as np
import pytest
import xarray as xr

from sldg_mpi.errors import InputError
from tests.netcdf.forms import Written, dataset, flow, on_globe, relabel
from tests.netcdf.opening import make_frame, open_written, velocity_of

UP = {"standard_name": "upward_sea_water_velocity"}
DOWN = {"standard_name": "downward_sea_water_velocity"}
POINT = (np.array(2000.0), np.array(-3000.0))


def column(folder, name, axis, component, values=(0.0, 100.0)):
    """The speed along the mesh of a stored 2 m/s, and the warnings."""
    w = (name, [2.0, 2.0], {"units": "m/s", **component})
    xr.Dataset({"w": w}, {name: (name, list(values), {"units": "m", **axis})}).to_netcdf(
        folder / "column.nc"
    )
    frame = make_frame(values[:1], values[1:])
    (field,) = open_written(folder, Written({"file": ["column.nc"], "variables": ["w"]}), frame)
    return field((np.mean(values),), 0), frame.warnings


@pytest.mark.parametrize(
    ("name", "axis", "component", "speed"),
    [
        ("z", {"positive": "down"}, UP, -2),
        ("x", {"positive": "DOWN"}, UP, -2),
        ("z", {"positive": "down"}, {"positive": "up"}, -2),
        ("z", {"positive": "down"}, {"long_name": "Upward velocity"}, -2),
        ("z", {"positive": "down"}, DOWN, 2),
        ("z", {"positive": "up"}, UP, 2),
        ("z", {"positive": "up"}, DOWN, -2),
        ("z", {"standard_name": "depth"}, UP, -2),
        ("depth", {}, UP, -2),
        ("x", {}, {"long_name": "speed down the channel"}, 2),
    ],
)
def test_a_vertical_velocity_follows_its_axis(name, axis, component, speed, tmp_path):
    assert column(tmp_path, name, axis, component) == (speed, [])


def test_negative_depths_are_heights(tmp_path):
    assert column(tmp_path, "depth", {}, UP, (-100.0, 0.0)) == (2, [])


def test_a_velocity_of_unstated_direction_on_depths_is_warned_of(tmp_path):
    speed, (warning,) = column(tmp_path, "z", {"positive": "down"}, {})
    assert speed == 2 and "z points down" in warning


def test_a_section_turns_only_its_vertical_component(tmp_path):
    data = dataset()
    data.y.attrs["positive"], data.v.attrs = "down", data.v.attrs | UP
    u, w = flow(*POINT, 0)
    assert [field(POINT, 0) for field in velocity_of(data, tmp_path)] == pytest.approx([u, -w])


def test_a_vertical_velocity_is_no_horizontal_component(tmp_path):
    data = on_globe(dataset(), (5, 45))
    data.v.attrs = data.v.attrs | UP
    with pytest.raises(InputError, match="v is vertical"):
        velocity_of(data, tmp_path, make_frame(origin=(5, 45)))


def test_components_that_only_seem_swapped_are_warned_of(tmp_path):
    dataset().to_netcdf(tmp_path / "flow.nc")
    frame = make_frame()
    open_written(tmp_path, Written({"file": "flow.nc", "variables": ["v", "u"]}), frame)
    assert "v is used as the component along x" in frame.warnings[0]


@pytest.mark.parametrize("is_marked", [True, False])
def test_index_axes_are_placed_by_the_files_lengths(is_marked, tmp_path):
    """As in CROCO: centre i lies at 4 km (i - 1.5), and only centres have lengths."""
    centres, faces = np.arange(1.0, 11), np.arange(1.5, 10)
    x, y = np.meshgrid(4e3 * (centres - 1.5), 4e3 * (centres - 1.5))
    speed, metres = {"units": "m/s"}, {"units": "meter"}
    data = xr.Dataset(
        {
            "u": (("eta_rho", "xi_u"), np.tile(faces, (10, 1)), speed),
            "v": (("eta_v", "xi_rho"), np.tile(faces, (10, 1)).T, speed),
            "x_rho": (("eta_rho", "xi_rho"), x, metres),
            "y_rho": (("eta_rho", "xi_rho"), y, metres),
        },
        {"xi_rho": centres, "xi_u": faces, "eta_rho": centres, "eta_v": faces},
    )
    for name in data.coords if is_marked else ():
        axis = "x" if name.startswith("xi") else "y"
        data[name].attrs = {"axis": axis.upper(), "standard_name": f"{axis}_grid_index"}
    frame = make_frame((0, 0), (32e3, 32e3))
    point = (np.array(10e3), np.array(22e3))
    assert [one(point, 0) for one in velocity_of(data, tmp_path, frame)] == pytest.approx([4, 7])
    assert frame.warnings == []


def test_index_axes_take_their_spacing_as_units(tmp_path):
    data = dataset()
    data = relabel(relabel(data, "x", data.x / 1e3), "y", data.y / 1e3).rename(x="i", y="j")
    data.to_netcdf(tmp_path / "flow.nc")
    table = {"file": "flow.nc", "variables": ["u", "v"]}
    with pytest.raises(InputError, match="grid indices"):
        open_written(tmp_path, Written(table))
    fields = open_written(tmp_path, Written(table | {"units": {"i": "1 km", "j": "1000 m"}}))
    assert [field(POINT, 0) for field in fields] == pytest.approx(flow(*POINT, 0))
