import argparse

import numpy as np
import pytest

from sldg_mpi import Case, InputError
from sldg_mpi.case.examples import example_paths
from sldg_mpi.cli import example
from tests.case.samples import load


def run_example(*words):
    parser = argparse.ArgumentParser()
    example.add_arguments(parser)
    return example.execute(parser.parse_args(words))


@pytest.mark.parametrize("name", example_paths())
def test_an_example_is_listed_and_prints_as_itself(name, tmp_path, capsys):
    case = Case.from_file(name)
    assert case.name == name and case.title and not case.warnings
    assert run_example() == 0
    assert [name, case.title] in [row.split(None, 1) for row in capsys.readouterr().out.split("\n")]
    assert run_example(name) == 0
    text = capsys.readouterr().out
    assert text.startswith("# ") and text.isascii()
    assert load(tmp_path, text).toml == case.toml


def test_a_mistyped_example():
    with pytest.raises(InputError, match=r"Did you mean wave_2d\?"):
        run_example("wave2d")


def test_a_folder_does_not_hide_an_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wave_1d").mkdir()
    assert Case.from_file("wave_1d").problem.mesh.cells == (80,)


@pytest.mark.parametrize("name", ["wave_1d", "variable_1d", "wave_2d", "rotation_2d"])
def test_exact_solutions_satisfy_their_equation(name):
    problem = Case.from_file(name, ["parameters.eps=0.3"]).problem
    (tracer,) = problem.tracers
    points = np.random.default_rng(0).uniform(-1, 1, (problem.mesh.dimension, 20))
    u, t, h = tracer.exact, 0.4, 1e-4
    residual = (u(points, t + h) - u(points, t - h)) / (2 * h) - tracer.source(points, t)
    for a, step in zip(problem.velocity, h * np.eye(len(points))[..., None], strict=True):
        ahead, behind = points + step, points - step
        residual += (a(ahead, t) * u(ahead, t) - a(behind, t) * u(behind, t)) / (2 * h)
        residual -= 0.3 * (u(ahead, t) - 2 * u(points, t) + u(behind, t)) / h**2
    assert tracer.diffusivity[0].constant == 0.3
    assert np.abs(residual).max() < 1e-6


@pytest.mark.parametrize("name", ["rotation_shapes", "swirl_shapes"])
def test_shapes_follow_the_layout_on_the_unit_square(name):
    heights = {
        (0.4, 0.75): 1,  # the disk
        (0.5, 0.75): 0,  # its slot
        (0.5, 0.87): 1,  # the bridge over the slot
        (0.5, 0.25): 1,  # the cone's tip
        (0.575, 0.25): 0.5,
        (0.25, 0.5): 0.5,  # the hump's top
        (0.25, 0.575): 0.25,
        (0.75, 0.5): 0,
    }
    points = 2 * np.pi * (np.array(list(heights)).T - 0.5)
    initial = Case.from_file(name).problem.tracers[0].initial
    assert initial(points, 0.0) == pytest.approx(list(heights.values()))
