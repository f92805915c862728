"""Whole runs on a model's own grid, with its coast and its depth."""

import numpy as np
import pytest
import tomli_w
from scipy.integrate import solve_ivp

from tests.launch import solver
from tests.netcdf.models import DAY, Model
from tests.netcdf.test_runs import difference, last_snapshot, solve

MODEL = Model()
WET = MODEL.indices("t")[0] < 25
START, WIDTH = np.array([-125.4, 45.1]), 0.08


def write_case(folder, on_land=np.nan):
    folder.mkdir()
    MODEL.roms(WET, on_land).to_netcdf(folder / "his.nc")
    tables = {
        "mesh": MODEL.mesh((36, 24), land={"file": "his.nc", "variable": "mask_rho"}),
        "equation": {
            "velocity": {"file": "his.nc", "variables": ["u", "v"]},
            "capacity": {"file": "his.nc", "variable": "h"},
            "initial": f"exp(-((x - {START[0]})^2 + (y - {START[1]})^2) / (2*{WIDTH}^2))",
        },
        "boundary": {"x": "open", "y": "open"},
        "time": {"end": DAY, "dt": DAY / 8},
    }
    (folder / "case.toml").write_text(tomli_w.dumps(tables))
    return folder / "case.toml"


def masses(x, y, weights):
    weights = weights * np.cos(np.radians(y)) * (100 + 20 * (y - 45))
    return weights / weights.sum()


@pytest.mark.slow
def test_a_patch_goes_where_particles_on_the_sphere_do(tmp_path):
    def rates(t, places):
        x, y = places.reshape(2, -1)
        flow = np.degrees(1) / 6371e3 * MODEL.flow(x, y, t)
        return np.append(flow.real / np.cos(np.radians(y)), flow.imag)

    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    start = START[:, None] + WIDTH * np.reshape(np.meshgrid(nodes, nodes), (2, -1))
    end = solve_ivp(rates, (0, DAY), start.ravel(), rtol=1e-10).y[:, -1].reshape(2, -1)
    expected = end @ masses(*start, np.outer(weights, weights).ravel())
    snapshot = solve(write_case(tmp_path / "run"))
    points = np.reshape(np.meshgrid(*map(snapshot.mesh.centres, (0, 1))), (2, -1))
    found = points @ masses(*points, np.nan_to_num(snapshot.means().ravel()))
    assert np.linalg.norm(found - expected) < 3e-3 * np.linalg.norm(expected - START)


@pytest.mark.slow
def test_neither_the_ranks_nor_what_lies_on_land_matter(tmp_path):
    serial = solve(write_case(tmp_path / "serial"))
    assert difference(solve(write_case(tmp_path / "garbage", 1e20)), serial) == 0
    case = write_case(tmp_path / "parallel", 0)
    result = solver(case, "--output", case.parent / "out", "--quiet", ranks=3)
    assert result.returncode == 0, result.stderr
    assert difference(last_snapshot(case), serial) < 1e-12
