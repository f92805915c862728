"""What a newcomer writes about files and times, and the date that a run keeps."""

import numpy as np
import pytest
import xarray as xr

from sldg_mpi import Case, InputError, Simulation, Snapshot
from sldg_mpi.cli.main import main
from tests.solving import MPI

CASE = """
mesh = { coordinates = "lonlat", lower = [0, 40], upper = [1, 41], cells = [4, 4] }
boundary = { x = "open", y = "open" }
time = { end = 60 }
[equation]
initial = 1
"""
FLOW = "equation.velocity={ file = 'daily/*.nc', variables = ['u', 'v'] }"


def write_days(depths=(30, 30), records=1, levels=(-0.921875, -0.765625)):
    """From 1 March of a year that would otherwise have a leap day."""
    for day, depth in enumerate(depths):
        days = day + 1 + np.arange(records) / records
        axes = {
            "lon": ("lon", [-1.0, 2.0], {"units": "degrees_east"}),
            "lat": ("lat", [39.0, 42.0], {"units": "degrees_north"}),
            "time": ("time", days, {"units": "days since 2004-02-28", "calendar": "noleap"}),
            "s_rho": list(levels),
        }
        still = ("time", "lat", "lon"), np.zeros((records, 2, 2)), {"units": "m/s"}
        fields = {"u": still, "v": still, "h": (("lat", "lon"), np.full((2, 2), depth))}
        fields["c"] = ("s_rho", "lat", "lon"), np.ones((2, 2, 2)) * [[[7]], [[8]]]
        xr.Dataset(fields, axes).to_netcdf(f"daily/{day}.nc")


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "daily").mkdir()
    (tmp_path / "a.toml").write_text(CASE)


def case(*overrides):
    return Case.from_file("a.toml", overrides)


def initial(table, *overrides):
    field = case(f"equation.initial={{ {table} }}", *overrides).problem.tracers[0].initial
    return field((np.array(0.5), np.array(40.5)), 0.0)


@pytest.mark.parametrize("file", ["*", "0"])
def test_check_says_when_t_is_zero(file, capsys):
    write_days()
    assert main(["check", "a.toml", "--set", FLOW.replace("*", file)]) == 0
    assert "t = 0            2004-03-01 00:00, in the noleap calendar" in capsys.readouterr().out


@pytest.mark.slow
def test_the_date_outlasts_the_files(tmp_path, capsys):
    write_days()
    with Simulation(case(FLOW), MPI.COMM_SELF) as simulation:
        simulation.run("out")
        in_memory = simulation.snapshot()
    (tmp_path / "daily").rename("gone")
    assert main(["export", "out", "-o", "a.nc"]) == 0 and not capsys.readouterr().err
    dates = [one.to_xarray().date.item() for one in (in_memory, Snapshot("out/snapshot_000001.h5"))]
    for date in (*dates, xr.load_dataset("a.nc").time[-1].item()):
        assert (str(date), date.calendar) == ("2004-03-01 00:01:00", "noleap")


def test_a_folder_is_given_its_wildcard():
    write_days()
    with pytest.raises(InputError, match=r'is a folder.*"daily/\*\.nc"'):
        case(FLOW.replace("/*.nc", ""))


@pytest.mark.parametrize("records", [1, 2])
def test_a_variable_that_every_file_repeats_is_steady(records):
    write_days(records=records)
    depth = "{ file = 'daily/*.nc', variable = 'h' }"
    opened = case(f"equation.source={depth}", "time.end=1e6")
    assert opened.problem.tracers[0].source.is_steady and not opened.warnings
    assert opened.problem.tracers[0].source((np.array(0.5), np.array(40.5)), 1e6) == 30
    assert not case(f"mesh.land={depth}").problem.land.cells.any()


def test_one_that_differs_is_a_series():
    write_days(depths=(30, 40))
    assert initial("file = 'daily/*.nc', variable = 'h'", "time={ start = 43200, end = 1e5 }") == 35


def test_select_takes_a_rounding_that_fits_one_value():
    table = "file = 'daily/0.nc', variable = 'c', select = { s_rho = %s }"
    write_days()
    assert [initial(table % level) for level in (-0.9219, -0.7656, -0.92188)] == [7, 8, 7]
    for levels, typed in (((-0.921875, -0.92191), -0.9219), ((0.494, 1.541), 0)):
        write_days(levels=levels)
        with pytest.raises(InputError, match="Give one of these"):
            initial(table % typed)


@pytest.mark.parametrize(
    ("value", "words"),
    [
        *((date, "this is a date") for date in ("2016-02-03T12:00", '"2016-12-13"', "2016-12-13")),
        ('"2016-02-03 12:00:00"', "seconds from t = 0"),
        ("6h", 'write "6*3600"'),
        ('"1.5 days"', 'write "1.5*86400"'),
        ("30 min", 'write "30*60"'),
        ('"06:30:00"', 'write "6*3600 + 30*60"'),
        ("06:30:00", 'write "6*3600 + 30*60"'),
    ],
)
def test_dates_and_durations_are_told_what_to_write(value, words, tmp_path):
    with pytest.raises(InputError) as overridden:
        case(f"time.end={value}")
    (tmp_path / "a.toml").write_text(f"{CASE}[output]\ninterval = {value}\n")
    with pytest.raises(InputError) as written:
        case()
    assert words in str(overridden.value) and words in str(written.value)


def test_a_parameter_is_no_unit():
    with pytest.raises(InputError, match=r"write 6\*h"):
        case("parameters.h=2", "time.end=6h")


def test_cells_beyond_the_grid_are_placed():
    write_days()
    land = "mesh.land={ file = 'daily/0.nc', variable = 'h' }"
    (warning,) = case(land, "mesh.upper=[16, 41]").warnings
    assert "all within x = 4 to 16, y = 40 to 41" in warning
