"""Records of several files are placed on one clock."""

import numpy as np
import pytest
import xarray as xr

from sldg_mpi.errors import InputError
from tests.netcdf.forms import END, TIMES, dataset, flow, relabel
from tests.netcdf.opening import make_frame, scalar_of, velocity_of

POINT = (np.array(2000.0), np.array(-3000.0))


def series(times, units, stated="1", **attributes):
    """A field that is everywhere equal to its own time coordinate."""
    times = np.asarray(times)
    coordinates = {
        "time": ("time", times, {"units": units, **attributes}),
        **{name: (name, [-4e4, 4e4], {"units": "m"}) for name in "yx"},
    }
    values = times[:, None, None] * np.ones((2, 2))
    return xr.DataArray(values, coordinates, attrs={"units": stated})


@pytest.mark.parametrize(
    ("calendar", "days"),
    [("standard", 1.125), ("proleptic_gregorian", 1.125), ("noleap", 0.125), ("360_day", 2.125)],
)
def test_a_source_is_dated_against_the_velocity(calendar, days, tmp_path):
    """The velocity starts on 28 February 2020 at 21:00, `days` before March."""
    data, frame = dataset(), make_frame()
    data.time.attrs["calendar"] = "gregorian" if calendar.startswith("pro") else calendar
    velocity_of(data, tmp_path, frame)
    source = series([-5, 5], "days since 2020-03-01", calendar=calendar)
    assert scalar_of(source, tmp_path, frame, "source")(POINT, 0) == pytest.approx(-days)


@pytest.mark.parametrize(
    ("date", "calendar", "hours"),
    [
        ("2020-02-28 21:00:00 +02:00", "standard", 2),
        ("2020-2-28 21:0:0 -6", "standard", -6),
        ("2020-02-28T21:00+0530", "standard", 5.5),
        ("2020-02-28 21:00:00 2", "standard", 2),
        ("2020-02-28 21:00 UTC+1", "standard", 1),
        ("2020-02-28 12 UTC", "standard", 9),
        ("2020-02-28T12Z", "Gregorian", 9),
        ("2020-02-27 24:00", "standard", 21),
        ("20200228", "standard", 21),
        ("20200228T1230", "standard", 8.5),
        ("28-FEB-2020 20:00:00", "standard", 1),
        ("2020/02/28 00:00:00.0 UTC (model time)", "standard", 21),
        ("2020-02-28", "utc", 21),
        ("2020-02-15", "julian", 21),
    ],
)
def test_ways_to_write_a_date(date, calendar, hours, tmp_path):
    """The velocity starts `hours` after it."""
    frame = make_frame()
    velocity_of(dataset(), tmp_path, frame)
    source = series([-99, 99], f"hours since {date}", calendar=calendar)
    assert scalar_of(source, tmp_path, frame, "source")(POINT, 0) == pytest.approx(hours)
    assert frame.warnings == []


@pytest.mark.parametrize(
    ("date", "calendar", "cause"),
    [
        ("2020-02-28 21:00 CET", "standard", "'2020-02-28 21:00 CET'"),
        ("2020-02-28 9:00 PM", "standard", "9:00 PM"),
        ("2020-02-28 12 30", "standard", "12 30"),
        ("28-02-2020", "standard", "28-02-2020"),
        ("2020-02-30", "standard", "2020-02-30"),
        ("2020-02-28", "lunar", "'lunar'"),
    ],
)
def test_a_date_that_is_needed_and_not_understood_is_refused(date, calendar, cause, tmp_path):
    source = series([-99, 99], f"hours since {date}", calendar=calendar)
    assert scalar_of(source, tmp_path, make_frame(), "source")(POINT, 3600) == pytest.approx(-98)
    frame = make_frame()
    velocity_of(dataset(), tmp_path, frame)
    with pytest.raises(InputError, match=cause):
        scalar_of(source, tmp_path, frame, "source")


def test_a_selected_record_is_the_clocks_zero(tmp_path):
    frame = make_frame()
    velocity_of(dataset(), tmp_path, frame, select={"time": 7200})
    source = series([-9, 9], "hours since 2020-02-29")
    assert scalar_of(source, tmp_path, frame, "source")(POINT, 0) == pytest.approx(-1)


def test_without_a_velocity_the_first_field_sets_the_clock(tmp_path):
    frame = make_frame()
    first = scalar_of(series([3, 10], "days since 2000-01-01"), tmp_path, frame, "initial")
    second = scalar_of(series([0, 99], "hours since 2000-01-02"), tmp_path, frame, "source")
    assert (first(POINT, 0), second(POINT, 0)) == pytest.approx((3, 48))


def test_an_initial_field_is_taken_at_the_start(tmp_path):
    frame = make_frame(start=5400, end=1e9)
    field = scalar_of(series([0, 1, 2], "hours since 2000-01-01"), tmp_path, frame, "initial")
    assert field.is_steady
    assert field(POINT, 0) == pytest.approx(1.5)
    np.testing.assert_allclose(field.window((0, 0), (1, 1), 0, 9).values, np.full((1, 2, 2), 1.5))


def test_a_source_per_day_becomes_per_second(tmp_path):
    source = series([0, 86400], "s", stated="mg m-3 day-1")
    assert scalar_of(source, tmp_path, make_frame(), "source")(POINT, 43200) == pytest.approx(0.5)


def test_an_undated_file_beside_a_dated_one_is_warned_of(tmp_path):
    frame = make_frame()
    velocity_of(dataset(), tmp_path, frame)
    assert scalar_of(series([5, 50], "hours"), tmp_path, frame, "source")(POINT, 0) == 5
    assert "first record" in frame.warnings[0]


def test_two_calendars_are_refused(tmp_path):
    frame = make_frame()
    velocity_of(dataset(), tmp_path, frame)
    source = series([-5, 5], "days since 2020-03-01", calendar="noleap")
    with pytest.raises(InputError, match=r"noleap.*standard calendar"):
        scalar_of(source, tmp_path, frame, "source")


@pytest.mark.parametrize(
    ("values", "units"),
    [
        (np.float32(0.1 + TIMES / 86400), "days since 1990-1-1 0:0:0"),
        (np.int64(TIMES * 1e9) + 1_600_000_000 * 10**9, "nanoseconds since 1970-01-01"),
        (np.int32(TIMES / 3600 + 1_052_000), "hours since 1900-01-01 00:00:00.0"),
        (TIMES / 3600, "hours since analysis"),
        (TIMES / 86400 / 30, "30 days since 2000-01-01"),
        (TIMES / 86400 / 365, "common_years since 2000-01-01"),
        (TIMES / 60 + 7, "minutes"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_ways_to_count_time(values, units, order, tmp_path):
    # Joining daily files leaves the first one's valid_max on the whole.
    data = relabel(dataset(), "time", values, units=units, valid_max=values[0])
    data = data.isel(time=slice(None, None, order))
    u, _ = velocity_of(data, tmp_path)
    for t in (0, 9000, END):
        assert u(POINT, t) == pytest.approx(flow(*POINT, t)[0], rel=1e-6)
