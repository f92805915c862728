"""The same coefficients on any number of ranks, on meshes that do not divide evenly."""

import numpy as np
import pytest

from tests import launch
from tests.marks import slow
from tests.solving import MPI, box, solve

BLOB = "exp(2*cos(x - 1) + 2*sin(y) - 4)"


def square(velocity, cells=(13, 11), dt=0.5, **equation):
    equation = {"velocity": velocity, "diffusivity": 0.02, "initial": BLOB} | equation
    time = {"end": 2.5 * dt, "dt": dt}
    return box(["-pi"] * 2, ["pi"] * 2, list(cells), equation, time, solver={"rtol": 1e-13})


CASES = {
    "wider than a patch": square(["8 + sin(y + t)", "-7 + cos(x)"]),
    "wider than the domain": square(["31 + sin(y)", "-45 + cos(x + t)"]),
    "uniform": square([-29.3, 17.1], diffusivity=[0.5, 0.01]),
    "rotation": square(["-y", "x"], dt=2),
    "interpolated flow map": {
        **square(["sin(y + t)", "abs(cos(x/2))"], (47, 45), diffusivity=0),
        "method": {"degree": 3},
    },
    "split": square(["4*sin(y)", "4*sin(x)"], dt=1.5, diffusivity=0),
    "open sides": {
        **square(
            ["5 - y", "x*cos(t)"],
            diffusivity="where(x + y < 1, 1, 1e-3)",
            decay="1 + sin(x)",
            point_sources=[{"position": [0, 0], "rate": 1}],
        ),
        "boundary": {"x": {"type": "dirichlet", "value": "sin(y + t)"}, "y": "outflow"},
    },
    "limited": {
        **square(["3", "sin(x)"], initial="abs(x) < 1 and abs(y) < 2", diffusivity=1e-3),
        "method": {"limiter": "positive"},
    },
    "divergent": square(["2 + sin(x)", "sin(y + x)"]),
    "line": box(
        [0],
        ["2*pi"],
        [17],
        {"velocity": ["20 + sin(x + t)"], "diffusivity": 0.1, "initial": "exp(sin(x))"},
        {"end": 1, "dt": 0.4},
        solver={"rtol": 1e-13},
    ),
}


def assert_as_on_one_rank(name):
    shared = solve(CASES[name], comm=MPI.COMM_WORLD)
    alone = MPI.COMM_WORLD.bcast(solve(CASES[name]).state if MPI.COMM_WORLD.rank == 0 else None)
    np.testing.assert_allclose(shared.state, alone, rtol=0, atol=1e-10, err_msg=name)
    assert abs(shared.tracer["budget"]["residual"]) < 1e-10


@pytest.mark.mpi
@pytest.mark.parametrize("name", [*(n for n in CASES if n != "open sides"), *slow("open sides")])
def test_as_on_one_rank(name):
    assert_as_on_one_rank(name)


@pytest.mark.mpi
@pytest.mark.parametrize("form", ["conservative", "advective"])
def test_ranks_that_have_room_for_different_geometries(form):
    """The patches differ in size, so at some budgets only the smaller keep what they traced."""
    equation = {"velocity": ["2 + sin(x)", 0], "capacity": "2 + cos(x)", "initial": BLOB}
    case = box([0, 0], ["2*pi"] * 2, [17, 2], equation | {"form": form}, {"end": 0.3, "dt": 0.1})
    first, *others = (
        solve(case, f"solver.cache_megabytes={room}", comm=MPI.COMM_WORLD).state
        for room in np.geomspace(0.002, 0.02, 16)
    )
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.slow
def test_six_ranks():
    job = launch.python(
        ["-m", "mpi4py", "-m", "tests.parallel.test_any_ranks"], ranks=6, timeout=280
    )
    assert job.returncode == 0, job.stderr


if __name__ == "__main__":
    for chosen in ("wider than a patch", "wider than the domain", "open sides", "line"):
        assert_as_on_one_rank(chosen)
