"""Open, closed and Robin sides."""

import numpy as np
import pytest

from tests.geometry.manufactured import equation, order, residual
from tests.marks import slow
from tests.solving import MPI, as_case, box, refine, solve

from sldg_mpi import InputError  # isort: skip

SMITH_HUTTON = [1.402, 1.146, 0.946, 0.775, 0.621, 0.480, 0.349, 0.227, 0.111]
"""Their outlet at x = 0.1 to 0.9, for a diffusivity of 0.1 (Numer. Heat Transfer 5, 1982)."""


def settling(dt=0.5, **table):
    exact = "5*exp(-5*x) / (1 - exp(-5))"
    table = {"velocity": [-0.1], "diffusivity": 0.02, "initial": 1, "exact": exact, **table}
    return box([0], [1], [50], table, {"end": 60, "dt": dt}, boundary={"x": "closed"})


@pytest.mark.parametrize(
    ("dt", "error"), [(0.5, 2e-4), (5, 1e-2), pytest.param("auto", 2e-4, marks=pytest.mark.slow)]
)
def test_settling_reaches_its_profile(dt, error):
    run = solve(settling(dt))
    assert run.error["linf"] < error and run.drift < 1e-12
    assert run.tracer["budget"]["boundary"] == 0 and not run.summary["warnings"]


def test_with_no_diffusion_all_settles_in_the_last_cell():
    run = solve(settling(diffusivity=0), "method.limiter=positive")
    assert run.state[0, 0, 0, 0] == pytest.approx(50, rel=1e-6)


@pytest.mark.parametrize("diffusivity", [0, 0.02])
def test_the_advective_form_stays_in_range_at_a_closed_side(diffusivity):
    run = solve(settling(form="advective", diffusivity=diffusivity, initial="2 + sin(9*x)"))
    assert 1 < run.tracer["min"] <= run.tracer["max"] < 3 and residual(run) < 1e-13


def fokker_planck(cells):
    """The drift is down the gradient of a potential, and outward at the right side."""
    potential = "(x - 1.3)^2 + y^2 + x*y/2"
    table = {"velocity": ["-2*(x - 1.3) - y/2", "-2*y - x/2"], "diffusivity": 1}
    table["exact"] = f"exp(-({potential}))"
    sides = {"x": "closed", "y": "closed"}
    return box([-1, -1], [1, 1], cells, table, {"end": 1, "cfl": 0.5}, boundary=sides)


@pytest.mark.parametrize("degree", [1, 2, *slow(3)])
def test_a_boltzmann_distribution_stays_in_a_closed_box(degree):
    found, _, missing = order(
        fokker_planck([1, 1]), [6, 6], f"method.degree={degree}", "time.end=0.2"
    )
    assert found > degree + 0.7 and missing < 1e-13


def test_a_closed_side_that_no_flow_crosses_is_a_wall():
    table = {"velocity": ["sin(pi*x)"], "diffusivity": 0.01, "initial": "x"}
    case = box([0], [1], [10], table, {"end": 1, "dt": 0.2})
    closed, wall = (solve(case, f"boundary.x={kind}").state for kind in ("closed", "wall"))
    assert (closed == wall).all()


@pytest.mark.parametrize(("transfer", "error"), [(2, 1e-8), (1e14, 1e-5)])
def test_robin_sides_act_as_resistances(transfer, error):
    exact = f"1 + 2*(x + 1/{transfer}) / (1.25 + 1/{transfer})"
    left, right = ({"type": "robin", "transfer": h, "value": c} for h, c in ((transfer, 1), (4, 3)))
    table, sides = {"diffusivity": 1, "initial": 0, "exact": exact}, {"left": left, "right": right}
    run = solve(box([0, 0], [1, 1], [10, 6], table, {"end": 20, "dt": 1}, boundary=sides))
    assert run.error["linf"] < error and residual(run) < 1e-3 * error


@pytest.mark.slow
def test_order_with_a_transfer_that_varies():
    exact, transfer = "2 + sin(x + 2*y - t)", "(2 + sin(x)*cos(t))"
    sides = {
        name: {
            "type": "robin",
            "transfer": transfer,
            "value": f"{exact} {sign} 0.2*cos(x + 2*y - t)/{transfer}",
        }
        for name, sign in (("bottom", "-"), ("top", "+"))
    }
    table = equation(exact, ["1", "0"], 0.1, "2 + y*cos(x)")
    case = box([0, 0], ["2*pi", 1], [1, 1], table, {"end": 0.2, "dt": 0.02}, boundary=sides)
    found, _, missing = order(case, [12, 4])
    assert found > 2.8 and missing < 1e-13


