"""Cases that the paper lacks. The size of an error is held against that of the best projection."""

import numpy as np
import pytest

from tests.marks import slow
from tests.solving import best_error, box, manufactured, refine, solve

DEGREES = [1, 2, 3, 4]
PI = np.pi

_SYY, _SXY = "(v + 2*D*t)", "(G*(v*t + D*t^2))"
_SXX = "(v + 2*D*t + G^2*(v*t^2 + 2*D*t^3/3))"
_DET = f"({_SXX}*{_SYY} - {_SXY}^2)"
SHEAR = box(
    [-6, -4.5],
    [6, 4.5],
    [32, 24],
    {
        "velocity": ["G*y", 0],
        "diffusivity": "D",
        "exact": f"v/sqrt({_DET}) * exp(-({_SYY}*x^2 - 2*{_SXY}*x*y + {_SXX}*y^2) / (2*{_DET}))",
    },
    {"end": 1, "cfl": 3},
    parameters={"G": 1, "D": 0.05, "v": 0.4},
)
COMPRESSIBLE = box(
    [0, 0],
    [2 * PI, 2 * PI],
    [12, 12],
    manufactured(
        "2 + sin(x - t)*cos(y + 2*t)",
        ["1 + sin(x)*cos(y)*cos(t)/2", "sin(y + t)/3 - cos(x)/2"],
        "0.05",
    ),
    {"end": 0.5, "dt": "dx/6"},
)
OBLONG = box(
    [-1, 2],
    [3, 2.5],
    [14, 9],
    {
        "velocity": [2, -0.3],
        "diffusivity": [0.05, 0.001],
        "exact": "sin(pi*(x - 2*t)/2 + 4*pi*(y + 0.3*t)) * exp(-(0.05/4 + 0.016)*pi^2*t)",
    },
    {"end": 1, "cfl": 3.3},
)
ZERO_WALLS = box(
    [0, 0],
    [1, 2],
    [8, 10],
    manufactured(
        "sin(pi*x)*sin(pi*y/2)*exp(x - t)",
        ["sin(pi*x)*cos(pi*y/2)/2", "-cos(pi*x)*sin(pi*y/2)"],
        "0.1",
    ),
    {"end": 0.2, "dt": "dx/10"},
    boundary={"x": "zero", "y": "zero"},
)
ZERO_ENDS = box(
    [0],
    [1],
    [8],
    {"diffusivity": 0.1, "exact": "sin(2*pi*x) * exp(-0.4*pi^2*t)"},
    {"end": 0.5, "dt": "dx/8"},
    boundary={"x": "zero"},
)
CASES = {
    "shear": SHEAR,
    "compressible": COMPRESSIBLE,
    "oblong": OBLONG,
    "zero walls": ZERO_WALLS,
    "zero ends": ZERO_ENDS,
}


def assert_optimal(case, cells, degree, *changes):
    """Order k + 1, and within three times of the best that the finer mesh allows."""
    finer, changes = [2 * n for n in cells], (f"method.degree={degree}", *changes)
    error, order = refine(case, [cells, finer], *changes)
    assert order > degree + 0.7
    assert 0.999 < error / best_error(case, f"mesh.cells={finer}", *changes) < 3


@pytest.mark.parametrize("degree", DEGREES)
@pytest.mark.parametrize("name", CASES)
def test_order_and_size_in_space(name, degree):
    assert_optimal(CASES[name], CASES[name]["mesh"]["cells"], degree)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("axes", ["x", "xy"])
def test_a_flow_that_gathers_at_a_point_keeps_the_order_in_a_few_long_steps(axes, degree):
    """Nothing passes from cell to cell there, so no error of the compression is damped."""
    exact = "*".join(f"exp(-t)/(cos({x}/2)^2 + exp(-2*t)*sin({x}/2)^2)" for x in axes)
    equation, count = {"velocity": [f"sin({x})" for x in axes], "exact": exact}, len(axes)
    case = box([0] * count, ["2*pi"] * count, [48] * count, equation, {"end": 1, "dt": 0.25})
    change = f"method.degree={degree}"
    assert solve(case, change).error["l2"] < 1.4 * best_error(case, change)


@pytest.mark.parametrize("degree", [0, *slow(5, 6)])
def test_the_other_degrees(degree):
    """The step is short enough for the error in time to stay below that in space."""
    assert_optimal(COMPRESSIBLE, [8, 8], degree, f"time.dt=dx/{1 + 10 * degree}", "time.end=0.2")


@pytest.mark.parametrize(
    ("integrator", "order"), [("be", 1), ("dirk2", 2), ("dirk3", 3), ("dirk4", 4), ("sdirk4", 4)]
)
def test_order_in_time_where_flow_and_diffusion_do_not_commute(integrator, order):
    changes = ["mesh.cells=[200]", "method.degree=4", f"method.integrator={integrator}"]
    coarse, fine = (
        solve("variable_1d", *changes, f"time.dt={dt}").error["l2"] for dt in (1 / 16, 1 / 32)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


def test_a_hill_turned_a_third_of_the_way_round_in_each_step():
    """The velocity is not periodic, and the corners of the turned square lie far outside.

    At the seam the hill still has 5e-10 of its height, which bounds how well mass can be kept.
    """
    hill = "exp(-((x - 1.5*cos(t))^2 + (y - 1.5*sin(t))^2) / (2*0.25^2))"
    equation = {"velocity": ["-y", "x"], "exact": hill}
    case = box([-PI, -PI], [PI, PI], [44, 44], equation, {"end": 2 * PI, "dt": 2 * PI / 3})
    result = solve(case, "method.degree=4")
    assert result.error["l2"] < 3 * best_error(case, "method.degree=4")
    assert result.drift < 1e-8 and result.summary["warnings"] == []
