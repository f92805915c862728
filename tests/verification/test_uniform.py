"""A uniform field stays uniform: in any flow with no divergence, and in advective form."""

import numpy as np
import pytest

from tests.marks import slow
from tests.solving import box, refine, solve
from tests.verification.cases import HARD

SWIRL = ["-cos(x/2)^2 * sin(y) * pi * cos(t)", "sin(x) * cos(y/2)^2 * pi * cos(t)"]
SQUEEZE = ["sin(x)/2 + 0.3", "sin(x + y)/3"]
BELL = "exp(-2*((x - 1)^2 + y^2))"


def square(velocity, initial, dt, sides="periodic", **equation):
    equation |= {"velocity": velocity, "initial": initial}
    ends = ["-pi"] * 2, ["pi"] * 2
    boundary = {"x": sides, "y": sides}
    return box(*ends, [14, 12], equation, {"end": 1.5, "dt": dt}, boundary=boundary)


def departure(result, value):
    return abs(result.state - value * np.eye(result.state.shape[-1])[0]).max() / value


@pytest.mark.parametrize("degree", [0, 1, 2, 4, *slow(3, 6)])
@pytest.mark.parametrize(("dt", "diffusivity"), [(0.11, 0), (1.5, 0), (0.5, 0.01)])
@pytest.mark.parametrize("sides", ["periodic", "wall"])
def test_in_a_flow_with_no_divergence(sides, dt, diffusivity, degree):
    result = solve(square(SWIRL, 35, dt, sides, diffusivity=diffusivity), f"method.degree={degree}")
    assert departure(result, 35) < 1e-12 and result.drift < 1e-13


@pytest.mark.slow
@pytest.mark.parametrize("diffusivity", [0, 0.05])
@pytest.mark.parametrize(
    ("velocity", "form"), [(["1 + sin(y)", "cos(x - t)"], "conservative"), (SQUEEZE, "advective")]
)
def test_a_constant_added_to_the_field_and_its_sides_is_added_to_the_result(
    velocity, form, diffusivity
):
    def run(level):
        sides = {"type": "dirichlet", "value": f"{level} + sin(x + y - t)/10"}
        case = square(velocity, f"{level} + {BELL}", 0.5, sides, diffusivity=diffusivity, form=form)
        return solve(case)

    low, high = run(0), run(35)
    high.state[..., 0] -= 35
    np.testing.assert_allclose(high.state, low.state, atol=1e-8 if diffusivity else 1e-10)
    assert abs(high.tracer["budget"]["residual"]) < 1e-12 * high.tracer["mass"]


def test_a_plateau_stays_flat():
    case = square(SWIRL, "2 + (x > 0 and y > 0)", 0.1, "wall")
    result = solve(case, "time.end=0.2", "mesh.cells=[40, 40]")
    np.testing.assert_allclose(result.state[0, :8, :8, 0], 2, atol=1e-12)
    np.testing.assert_allclose(result.state[0, -8:, -8:, 0], 3, atol=1e-12)


@pytest.mark.parametrize("cfl", [20, *slow(1)])
def test_a_small_anomaly_on_a_large_background(cfl):
    result = solve(HARD["salinity_cell"], f"time.cfl={cfl}", "mesh.cells=[32, 32]")
    assert result.error["linf"] < 0.02 * 0.01 and result.drift < 1e-13


@pytest.mark.parametrize("diffusivity", [0, 0.01])
def test_the_advective_form_in_a_divergent_flow(diffusivity):
    result = solve(square(SQUEEZE, 1, 0.75, form="advective", diffusivity=diffusivity))
    assert departure(result, 1) < 1e-12 and result.summary["warnings"] == []


CARRIED = "2 + cos(2*atan2(exp(-t)*sin(x/2), cos(x/2)))"
"""Constant along the paths of the velocity sin(x)."""


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_advective_form_has_its_order_and_books_the_divergence(degree):
    equation = {"velocity": ["sin(x)"], "exact": CARRIED, "form": "advective"}
    case = box(["-pi"], ["pi"], [80], equation, {"end": 1, "cfl": 3}, method={"degree": degree})
    assert refine(case, [[40], [80]])[1] > degree + 0.6
    budget = solve(case).tracer["budget"]
    assert budget["divergence"] == pytest.approx(2 * np.pi * np.tanh(0.5), rel=1e-3)
    assert abs(budget["residual"]) < 1e-12


def test_each_tracer_has_its_own_form():
    case = square(SQUEEZE, 1, 0.5)
    both = solve({**case, "tracers": {"a": {"form": "advective"}, "b": {}}})
    np.testing.assert_allclose(both.state[0, ..., 0], 1, atol=1e-12)
    np.testing.assert_allclose(both.state[1], solve(case).state[0], atol=1e-12)


@pytest.mark.parametrize(("end", "count"), [(0.5, 0), (2, 1)])
def test_a_flow_that_concentrates_a_tracer_twofold_says_so_once(end, count):
    """The peak is exp(t)."""
    case = box(
        ["-pi"], ["pi"], [80], {"velocity": ["sin(x)"], "initial": 1}, {"end": end, "dt": 0.1}
    )
    assert ['form = "advective"' in text for text in solve(case).summary["warnings"]] == [
        True
    ] * count


def test_gridded_currents_round_an_island(tmp_path):
    import xarray

    x, y = np.linspace(-40e3, 40e3, 41), np.linspace(-30e3, 30e3, 31)
    z = x + 1j * y[:, None] + 1e-9
    w = np.where(abs(z) > 10e3, 0.5 * (1 - 1e8 / z**2), np.nan * (1 + 1j))
    speeds = {"u": w.real, "v": -w.imag}
    xarray.Dataset(
        {name: (("y", "x"), values, {"units": "m s-1"}) for name, values in speeds.items()},
        {"x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"})},
    ).to_netcdf(tmp_path / "island.nc")
    velocity = {"file": str(tmp_path / "island.nc"), "variables": ["u", "v"]}
    sides = {axis: {"type": "outflow", "value": 1} for axis in "xy"}
    equation = {"velocity": velocity, "initial": 1, "form": "advective"}
    time = {"end": 6e4, "cfl": 5}
    case = box([-40e3, -30e3], [40e3, 30e3], [32, 24], equation, time, boundary=sides)
    assert departure(solve(case), 1) < 1e-12


def test_a_kink_in_the_velocity_at_an_outlet():
    sides = {"x": {"type": "dirichlet", "value": 1}, "y": "wall"}
    equation = {"velocity": ["max(0, y - 0.3)", 0], "initial": 1}
    result = solve(box([0, 0], [1, 1], [8, 8], equation, {"end": 1, "dt": 0.25}, boundary=sides))
    assert departure(result, 1) < 1e-12 and abs(result.tracer["budget"]["residual"]) < 1e-13
