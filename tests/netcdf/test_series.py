"""A list or a wildcard of files, joined by their times."""

import numpy as np
import psutil
import pytest
import xarray as xr

from sldg_mpi import Case, InputError, Simulation, Snapshot
from tests.launch import python, solver
from tests.netcdf.forms import END, TIMES, Written, dataset, relabel
from tests.netcdf.opening import make_frame, open_field, open_written
from tests.netcdf.test_runs import difference, form_case, solve, write_case

POINT = (np.array(0.0), np.array(0.0))
HOUR = 3600


def write(path, hours, u, v=0, since="2020-01-01", names="uv", reach=4e4, speed="m/s"):
    """A uniform flow, with a value for each record or one for all."""
    ones = np.ones((len(hours), 2, 2))
    values = {"u": np.reshape(u, (-1, 1, 1)) * ones, "v": np.reshape(v, (-1, 1, 1)) * ones}
    xr.Dataset(
        {name: (("time", "y", "x"), values[name], {"units": speed}) for name in names},
        {
            "time": ("time", hours, {"units": f"hours since {since}"}),
            **{name: (name, [-reach, reach], {"units": "m"}) for name in "xy"},
        },
    ).to_netcdf(path)


def speeds(folder, files, hours, variables=("u", "v"), **table):
    """Each component at these hours, and the warnings."""
    frame = make_frame(end=max(hours) * HOUR)
    table |= {"file": files, "variables": variables}
    fields = open_written(folder, Written(table), frame)
    u, v = ([round(float(field(POINT, hour * HOUR)), 12) for hour in hours] for field in fields)
    return u, v, frame.warnings


@pytest.mark.parametrize("files", [["a.nc", "b.nc"], ["b.nc", "a.nc"], "?.nc", ["b.nc", "*.nc"]])
def test_two_daily_files_are_two_records(files, tmp_path):
    write(tmp_path / "b.nc", [0], 1, 0)
    write(tmp_path / "a.nc", [0], 0, 100, since="2020-01-02", speed="cm/s")
    assert speeds(tmp_path, files, [0, 6, 24]) == ([1, 0.75, 0], [0, 0.25, 1], [])


def test_files_of_the_same_times_hold_a_component_each(tmp_path):
    write(tmp_path / "a.nc", [0, 24], 1, 2)
    write(tmp_path / "b.nc", [-24, 0], 3, 4, since="2020-01-02")
    assert speeds(tmp_path, ["a.nc", "b.nc"], [12]) == ([1], [4], [])


def test_files_hold_a_component_each_when_the_names_repeat(tmp_path):
    for name, u in (("east", 1), ("north", 3)):
        write(tmp_path / f"{name}_0.nc", [0], u, names="u")
        write(tmp_path / f"{name}_1.nc", [12], u + 1, names="u")
    assert speeds(tmp_path, ["east_*", "north_*"], [6], ["u", "u"]) == ([1.5], [3.5], [])


def test_each_variable_is_looked_for_in_every_file(tmp_path):
    for hour in (0, 12):
        for name in "uv":
            write(tmp_path / f"{name}_{hour}.nc", [hour], hour, -hour, names=name)
    xr.Dataset({"mask": ("x", [0, 1])}).to_netcdf(tmp_path / "grid.nc")
    u, v, (warning,) = speeds(tmp_path, "*.nc", [3])
    assert (u, v) == ([3], [-3]) and "grid.nc: passed over" in warning


def test_the_later_file_wins_an_overlap(tmp_path):
    write(tmp_path / "old.nc", [0, 6, 12, 18], 1)
    write(tmp_path / "new.nc", [12, 18, 24], 2)
    u, _, warnings = speeds(tmp_path, "*.nc", [6, 9, 12, 18, 24])
    assert u == [1, 1.5, 2, 2, 2]
    assert "new.nc in place of old.nc" in warnings[0]


def test_files_that_overlap_at_different_times_are_all_used(tmp_path):
    write(tmp_path / "a.nc", [0, 12, 24], 1)
    write(tmp_path / "b.nc", [6, 18], 2)
    u, _, warnings = speeds(tmp_path, "*.nc", [6, 12, 21])
    assert u == [2, 1, 1.5] and "a.nc and b.nc overlap" in warnings[0]


def test_a_file_that_lacks_one_component_is_warned_of(tmp_path):
    for hour, names in enumerate(["uv", "u", "uv"]):
        write(tmp_path / f"{hour}.nc", [hour], hour**2, hour**2, names=names)
    u, v, (warning,) = speeds(tmp_path, "*.nc", [1, 2])
    assert (u, v) == ([1, 4], [2, 4]) and "1.nc: there is no v" in warning


