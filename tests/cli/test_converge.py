import json

import numpy as np
import pytest

from tests import launch
from tests.driver.results import AUTOMATIC, LINE, case_file, messages, names
from tests.pictures import read_curve

WAVE = "sin(x - t) * cos(2*y + t)"
PLANE = {
    "mesh": {"lower": [0, 0], "upper": ["2*pi", "pi"], "cells": [4, 3]},
    "equation": {"velocity": [1, -0.5]},
    "tracers": {"a": {"exact": WAVE}, "b": {"exact": f"3 * {WAVE}"}},
    "method": {"degree": 1},
    "time": {"end": 1, "dt": 0.5},
}


def study(folder, case, *words, ranks=2):
    command = ["converge", case_file(folder, case), *words, "--json", "study.json"]
    job = launch.solver(*command, ranks=ranks, cwd=folder)
    assert (job.returncode, job.stderr) == (0, "")
    assert job.stdout.count("Errors against") == 1
    found = json.loads((folder / "study.json").read_text())
    assert all(f"{row['error']['l2']:.3e}" in job.stdout for row in found["rows"])
    return found


def l2(found, key="error"):
    return [row[key]["l2"] for row in found["rows"]]


def assert_plots_first_curve(path, rows):
    """It joins the first tracer's two L1 errors, on logarithmic axes with margins of 5%."""
    errors = np.log([list(row["error"].values()) for row in rows])
    heights = ((errors[:2, 0] - errors.min()) / np.ptp(errors) + 0.05) / 1.1
    across, up = read_curve(path)
    on_line = abs(up - np.interp(across, [0.05 / 1.1, 1.05 / 1.1], heights)) < 0.015
    assert on_line.mean() > 0.8 and np.ptp(across[on_line]) > 0.89  # The rest is in the legend.


@pytest.mark.slow
def test_in_space_against_exact_and_against_a_mesh_that_does_not_nest(tmp_path):
    exact = study(tmp_path, PLANE, "--cells", 12, 20, "--plot", "study.png")
    assert [(row["tracer"], row["cells"]) for row in exact["rows"]] == [
        (tracer, cells) for tracer in "ab" for cells in ([12, 9], [20, 15])
    ]
    assert l2(exact, "order") == pytest.approx([None, 2, None, 2], abs=0.1)
    np.testing.assert_allclose(l2(exact)[2:], 3 * np.array(l2(exact)[:2]), rtol=1e-10)
    assert_plots_first_curve(tmp_path / "study.png", exact["rows"])
    assert names(tmp_path) == ["case.toml", "study.json", "study.png"]

    finer = study(tmp_path, PLANE, "--cells", 12, 20, "--reference-cells", 157, ranks=3)
    assert (exact["against"], finer["against"]) == ("exact", "a run on 157 x 118 cells at dt = 0.5")
    # The reference's own error is (20/157)^2 of the least of these.
    np.testing.assert_allclose(l2(finer), l2(exact), rtol=0.02)


@pytest.mark.slow
def test_in_time_backward_euler_damps_a_wave_as_theory_says(tmp_path):
    def damped(dt):
        return (1 + dt) ** (-1 / dt)

    # One cell is 1/32 long, so these CFL numbers give 4 and 8 steps, and the reference 32.
    case = {
        **LINE,
        "mesh": {"lower": [0], "upper": [2], "cells": [64]},
        "equation": {"velocity": [1], "diffusivity": "1/pi^2", "exact": "sin(pi*(x-t)) * exp(-t)"},
        "output": {},
    }
    words = ["--set", "method.integrator=be", "--cfl", 8, 4]
    for reference, truth in ([], np.exp(-1)), (["--reference-cfl", 1], damped(1 / 32)):
        found = study(tmp_path, case, *words, *reference)
        errors = (damped(np.array([1 / 4, 1 / 8])) - truth) / np.sqrt(2)
        np.testing.assert_allclose(l2(found), errors, rtol=1e-5)
        assert l2(found, "order")[1] == pytest.approx(np.log2(errors[0] / errors[1]), abs=1e-4)


def test_case_with_no_exact_solution_gets_a_finer_run(tmp_path):
    case = {**LINE, "equation": {"velocity": [1], "initial": "sin(x)"}}
    found = study(tmp_path, case, "--cells", 16, 32, ranks=1)
    assert found["against"].startswith("a run on 96 cells")
    assert l2(found, "order")[1] == pytest.approx(3, abs=0.3)


def test_automatic_steps_keep_the_order_of_the_mesh(tmp_path):
    found = study(tmp_path, AUTOMATIC, "--cells", 16, 32, ranks=1)
    coarse, fine = found["rows"]
    assert found["against"] == "a run on 96 cells at automatic steps"
    assert coarse["cfl"] is None and coarse["dt"] * coarse["steps"] >= 2
    assert fine["order"]["l2"] == pytest.approx(3, abs=0.3)


@pytest.mark.slow
def test_a_study_in_time_fixes_the_step_of_an_automatic_case(tmp_path):
    case = {**LINE, "time": {"end": 1, "tolerance": 1e-3, "max_dt": 0.01}, "output": {}}
    found = study(tmp_path, case, "--cfl", 2, 1, ranks=1)
    assert [row["dt"] for row in found["rows"]] == pytest.approx([4 * np.pi / 23, 2 * np.pi / 23])


@pytest.mark.parametrize(
    ("words", "ranks", "named"),
    [
        (["--cells", 8, 16, "--reference-cells", 12], 1, "--reference-cells above 16"),
        (["--cells", 8, "--plot", "study.doc"], 1, ".png"),
        (["--cells", 8, "--json", "absent/study.json"], 1, "absent/study.json"),
        (["--cells", 8, 1], 2, "Use fewer ranks"),
        (["--cfl", 0], 1, "above zero"),
    ],
)
def test_bad_study_is_refused_before_any_run(tmp_path, words, ranks, named):
    job = launch.solver("converge", case_file(tmp_path, LINE), *words, ranks=ranks, cwd=tmp_path)
    (message,) = messages(job)
    assert (job.returncode, job.stdout) == (2, "") and named in message