@pytest.mark.slow
def test_flow_that_enters_by_a_robin_side_brings_its_value():
    # The flux 1 + h (1 - u) at the inlet equals u - D u' of A + B exp(x / D), which is 0 at x = 1.
    level = 2 / (2 - np.exp(-2))
    table = {"velocity": [1], "diffusivity": 0.5, "exact": f"{level}*(1 - exp(2*(x - 1)))"}
    sides = {"left": {"type": "robin", "transfer": 1, "value": 1}, "right": "zero"}
    case = box([0], [1], [20], table | {"initial": 0}, {"end": 6, "dt": 0.02}, boundary=sides)
    assert solve(case).error["linf"] < 2e-3


def smith_hutton(cells):
    table = {"velocity": ["2*y*(1 - x^2)", "-2*x*(1 - y^2)"], "diffusivity": 0.1, "initial": 0}
    sides = {"x": "zero", "top": "zero", "bottom": {"type": "open", "value": "1 + tanh(20*x + 10)"}}
    return box([-1, 0], [1, 1], cells, table, {"end": 4, "cfl": 10, "check": False}, boundary=sides)


@pytest.mark.slow
def test_smith_and_hutton():
    outlet = solve(smith_hutton([40, 20])).at(np.arange(1, 10) / 10, 0.0)
    np.testing.assert_allclose(outlet, SMITH_HUTTON, atol=0.02)


@pytest.mark.slow
def test_an_open_side_turns_with_the_tide():
    table = {"velocity": ["where(t < 1, 1, -1)"], "diffusivity": 0.1, "initial": 0}
    case = box([0], [1], [50], table, {"end": 1.5, "dt": 0.02})
    case["boundary"] = {"x": {"type": "open", "value": "2 - x"}}
    flood, ebb = solve(case, "time.end=1"), solve(case)
    ends = np.array([0.0, 0.01, 0.99, 1.0])
    first, _, before, last = flood.at(ends)
    assert first == pytest.approx(2, abs=1e-3) and last == pytest.approx(before, abs=3e-3)
    first, after, _, last = ebb.at(ends)
    assert last == pytest.approx(1, abs=1e-3) and first == pytest.approx(after, abs=3e-3)
    assert residual(ebb) < 1e-13


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ('{ type = "robin", value = 1 }', "transfer: missing"),
        ('{ type = "robin", transfer = 1 }', "value: missing"),
        ('{ type = "robin", transfer = -1, value = 1 }', "0 or more"),
        ('{ type = "robin", transfer = "x - 2", value = 1 }', "transfer cannot be negative"),
        ('{ type = "open", transfer = 1 }', "takes no transfer"),
        ('{ type = "closed", value = 1 }', "takes no value"),
        ("wall", 'use "closed"'),
    ],
)
def test_refusals(side, message):
    with pytest.raises(InputError, match=message):
        solve(settling(), f"boundary.x={side}")


def test_estimates_are_finite_when_the_last_step_ends_a_round_off_late():
    table, sides = {"initial": "sin(3*x)", "diffusivity": 1}, {"x": "closed"}
    case = box([0], [1], [8], table, {"end": 0.6}, boundary=sides, output={"interval": 0.2})
    assert np.isfinite(list(solve(case).tracer["estimated_error"].values())).all()


def test_bounds_are_needed_where_a_closed_side_concentrates():
    with pytest.raises(InputError, match="crosses a closed side"):
        solve(as_case(settling(), "method.limiter=bounded"))


@pytest.mark.mpi
def test_ranks_agree():
    case = fokker_planck([9, 7])
    case["equation"] |= {"diffusivity": [[0.3, 0.1], [0.1, 0.2]], "capacity": "2 + x*y"}
    case["equation"]["velocity"][1] = "sin(3*x - 9*t)"
    case["boundary"] |= {"bottom": {"type": "open", "value": "1 + x"}, "y": "closed"}
    case["boundary"] |= {"left": {"type": "robin", "transfer": "1 + y", "value": 2}}
    alone, together = (solve(case, "time.end=0.2", comm=c) for c in (MPI.COMM_SELF, MPI.COMM_WORLD))
    np.testing.assert_allclose(together.state, alone.state, atol=1e-8)
    assert residual(together) < 1e-13


def test_a_flow_away_from_a_closed_side_is_of_second_order_and_says_so():
    equation = {"velocity": [1], "form": "advective", "exact": "cos(3*max(x - t, 0))^2"}
    sides = {"left": "closed", "right": "outflow"}
    case = box([0], [1], [10], equation, {"end": 0.5, "dt": 0.025}, boundary=sides)
    assert refine(case, [[10], [20]])[1] > 1.8
    assert "an error of second order" in solve(case).summary["warnings"][0]
    assert not solve(case, "equation.diffusivity=0.1").summary["warnings"]
