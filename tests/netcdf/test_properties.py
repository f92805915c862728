"""Random files, against the decoding of netCDF4 and of xarray."""

from datetime import datetime, timedelta

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.netcdf.opening import make_frame, open_field

SEEDS = st.integers(0, 2**32).map(np.random.default_rng)
LENGTHS = {"m": 1, "km": 1000, "cm": 0.01}
SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
START = datetime(2020, 2, 27, 18)


def pick(random, choices):
    return list(choices)[random.integers(len(choices))]


def add_coordinate(file, name, values, **attributes):
    file.createDimension(name, len(values))
    file.createVariable(name, "f8", (name,))[:] = values
    file[name].setncatts(attributes)


def add_space(file, random):
    """x and y from 0 to 3 km, unevenly spaced, in any unit and either direction."""
    for name, metres in (("x", [0, 500, 2000, 3000]), ("y", [0, 1000, 3000])):
        unit = pick(random, LENGTHS)
        values = np.divide(metres, LENGTHS[unit])[:: pick(random, (1, -1))]
        add_coordinate(file, name, values, units=unit)


def add_field(file, random, ranged):
    """In any order of axes, type and packing, with some of its values missing."""
    dimensions = list(random.permutation(list(file.dimensions)))
    dtype = np.dtype(pick(random, ("i2", "i4", "f4", "f8")))
    shape = [len(file.dimensions[name]) for name in dimensions]
    stored = random.integers(-1000, 1000, shape).astype(dtype)
    marks = {name: dtype.type(mark) for name, mark in (("fill", -9999), ("missing", 9999))}
    marks = {name: mark for name, mark in marks.items() if random.random() < 0.6}
    for mark in marks.values():
        stored[random.random(shape) < 0.2] = mark
    variable = file.createVariable("c", dtype, dimensions, fill_value=marks.get("fill"))
    variable.set_auto_maskandscale(False)
    variable[:] = stored
    if "missing" in marks:
        variable.missing_value = marks["missing"]
    if random.random() < 0.6:
        # These are exact in the single precision in which the libraries may unpack.
        variable.scale_factor, variable.add_offset = (2 * random.integers(-64, 64, 2) + 1) / 64
    if ranged:
        low, high = np.array([-600, 700], pick(random, (dtype, "i2", "i4")))
        forms = [{"valid_range": [low, high]}, {"valid_min": low}, {"valid_max": high}]
        variable.setncatts(pick(random, forms))


def on_nodes(field, data, t):
    metres = {name: data[name].values * LENGTHS[data[name].units] for name in "xy"}
    return field((metres["x"][None, :], metres["y"][:, None]), t)


@settings(max_examples=80)
@given(SEEDS, st.booleans())
def test_values_are_those_that_the_libraries_decode(tmp_path_factory, random, ranged):
    path = tmp_path_factory.mktemp("form") / "c.nc"
    kind = pick(random, ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4_CLASSIC", "NETCDF4"))
    with netCDF4.Dataset(path, "w", format=kind) as file:
        add_space(file, random)
        add_coordinate(file, "depth", [0, 5], units="m")
        add_field(file, random, ranged)
    field = open_field(path, "c", make_frame((0, 0), (3e3, 3e3)), "initial", {"depth": 5})
    with netCDF4.Dataset(path) as file:
        opinions = [xr.DataArray(file["c"][:].filled(0), dims=file["c"].dimensions)]
    with xr.open_dataset(path, mask_and_scale=False) as raw:
        found = on_nodes(field, raw, 0)
        # xarray applies no valid range, and takes only one mark of missing values.
        if not ranged and not {"_FillValue", "missing_value"} <= raw.c.attrs.keys():
            opinions.append(xr.decode_cf(raw).c.fillna(0).load())
    for opinion in opinions:
        expected = opinion.isel(depth=1).transpose("y", "x")
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-9)


@settings(max_examples=30)
@given(SEEDS, st.sampled_from(["standard", "proleptic_gregorian", "noleap", "360_day"]))
def test_a_series_is_what_xarray_joins(tmp_path_factory, random, calendar):
    """Each file has its own epoch, units, order of axes and packing."""
    folder = tmp_path_factory.mktemp("series")
    hours = np.cumsum(random.integers(1, 30, 7))
    dates = netCDF4.num2date(hours, f"hours since {START}", calendar)
    cuts = np.sort(random.choice(np.arange(1, 7), 2, replace=False))
    for name, own in zip(random.permutation(3), np.split(dates, cuts), strict=True):
        epoch = datetime(2019, 3, 1) + timedelta(int(random.integers(28)), 900 * name.item())
        spelling = pick(
            random, ("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S +03:00")
        )
        units = f"{pick(random, SECONDS)} since {epoch.strftime(spelling)}"
        with netCDF4.Dataset(folder / f"{name}.nc", "w") as file:
            add_space(file, random)
            times = netCDF4.date2num(own, units, calendar)
            add_coordinate(file, "time", times, units=units, calendar=calendar)
            add_field(file, random, ranged=False)
    frame = make_frame((0, 0), (3e3, 3e3), end=1)
    field = open_field(folder / "*.nc", "c", frame, "source")
    assert field.times == pytest.approx(3600 * (hours - hours[0]), abs=1e-3)
    for path in folder.iterdir():
        with netCDF4.Dataset(path) as file, xr.open_dataset(path, mask_and_scale=False) as data:
            values = data.c.copy(data=file["c"][:].filled(0)).transpose("time", "y", "x")
            for date, expected in zip(data.indexes["time"], values, strict=True):
                parts = date.timetuple()[:6]
                since = type(dates[0])(*parts, date.microsecond) - dates[0]
                found = on_nodes(field, data, since.total_seconds())
                np.testing.assert_allclose(found, expected, atol=1e-3)
