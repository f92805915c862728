"""A capacity: depth, porosity or density."""

import numpy as np
import pytest

from tests.geometry.manufactured import equation, order, residual
from tests.marks import slow
from tests.solving import as_case, box, solve

from sldg_mpi import InputError, RunError  # isort: skip

TORUS = [0, 0], ["2*pi", "2*pi"]
DEPTH = "2 + sin(x)*cos(y)"
# The curl of sin(x) sin(y) + y, over the depth.
AGREEING = [f"(1 + sin(x)*cos(y)) / ({DEPTH})", f"-cos(x)*sin(y) / ({DEPTH})"]


@pytest.mark.parametrize("degree", [*slow(1), 2])
@pytest.mark.parametrize("form", ["conservative", *slow("advective")])
@pytest.mark.parametrize("capacity", [DEPTH, *slow("2 + sin(x)*cos(y - t)")])
def test_order(capacity, form, degree):
    table = equation("2 + sin(x + y - t)", ["1 + sin(y)/3", "cos(x + y)/2"], 0.05, capacity, form)
    case = box(*TORUS, [1, 1], table, {"end": 0.5, "cfl": 2.3, "check": False})
    found, _, missing = order(case, [12, 12], f"method.degree={degree}")
    assert found > degree + 0.8 and missing < 1e-14


@pytest.mark.slow
def test_order_in_1d_with_inflow_and_a_capacity_that_changes():
    exact = "2 + sin(3*x - t)"
    table = equation(exact, ["1 + x/2"], 0, "2 + x*cos(t)") | {"decay": 0}
    sides = {"left": {"type": "dirichlet", "value": exact}, "right": "outflow"}
    case = box([0], [1], [1], table, {"end": 0.5, "cfl": 0.4}, boundary=sides)
    found, error, missing = order(case, [6])
    assert found > 2.7 and error < 1e-4 and missing < 1e-14


@pytest.mark.parametrize("integrator", ["sdirk4", "kick4"])
@pytest.mark.parametrize("background", [0, 35])
def test_mass_and_a_uniform_field_are_kept_where_the_flow_agrees(background, integrator):
    initial = 35 if background else "exp(cos(x) + sin(y))"
    table = {"velocity": AGREEING, "capacity": DEPTH, "diffusivity": 0.01, "initial": initial}
    run = solve(
        box(*TORUS, [12, 12], table, {"end": 3, "cfl": 3}), f"method.integrator={integrator}"
    )
    assert run.drift < 1e-14
    if background:
        assert run.tracer["mass"] == pytest.approx(35 * 8 * np.pi**2, rel=1e-12)
        assert run.tracer["max"] - run.tracer["min"] < 1e-11


def test_a_tide_that_agrees_with_its_depth_keeps_a_uniform_field():
    table = {"capacity": "2 + cos(x - t)", "velocity": ["cos(x - t) / (2 + cos(x - t))"]}
    run = solve(box([0], ["2*pi"], [16], table | {"initial": 35}, {"end": 5, "cfl": 2}))
    assert abs(run.tracer["max"] - 35) + abs(run.tracer["min"] - 35) < 1e-10


@pytest.mark.parametrize(("form", "value"), [("conservative", 0.25), ("advective", 1)])
@pytest.mark.parametrize("capacity", ["1 + 3*t", "where(t < 0.5, 1, 4)", "where(t < 0.6, 1, 4)"])
def test_filling_dilutes_an_amount_and_leaves_a_concentration(capacity, form, value):
    table = {"capacity": capacity, "velocity": ["1"], "initial": 1, "form": form}
    run = solve(box([0], [1], [8], table, {"end": 1, "dt": 0.25}))
    np.testing.assert_allclose(run.state[0, 0, :, 0], value, rtol=1e-12)
    assert residual(run) < 1e-14


@pytest.mark.parametrize("capacity", [*slow(0.25), "0.25 + 0*x"])
def test_a_point_source_gives_mass_and_a_source_gives_concentration(capacity):
    points = [{"position": [0.4], "rate": 3}]
    table = {"capacity": capacity, "velocity": [1], "diffusivity": 0.01, "initial": 0}
    run = solve(box([0], [2], [20], table | {"source": 1, "point_sources": points}, {"end": 1}))
    assert run.tracer["mass"] == pytest.approx(3 + 0.25 * 2, rel=1e-12)


def test_layers_of_porosity_pass_one_flux():
    table = {"capacity": "where(x < 0.5, 0.1, 0.4)", "diffusivity": 1, "initial": 0}
    table["exact"] = "where(x < 0.5, 1.6*x, 0.6 + 0.4*x)"
    sides = {"x": {"type": "dirichlet", "value": "x"}}
    assert (
        solve(box([0], [1], [8], table, {"end": 9, "dt": 0.3}, boundary=sides)).error["linf"] < 1e-9
    )


@pytest.mark.parametrize("limiter", ["positive", "bounded"])
def test_limiters_keep_the_weighted_mass(limiter):
    table = {"velocity": AGREEING, "capacity": DEPTH, "initial": "hypot(x - 2, y - 3) < 1.3"}
    run = solve(box(*TORUS, [16, 16], table, {"end": 3, "cfl": 3}), f"method.limiter={limiter}")
    assert run.drift < 1e-14 and run.tracer["min"] > -1e-15
    assert limiter == "positive" or run.tracer["max"] < 1 + 1e-14


def test_a_capacity_that_is_not_positive_is_refused_with_the_place():
    case = box([0], [1], [8], {"initial": 1}, {"end": 1, "dt": 0.25})
    with pytest.raises(InputError, match="more than 0"):
        as_case(case, "equation.capacity=0")
    with pytest.raises(InputError, match=r"equation.capacity is not above zero at x = 0\.9"):
        solve(case, "equation.capacity=0.5 - x")
    with pytest.raises(RunError, match=r"not above zero at .* t = 0\.75"):
        solve(case, "equation.capacity=0.6 - t")
