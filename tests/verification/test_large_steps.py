"""Sources, decay and open sides at a fixed CFL number of 20, against independent answers."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf

from tests.marks import slow
from tests.solving import box, solve
from tests.verification.cases import HARD

LARGE = "time.cfl=20"


def balanced(result):
    budget = result.tracer["budget"]
    return abs(budget["residual"]) < 1e-11 * max(
        map(abs, [*budget.values(), result.tracer["mass"]])
    )


@pytest.mark.parametrize("name", ["boundary_layer", "narrow_filter", "flux_inlet"])
def test_a_column_is_within_two_per_cent(name):
    result = solve(HARD[name], LARGE)
    assert result.error["linf"] < 0.02 * result.tracer["max"] and balanced(result)


def test_a_flux_inlet_converges_as_the_step_shrinks():
    assert solve(HARD["flux_inlet"], "time.cfl=0.125").error["linf"] < 5e-4


@pytest.mark.parametrize("middle", [40, *slow(33, 46.5)])
def test_a_short_pulse_at_an_inlet(middle):
    def passed(s, x):
        lag = 120 - s
        density = x / np.sqrt(8 * np.pi * lag**3) * np.exp(-((x - lag) ** 2) / (8 * lag))
        return density * np.exp(-((s - middle) ** 2) / 4.5)

    x = np.arange(5.5, 170, 5)
    exact = np.array([quad(passed, middle - 12, middle + 12, (place,))[0] for place in x])
    result = solve(HARD["inlet_pulse"], LARGE, f"parameters.t0={middle}")
    np.testing.assert_allclose(result.at(x), exact, atol=0.02 * exact.max())
    assert result.tracer["mass"] == pytest.approx(1.5 * np.sqrt(2 * np.pi), rel=0.01)


@pytest.mark.slow
def test_an_outfall_leaves_no_beads():
    result = solve(HARD["outfall"], LARGE)
    np.testing.assert_allclose(result.state[0, :, 40:120, 0].sum(axis=0), 1, atol=1e-3)
    assert balanced(result)


@pytest.mark.parametrize("step", slow(LARGE, "time.dt=auto"))
def test_a_point_source_matches_wexlers_solution(step):
    def released(lag, x, y):
        spread = (x - lag / 3) ** 2 / (40 / 3 * lag) + y**2 / (4 * lag)
        return 1000 / 3 * np.exp(-spread) / (4 * np.pi * np.sqrt(10 / 3) * lag)

    points = [(x, y) for x in range(-60, 250, 10) for y in (0, 20, 40) if np.hypot(x, y) >= 30]
    exact = np.array([quad(released, 0, 365, point)[0] for point in points])
    result = solve(HARD["mt3dms_p3"], step)
    np.testing.assert_allclose(
        result.at(*(155 + np.array(points).T)), exact, atol=0.01 * exact.max()
    )
    assert result.summary["steps"] < 300


def front(x, width):
    return erf(x / width) * width * np.sqrt(np.pi) / 2


@pytest.mark.parametrize("dt", [0.2, 0.37])
def test_a_narrow_source_and_a_narrow_patch_of_decay(dt):
    """The flow goes once round, so every particle meets the whole of each."""
    for key, field, expected in [
        ("source", "exp(-((x - 0.2)/0.02)^2)", 1 + 2 * front(1, 0.02)),
        ("decay", "20*exp(-((x - 0.4)/0.05)^2)", np.exp(-40 * front(1, 0.05))),
    ]:
        equation = {"velocity": [1], "initial": 1, key: field}
        result = solve(box([0], [1], [100], equation, {"end": 1, "dt": dt}))
        np.testing.assert_allclose(result.state[0, 0, :, 0], expected, rtol=0.01)


def test_fast_growth_in_a_long_step():
    equation = {"velocity": [1], "decay": -5, "exact": "exp(5*t)"}
    result = solve(box([0], [1], [100], equation, {"end": 1, "dt": 0.5}))
    assert result.tracer["mass"] == pytest.approx(np.exp(5), rel=0.02)


@pytest.mark.parametrize("cells", [[21, 101], *slow([20, 100], [7, 33])])
def test_a_source_thinner_than_a_cell_adds_its_true_mass(cells):
    result = solve(HARD["thin_source"], f"mesh.cells={cells}", "time.dt=5e-4")
    assert result.tracer["mass"] == pytest.approx(1e-3, rel=2e-3)


@pytest.mark.slow
def test_water_from_a_well_spreads_in_a_circle():
    result = solve(HARD["injection_well"], LARGE)
    radii, angles = np.meshgrid(np.linspace(3 * 2 / 41, 0.45, 8), np.linspace(0, 2 * np.pi, 49))
    found = result.at((radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel())
    np.testing.assert_allclose(found, 100, rtol=0.05)
    assert result.tracer["mass"] == pytest.approx(100)


@pytest.mark.slow
def test_a_steady_problem_needs_few_solves_at_a_large_step():
    large, small = (
        solve(HARD["narrow_filter"], f"time.cfl={cfl}", "time.end=3000", "time.check=false")
        for cfl in (20, 2)
    )
    assert large.summary["gmres"]["solves"] < small.summary["gmres"]["solves"] / 4
    assert large.error["linf"] < 0.02
