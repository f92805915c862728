"""An initial field from one of our own snapshots."""

import numpy as np
import pytest

from sldg_mpi.errors import InputError, RunError
from sldg_mpi.netcdf import open_scalar
from tests.netcdf.forms import dataset, flow
from tests.netcdf.opening import make_frame
from tests.output.stored import LINE, OBLONG, cubic, write_snapshot


@pytest.fixture
def path(tmp_path):
    fields = {"salt": lambda x, y: -cubic(x, y), "dye": cubic}
    return write_snapshot(tmp_path / "snapshot_000003.h5", fields, time=7.0, **OBLONG)


def initial(path, lower=OBLONG["lower"], upper=OBLONG["upper"], tracer="dye", select=None):
    frame = make_frame(lower, upper)
    field = open_scalar("equation.initial", path, tracer, select or {}, frame, "initial")
    assert frame.warnings == []
    return field


@pytest.mark.parametrize(
    ("lower", "upper"), [((-1, 10), (5, 12)), ((0.3, 10.1), (2, 11)), ((-1, 10), (5 + 1e-10, 12))]
)
def test_the_polynomials_are_used_and_not_only_the_means(path, lower, upper):
    x, y = np.linspace(lower[0], upper[0], 23), np.linspace(lower[1], upper[1], 17)[:, None]
    field = initial(path, lower, upper)
    assert field.is_steady
    np.testing.assert_allclose(field((x, y), 0.0), cubic(x, y), atol=1e-9)


def test_in_1d(tmp_path):
    path = write_snapshot(tmp_path / "kept.h5", {"u": np.square}, degree=2, **LINE)
    x = np.linspace(0, 5, 31)
    np.testing.assert_allclose(initial(path, [0], [5], "u")((x,), 0.0), x**2, atol=1e-13)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"upper": (5, 12.5)}, "covers x = -1 to 5, y = 10 to 12, .*y = 10 to 12.5"),
        ({"lower": [0], "upper": [1]}, "y = 10 to 12, but the mesh spans x = 0 to 1"),
        ({"tracer": "u"}, "no tracer 'u'.*salt, dye"),
        ({"select": {"time": 7}}, "Remove select"),
    ],
)
def test_refusals(path, change, expected):
    with pytest.raises(InputError, match=f"^equation.initial: .*snapshot_000003.h5: .*{expected}"):
        initial(path, **change)


def test_a_snapshot_lost_before_it_is_read_fails_the_run(path):
    field = initial(path)
    path.unlink()
    with pytest.raises(RunError, match=r"equation\.initial"):
        field((np.zeros(1), np.full(1, 11.0)), 0.0)


def test_another_programs_format_version_makes_no_snapshot(tmp_path):
    dataset().assign_attrs(format_version="2.1").to_netcdf(tmp_path / "other.nc")
    field = initial(tmp_path / "other.nc", (0, 0), (1, 1), "v")
    assert field((np.array(0.0), np.array(0.0)), 0.0) == pytest.approx(flow(0, 0, 0)[1])
