"""Only what is needed is read, and what was read before never changes an answer."""

import tracemalloc

import numpy as np
import pytest

from sldg_mpi.errors import RunError
from sldg_mpi.netcdf.reader import Reader
from tests.netcdf.forms import END, FORMS, LOWER, UPPER, dataset, flow
from tests.netcdf.opening import make_frame, open_written, velocity_of

HOURS = 3600.0 * np.arange(100)


@pytest.fixture
def reads(monkeypatch):
    """The record, and the number of samples, of each read from a file."""
    log, read = [], Reader.read

    def logged(self, records, columns, rows):
        log.extend((record, len(columns) * len(rows)) for record in records)
        return read(self, records, columns, rows)

    monkeypatch.setattr(Reader, "read", logged)
    return log


def test_a_window_brackets_what_was_asked_and_little_more(tmp_path, reads):
    u, _ = open_written(tmp_path, FORMS["descending"](tmp_path))
    assert [record for record, _ in reads] == [0]  # To see whether there is land.
    window = u.window((100, -4500), (2500, -3100), 8000, 9000)
    assert -4000 <= window.x[0] <= 100 and 2500 <= window.x[-1] <= 7000
    assert -9000 <= window.y[0] <= -4500 and -3100 <= window.y[-1] <= 1000
    assert window.times.tolist() == [7200, 10800]
    assert window.values.flags.c_contiguous and window.values.dtype == np.float64
    exact = flow(window.x, window.y[:, None], window.times[:, None, None])[0]
    np.testing.assert_allclose(window.values, exact, rtol=0, atol=1e-15)


def test_beyond_the_data_the_nearest_sample_holds(tmp_path):
    u, _ = velocity_of(dataset(), tmp_path)
    found = u((np.array([-1e9, 1e9]), np.array([1e9, 0])), 2 * END)
    np.testing.assert_allclose(found, flow(np.array([-32e3, 32e3]), np.array([22e3, 0]), END)[0])
    assert u.window((-np.inf,) * 2, (np.inf,) * 2, 0, 0).values.shape == (1, 45, 65)


def test_no_points_and_undefined_points(tmp_path):
    u, _ = velocity_of(dataset(), tmp_path)
    assert u((np.zeros(0), np.zeros(0)), 0).shape == (0,)
    assert np.isnan(u.raw((np.array([0, np.nan]), np.zeros(2)), 0)).tolist() == [False, True]


@pytest.mark.parametrize("name", ["uneven", "seam", "plain"])
def test_values_do_not_depend_on_the_window(name, tmp_path):
    written = FORMS[name](tmp_path)
    whole, _ = open_written(tmp_path, written)
    whole.window(LOWER, UPPER, 0, END)
    random = np.random.default_rng(1)
    for t in (0, 7200, 9000, END):
        fresh, _ = open_written(tmp_path, written)
        for _ in range(5):
            points = tuple(1000 * random.uniform(-15, 15, (2, 3)).round(random.integers(2)))
            assert fresh(points, t).tolist() == whole(points, t).tolist()


def test_a_long_run_reads_each_record_once_in_flat_memory(tmp_path, reads):
    u, _ = velocity_of(dataset(times=HOURS), tmp_path, make_frame(end=HOURS[-1]))
    x, dt = np.linspace(LOWER[0], UPPER[0], 9), 2.5 * 3600

    def run(steps):
        for step in steps:
            for stage in (0.25, 0.75, 0.55, 0.5, 1):
                for y in (-2e4, 0, 2e4):
                    u((x, np.array(y)), (step + stage) * dt)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early = run(range(10))
        reads.clear()
        late = run(range(10, 39))
    finally:
        tracemalloc.stop()
    records = [record for record, _ in reads]
    assert len(records) == len(set(records)) > 70
    assert late - early < 10 * 8 * reads[0][1]


@pytest.mark.parametrize(
    "harm", [lambda p: p.unlink(), lambda p: p.write_bytes(p.read_bytes()[:999])]
)
def test_a_file_lost_during_the_run_fails_it(harm, tmp_path):
    u, _ = open_written(tmp_path, FORMS["netcdf3"](tmp_path))
    u.window(LOWER, UPPER, 0, 0)
    harm(tmp_path / "flow.nc")
    with pytest.raises(RunError, match=r"equation.velocity: .*flow.nc: reading u failed"):
        u.window(LOWER, UPPER, 0, END)
