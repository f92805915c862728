"""Mass to rounding at a loose tolerance, and a budget whose terms each have a known value."""

import numpy as np
import pytest

from tests.marks import slow
from tests.solving import MPI, box, solve

PERIODIC = box(
    [0, 0],
    ["2*pi", "2*pi"],
    [9, 7],
    {
        "velocity": ["1 + sin(x + y)*cos(t)/2", "cos(x)"],
        "diffusivity": "0.2 + 0.1*sin(x)*cos(y)",
        "initial": "exp(sin(x)*cos(y))",
    },
    {"end": 30, "dt": 0.3},
    solver={"rtol": 1e-4},
    method={"integrator": "dirk2"},
)


@pytest.mark.parametrize("degree", [*range(5), *slow(5, 6)])
def test_100_steps_at_a_loose_tolerance(degree):
    result = solve(PERIODIC, f"method.degree={degree}")
    assert result.summary["steps"] == 100 and result.drift < 1e-12


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize(
    "changes",
    [
        ["method.integrator=sdirk4", "equation.velocity=[1, 'cos(x)']"],
        ["boundary.y=wall", "equation.velocity=['cos(y)', 'sin(x)*sin(y/2)']", "method.degree=3"],
    ],
)
def test_100_steps_on_several_ranks(changes):
    assert solve(PERIODIC, *changes, comm=MPI.COMM_WORLD).drift < 1e-12


def budget(case, *changes):
    return solve(case, *changes).tracer["budget"]


def test_each_term_of_the_budget_has_its_own_value():
    """For u = 2 + x + y*t on the unit square, from t = 0 to 1."""
    value = {"type": "dirichlet", "value": "2 + x + y*t"}
    equation = {
        "velocity": [2, 0],
        "diffusivity": "0.1*(1 + x)",
        "decay": 0.5,
        "exact": "2 + x + y*t",
        "source": "y + 2 - 0.1 + 0.5*(2 + x + y*t)",
    }
    case = box([0, 0], [1, 1], [12, 10], equation, {"end": 1, "cfl": 1})
    found = budget({**case, "boundary": {"x": value, "y": value}})
    expected = {"held": 3, "added": 2.4 + 1.375, "decayed": 1.375, "boundary": -1.9, "residual": 0}
    assert found == pytest.approx(expected, abs=2e-3)
    assert abs(found["residual"]) < 1e-12


@pytest.mark.parametrize("integrator", ["be", *slow("dirk2", "dirk3", "sdirk4")])
@pytest.mark.parametrize("kind", ["outflow", "zero", "neumann", "periodic"])
def test_budget_closes_where_a_side_lets_in_and_out(kind, integrator):
    equation = {
        "velocity": ["0.3 - y*cos(t)", "x + 0.2*y"],
        "diffusivity": "0.01*(2 + x)",
        "decay": "1 + y",
        "source": "x^2*t",
        "point_sources": [{"position": [0.8, 0.1], "rate": "1 + t"}],
        "initial": "1 + x*y",
    }
    sides = {"type": kind, "value": "x*t"} if kind == "neumann" else kind
    boundary = {"x": {"type": "dirichlet", "value": "1 + x*y*cos(t)"}, "y": sides}
    case = box([-1, -1], [1, 1], [11, 9], equation, {"end": 1.5, "cfl": 4.3}, boundary=boundary)
    found = budget(case, f"method.integrator={integrator}", "solver.rtol=1e-4")
    assert abs(found["residual"]) < 1e-10 * found["held"]


@pytest.mark.parametrize("cells", [[1, 1], [4, 4], [7, 13]])
def test_point_sources_add_their_exact_mass(cells):
    sources = [
        {"position": [0.5, 0.5], "rate": "2*t"},
        {"position": [0, 1], "rate": "t < 0.37"},
        {"position": [0.123, 0.9], "rate": "exp(t)"},
    ]
    equation = {"velocity": [1, 0], "diffusivity": 0.01, "point_sources": sources, "initial": 0}
    case = box([0, 0], [1, 1], cells, equation, {"end": 1, "dt": 0.3}, boundary={"y": "wall"})
    assert solve(case).tracer["mass"] == pytest.approx(1 + 0.37 + np.e - 1, rel=1e-12)


@pytest.mark.parametrize("decay", [2, 1e3, 1e9])
def test_decay_however_stiff_tends_to_the_balance_with_the_source(decay):
    equation = {
        "velocity": [1],
        "decay": decay,
        "source": 3 * decay,
        "exact": f"3 + sin(2*pi*(x - t)) * exp(-{decay}*t)",
    }
    result = solve(box([0], [1], [40], equation, {"end": 1, "cfl": 2.5}))
    assert result.error["linf"] < 2e-5
    assert abs(result.tracer["budget"]["residual"]) < 1e-14 * decay + 1e-13


def test_a_point_sources_pulse_may_be_far_shorter_than_the_step():
    equation = {"initial": 0, "point_sources": [{"position": [0.35], "rate": "0.52 < t < 0.522"}]}
    result = solve(box([0], [1], [10], equation, {"end": 1, "dt": 0.25}))
    assert result.tracer["mass"] == pytest.approx(0.002, rel=1e-10)


@pytest.mark.parametrize("source", ["t < 0.3", "t <= 0.3", "t > 0.7", "0.4 <= t <= 0.7"])
def test_a_source_that_switches_at_the_end_of_a_step(source):
    result = solve(box([0], [1], [4], {"initial": 0, "source": source}, {"end": 1, "dt": 0.1}))
    assert result.tracer["mass"] == pytest.approx(0.3) and result.summary["warnings"] == []


@pytest.mark.parametrize("dt", [1e3, 1e10])
def test_huge_steps_reach_a_steady_state(dt):
    boundary = {"x": {"type": "dirichlet", "value": "1 + x"}, "y": "wall"}
    equation = {"diffusivity": 1, "initial": 0, "exact": "1 + x"}
    result = solve(
        box([0, 0], [1, 1], [20, 20], equation, {"end": 3 * dt, "dt": dt}, boundary=boundary)
    )
    assert result.error["linf"] < 1e-8
    assert abs(result.tracer["budget"]["residual"]) < 1e-15 * dt * 20**2


@pytest.mark.parametrize("decay", [0, "0.01*(1 + sin(x))"])
def test_strong_diffusion_keeps_the_budget_at_a_loose_tolerance(decay):
    changes = "equation.diffusivity=1000*(2 + sin(x))", f"equation.decay={decay}"
    found = budget(PERIODIC, *changes)
    assert abs(found["residual"]) < 1e-12 * found["held"]