def test_a_gap_is_warned_of_if_the_run_meets_it(tmp_path):
    for hour in (0, 1, 2, 4, 5):
        write(tmp_path / f"{hour}.nc", [hour], hour)
    assert speeds(tmp_path, "*.nc", [2]) == ([2], [0], [])
    u, _, warnings = speeds(tmp_path, "*.nc", [3, 5])
    assert u == [3, 5]
    assert "2020-01-01T02:00:00 in 2.nc to 2020-01-01T04:00:00 in 4.nc" in warnings[0]


def test_a_selected_date_is_found_in_its_file(tmp_path):
    for day in (1, 2, 3):
        write(tmp_path / f"{day}.nc", [0, 12], [day, -day], since=f"2020-01-0{day}")
    assert speeds(tmp_path, "*.nc", [99], select={"time": "2020-01-02T12"}) == ([-2], [0], [])
    with pytest.raises(InputError, match="Select it by its date"):
        speeds(tmp_path, "*.nc", [99], select={"time": 12})


def test_a_path_that_exists_is_no_wildcard(tmp_path):
    write(tmp_path / "run[1].nc", [0], 1)
    write(tmp_path / "run1.nc", [0], 2)
    assert speeds(tmp_path, "run[1].nc", [1]) == ([1], [0], [])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"reach": 5e4}, "must share one grid"),
        ({"since": "the flood"}, "'the flood'"),
        ({"since": "model start"}, "cannot be joined"),
        ({"speed": "K"}, "2.nc: u has the units 'K'"),
    ],
)
def test_a_file_that_does_not_fit_is_named(change, cause, tmp_path):
    for hour in range(3):
        write(tmp_path / f"{hour}.nc", [hour], 1, **(change if hour == 2 else {}))
    with pytest.raises(InputError, match=cause) as caught:
        speeds(tmp_path, "*.nc", [2])
    assert "2.nc" in str(caught.value)


def test_a_source_is_a_series_too_and_holds_no_file_open(tmp_path):
    for hour in range(12):
        write(tmp_path / f"{hour}.nc", [hour], 86400 * hour**2, speed="mg (m3 d)-1")
    field = open_field(tmp_path / "*.nc", "u", make_frame(), "source")
    assert field(POINT, 10.5 * HOUR) == pytest.approx(110.5)
    assert not [one for one in psutil.Process().open_files() if str(tmp_path) in one.path]


def series_case(folder):
    """The plain form, a record to a file, each counting from its own date."""
    folder.mkdir()
    data = dataset()
    for k, time in enumerate(TIMES):
        since = np.datetime64("2020-02-28T21:00:00") + np.timedelta64(int(time), "s")
        one = relabel(data.isel(time=[k]), "time", [0], units=f"days since {since}")
        one.to_netcdf(folder / f"his_{9 - k}.nc")
    return write_case(folder, {"file": "his_*.nc", "variables": ["u", "v"]})


def test_automatic_steps_are_those_of_one_file(tmp_path):
    cases = form_case(tmp_path / "one", "plain"), series_case(tmp_path / "many")
    assert difference(*(solve(case, "time.dt=auto") for case in cases)) < 1e-13


def test_resuming_is_refused_once_the_first_record_has_moved(tmp_path):
    case = series_case(tmp_path / "many")
    solve(case, f"time.end={END / 3}")
    (case.parent / "his_9.nc").unlink()
    with (
        Simulation(Case.from_file(case, [f"time.end={END / 2}"])) as simulation,
        pytest.raises(InputError, match="was 2020-02-28T21:00:00 and is now 2020-02-28T23:00:00"),
    ):
        simulation.run(case.parent / "out", resume=True)


@pytest.mark.slow
def test_ranks_that_find_different_files_are_refused(tmp_path):
    for rank in "01":
        series_case(tmp_path / rank)
    (tmp_path / "1" / "his_8.nc").unlink()
    code = (
        "from mpi4py.MPI import COMM_WORLD as world; from sldg_mpi import Case, Simulation\n"
        "Simulation(Case.from_file(f'{world.rank}/case.toml'))"
    )
    result = python(["-c", code], ranks=2, cwd=tmp_path)
    assert result.returncode and "the ranks find different records" in result.stderr


@pytest.mark.slow
def test_a_series_that_has_grown_resumes_on_other_ranks(tmp_path):
    whole, case = solve(form_case(tmp_path / "one", "plain")), series_case(tmp_path / "many")
    last, out = case.parent / "his_6.nc", case.parent / "out"
    held = last.rename(tmp_path / "held.nc")
    first = solver(case, "--output", out, "--set", f"time.end={END / 3}", ranks=3)
    assert first.returncode == 0, first.stderr
    held.rename(last)
    second = solver(case, "--output", out, "--resume", ranks=2)
    assert second.returncode == 0, second.stderr
    assert difference(Snapshot.open(out / "snapshot_000002.h5"), whole) < 1e-13
