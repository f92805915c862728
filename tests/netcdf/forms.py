"""One analytic flow, written to NetCDF in each form that models and reanalyses use.

`FORMS[name](folder, spacing)` writes the files and returns a `Written`. Every form moves a tracer
from t = 0 to END in the same way: the flow's strength grows linearly with a mean of one, and the
steady forms hold that mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

LOWER, UPPER, END = (-30e3, -20e3), (30e3, 20e3), 21600.0
FORMULA = [
    f"(0.5 + t/{END}) * (0.3 + 0.45*sin(x/15e3 + 0.4)*cos(y/20e3))",
    f"(0.5 + t/{END}) * (0.1 - 0.6*cos(x/15e3 + 0.4)*sin(y/20e3))",
]
TIMES = np.array([0.0, 7200.0, 10800.0, END])
SPACING = 1000.0
LAND = (24e3, -14e3)
"""The form `land` has no data east and south of this point."""


def flow(x, y, t):
    strength = 0.5 + t / END
    return (
        strength * (0.3 + 0.45 * np.sin(x / 15e3 + 0.4) * np.cos(y / 20e3)),
        strength * (0.1 - 0.6 * np.cos(x / 15e3 + 0.4) * np.sin(y / 20e3)),
    )


@dataclass(frozen=True)
class Written:
    velocity: dict
    """The case's `equation.velocity`, with paths relative to the folder."""
    origin: list[float] | None = None
    """The case's `mesh.origin`, if it needs one."""
    steady: bool = False


FORMS: dict[str, Callable[..., Written]] = {}


def form(write):
    FORMS[write.__name__] = lambda folder, spacing=SPACING: write(Path(folder), spacing)
    return write


def samples(axis, spacing, shift=0.0):
    """Positions that reach two samples past the domain."""
    count = round((UPPER[axis] - LOWER[axis]) / spacing)
    return LOWER[axis] + spacing * (np.arange(-2, count + 3) + shift)


def dataset(spacing=SPACING, x=None, y=None, times=TIMES):
    """The plainest form: doubles in SI units, indexed [time, y, x]."""
    x = samples(0, spacing) if x is None else x
    y = samples(1, spacing) if y is None else y
    u, v = flow(x, y[:, None], times[:, None, None])
    dimensions, speed = ("time", "y", "x"), {"units": "m s-1"}
    return xr.Dataset(
        {"u": (dimensions, u, speed), "v": (dimensions, v, speed)},
        {
            "x": ("x", x, {"units": "m"}),
            "y": ("y", y, {"units": "m"}),
            "time": ("time", times, {"units": "seconds since 2020-02-28 21:00:00"}),
        },
    )


def save(data, folder, origin=None, select=None, steady=False, **options):
    data.to_netcdf(folder / "flow.nc", engine="netcdf4", **options)
    table = {"file": "flow.nc", "variables": ["u", "v"]}
    return Written(table | ({"select": select} if select else {}), origin, steady)


def relabel(data, name, values, **attributes):
    return data.assign_coords({name: (name, np.asarray(values), attributes)})


def on_globe(data, origin):
    """With longitude and latitude for x and y."""
    degree = 6371e3 * np.pi / 180
    longitude = origin[0] + data.x.values / (degree * np.cos(np.radians(origin[1])))
    data = relabel(data, "x", longitude, units="degrees_east")
    data = relabel(data, "y", origin[1] + data.y.values / degree, units="degrees_north")
    return data.rename(x="lon", y="lat")


@form
def plain(folder, spacing):
    return save(dataset(spacing), folder)


@form
def netcdf3(folder, spacing):
    unfilled = {name: {"_FillValue": None} for name in ("u", "v", "x", "y", "time")}
    options = {"format": "NETCDF3_CLASSIC", "unlimited_dims": ["time"], "encoding": unfilled}
    return save(dataset(spacing), folder, **options)


@form
def packed(folder, spacing):
    packing = {"dtype": "int16", "scale_factor": 4e-5, "add_offset": 0.25, "_FillValue": -32767}
    return save(dataset(spacing), folder, encoding=dict.fromkeys("uv", packing | {"zlib": True}))


@form
def land(folder, spacing):
    data = dataset(spacing)
    data = data.where((data.x <= LAND[0]) | (data.y >= LAND[1]))
    return save(data, folder, encoding={"u": {"_FillValue": 1e20}, "v": {"_FillValue": -999.0}})


@form
def transposed(folder, spacing):
    return save(dataset(spacing).transpose("x", "time", "y"), folder)


