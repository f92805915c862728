"""Whole runs: the same answer from every form of file, converging to the formula's."""

import numpy as np
import pytest
import tomli_w
from scipy.integrate import solve_ivp

from sldg_mpi import Case, Simulation, Snapshot
from tests.launch import solver
from tests.netcdf.forms import END, FORMS, FORMULA, LOWER, UPPER, flow

PATCH = "exp(-((x + 9e3)^2 + (y - 3e3)^2) / (2 * 3e3^2))"
# These forms hold other samples than `plain` does, or hold the flow at its mean strength.
RESAMPLED = {"uneven", "staggered", "one_record", "no_time", "frozen"}


def write_case(folder, velocity, origin=None):
    mesh = {"lower": LOWER, "upper": UPPER, "cells": [36, 24]}
    tables = {
        "mesh": mesh | ({"origin": origin} if origin else {}),
        "equation": {"velocity": velocity, "initial": PATCH},
        "boundary": {"x": "outflow", "y": "outflow"},
        "time": {"end": END, "dt": END / 3},
    }
    (folder / "case.toml").write_text(tomli_w.dumps(tables))
    return folder / "case.toml"


def form_case(folder, name, **options):
    folder.mkdir(exist_ok=True)
    written = FORMS[name](folder, **options)
    return write_case(folder, written.velocity, written.origin)


def last_snapshot(case):
    return Snapshot.open(case.parent / "out" / "snapshot_000001.h5")


def solve(case, *changes):
    with Simulation(Case.from_file(case, changes)) as simulation:
        simulation.run(case.parent / "out")
    return last_snapshot(case)


def difference(one, other):
    """Relative, in the L2 norm."""
    return np.linalg.norm(one.coefficients() - other.coefficients()) / np.linalg.norm(
        other.coefficients()
    )


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return solve(form_case(tmp_path_factory.mktemp("plain"), "plain"))


@pytest.mark.parametrize("name", sorted(FORMS.keys() - {"plain", "land"}))
def test_every_form_gives_the_same_answer(name, plain, tmp_path):
    # An error of e in the speed moves the patch by e * END, against its width of 3 km. That is
    # 2e-5 m/s from packing, and some 3e-4 m/s between two samplings.
    tolerance = 2e-3 if name in RESAMPLED else 1.5e-4 if name == "packed" else 1e-8
    assert difference(solve(form_case(tmp_path, name)), plain) < tolerance


def test_land_that_the_patch_never_nears_changes_nothing(tmp_path):
    """The steps are short enough not to be split at the coast."""
    runs = [solve(form_case(tmp_path / name, name), "time.dt=1200") for name in ("land", "plain")]
    assert difference(*runs) < 1e-8


def test_finer_data_converges_to_the_formula_at_second_order(tmp_path):
    formula = solve(write_case(tmp_path, FORMULA))
    cases = [form_case(tmp_path / str(h), "staggered", spacing=h) for h in (4000, 2000, 1000)]
    errors = np.array([difference(solve(case), formula) for case in cases])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.2)
    assert errors[-1] < 2e-3


def test_the_patch_goes_where_particles_do(plain):
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    start = np.array(np.meshgrid(-9e3 + 3e3 * nodes, 3e3 + 3e3 * nodes))
    paths = solve_ivp(
        lambda t, p: np.ravel(flow(*p.reshape(2, -1), t)), (0, END), start.ravel(), rtol=1e-9
    )
    expected = paths.y[:, -1].reshape(start.shape) @ weights @ weights / weights.sum() ** 2
    means, x, y = plain.means(), plain.mesh.centres(0), plain.mesh.centres(1)
    centre = np.array([means.sum(axis=0) @ x, means.sum(axis=1) @ y]) / means.sum()
    assert np.linalg.norm(centre - expected) < 1e-3 * np.linalg.norm(expected - (-9e3, 3e3))


@pytest.mark.slow
def test_two_ranks_read_their_own_windows_to_the_same_answer(tmp_path):
    serial = solve(form_case(tmp_path / "serial", "seam"))
    case = form_case(tmp_path / "parallel", "seam")
    result = solver(case, "--output", case.parent / "out", "--quiet", ranks=2)
    assert result.returncode == 0, result.stderr
    assert difference(last_snapshot(case), serial) < 1e-13