@form
def descending(folder, spacing):
    return save(dataset(spacing).isel(dict.fromkeys(("x", "y"), slice(None, None, -1))), folder)


@form
def uneven(folder, spacing):
    x, y = (samples(axis, spacing) for axis in (0, 1))
    x, y = (s + 0.2 * spacing * np.sin(1.7 * np.arange(s.size)) for s in (x, y))
    return save(dataset(x=x, y=y), folder)


@form
def kilometres(folder, spacing):
    data = dataset(spacing)
    data = relabel(data, "x", data.x / 1e3, units="km", axis="X")
    data = relabel(data, "y", data.y / 1e3, units="km", standard_name="projection_y_coordinate")
    return save(data.rename(x="along", y="across"), folder)


@form
def degrees(folder, spacing):
    return save(on_globe(dataset(spacing), [290.0, 35.0]), folder, [-70.0, 35.0])


@form
def seam(folder, spacing):
    """Longitudes from 0 to 360 all round the globe, fine only near the domain."""
    data = on_globe(dataset(spacing), [0.1, -40.0])
    data = relabel(data, "lon", data.lon % 360, units="degrees_east")
    everywhere = np.sort(np.concatenate([data.lon, np.arange(5.0, 360, 10)]))
    return save(data.reindex(lon=everywhere, fill_value=9.0), folder, [0.1, -40.0])


@form
def dateline(folder, spacing):
    """A region across the seam of longitudes from -180 to 180."""
    data = on_globe(dataset(spacing), [179.9, 10.0])
    data = relabel(data, "lon", (data.lon + 180) % 360 - 180, units="degrees_east")
    return save(data, folder, [179.9, 10.0])


@form
def centimetres(folder, spacing):
    data = 100 * dataset(spacing)
    data.u.attrs["units"], data.v.attrs["units"] = "cm/s", "centimeter second-1"
    return save(data, folder)


@form
def calendar(folder, spacing):
    days = 58.875 + TIMES / 86400
    stated = {"units": "days since 0001-01-01 00:00:00", "calendar": "360_day"}
    return save(relabel(dataset(spacing), "time", days, **stated).rename(time="MT"), folder)


@form
def extra_dimensions(folder, spacing):
    return save(dataset(spacing).expand_dims(depth=[0.5], member=1, axis=[1, 4]), folder)


@form
def selected(folder, spacing):
    data = dataset(spacing)
    depth = xr.DataArray(np.float32([0.494025, 1.541375, 2.645669]), dims="depth")
    layers = xr.concat([0 * data, data, -data], depth.rename("depth"))
    layers.u.attrs = layers.v.attrs = data.u.attrs
    return save(layers, folder, select={"depth": 1.541375})


@form
def two_files(folder, spacing):
    data = dataset(spacing)
    data[["u"]].to_netcdf(folder / "u.nc")
    hours = relabel(data, "time", 21 + TIMES / 3600, units="hours since 2020-02-28")
    hours[["v"]].to_netcdf(folder / "v.nc")
    return Written({"file": ["u.nc", "v.nc"], "variables": ["u", "v"]})


@form
def staggered(folder, spacing):
    """A C-grid whose cells fill the domain and no more."""
    faces = [samples(axis, spacing)[2:-2] for axis in (0, 1)]
    centres = [samples(axis, spacing, 0.5)[2:-3] for axis in (0, 1)]
    u = dataset(x=faces[0], y=centres[1]).u.rename(x="x_u", y="y_u")
    v = dataset(x=centres[0], y=faces[1]).v.rename(x="x_v", y="y_v")
    return save(xr.Dataset({"u": u, "v": v}), folder)


@form
def coordinate_planes(folder, spacing):
    """A rectilinear grid whose coordinates are stored as 2D arrays."""
    data = on_globe(dataset(spacing), [5.0, 45.0])
    lat, lon = (
        (("eta_rho", "xi_rho"), one.values, one.attrs) for one in xr.broadcast(data.lat, data.lon)
    )
    data = data.drop_vars(["lon", "lat"]).rename(lon="xi_rho", lat="eta_rho")
    return save(data.assign_coords(lon_rho=lon, lat_rho=lat), folder, [5.0, 45.0])


@form
def one_record(folder, spacing):
    return save(dataset(spacing, times=np.array([END / 2])), folder, steady=True)


@form
def no_time(folder, spacing):
    return save(dataset(spacing).sel(time=END / 2, drop=True), folder, steady=True)


@form
def frozen(folder, spacing):
    return save(dataset(spacing), folder, select={"time": "2020-02-29T00:00"}, steady=True)
