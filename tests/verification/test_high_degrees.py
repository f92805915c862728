"""Degrees 5 and 6 at large steps, against exact solutions."""

import numpy as np
import pytest

from tests.solving import best_error, box, solve

pytestmark = pytest.mark.slow

PI = np.pi


def periodic(cells, equation, end, steps):
    return box([-PI, -PI], [PI, PI], cells, equation, {"end": end, "dt": end / steps})


def squeezed(x):
    """The density at x, and where it came from, under the velocity sin(x) / 4."""
    density = f"1/(cosh(t/4) + sinh(t/4)*cos({x}))"
    return density, f"2*atan2(exp(-t/4)*sin({x}/2), cos({x}/2))"


(_DENSITY_X, _FROM_X), (_DENSITY_Y, _FROM_Y) = squeezed("x"), squeezed("y")

CASES = {
    # More than the whole domain in each step, along x.
    "translation": periodic(
        [8, 6],
        {"velocity": [2.3, -1.1], "exact": "exp(sin(x - 2.3*t) * cos(y + 1.1*t))"},
        end=12,
        steps=3,
    ),
    # A third of a turn in each step.
    "rotation": box(
        [-PI, -PI],
        [PI, PI],
        [16, 16],
        {"velocity": ["-y", "x"], "exact": "exp(-((x - cos(t))^2 + (y - sin(t))^2) / (2*0.3^2))"},
        {"end": 4.2, "dt": 2.1},
    ),
    # The flow crosses its own shear, so every edge of an upstream cell is curved.
    "meander": periodic(
        [10, 10],
        {
            "velocity": ["1 + sin(y)", 2],
            "exact": "2 + sin(x - t + (cos(y) - cos(y - 2*t))/2) * cos(y - 2*t)",
        },
        end=3.3,
        steps=3,
    ),
    # Upstream cells grow and shrink along both axes, by up to a factor of two.
    "compression": periodic(
        [10, 10],
        {
            "velocity": ["sin(x)/4", "sin(y)/4"],
            "exact": f"{_DENSITY_X} * {_DENSITY_Y} * (2 + sin({_FROM_X} + {_FROM_Y}))",
        },
        end=3,
        steps=1,
    ),
}


def measure(name, degree, finer=1, shorter=1):
    """The L2 error, and its ratio to that of the best projection. No step may be split."""
    case = CASES[name]
    changes = (
        f"method.degree={degree}",
        f"mesh.cells={[finer * count for count in case['mesh']['cells']]}",
        f"time.dt={case['time']['dt'] / shorter}",
    )
    result = solve(case, *changes)
    assert result.summary["split_steps"] == 0
    warnings = result.summary["warnings"]
    assert ["concentrated" in text for text in warnings] == [True] * (name == "compression")
    # The rotating hill's tail reaches the seam, where mass is not kept.
    assert result.drift < (1e-8 if name == "rotation" else 1e-13)
    return result.error["l2"], result.error["l2"] / best_error(case, *changes)


@pytest.mark.parametrize("name", ["translation", "rotation"])
@pytest.mark.parametrize("degree", [5, 6])
def test_rigid_motion_costs_little_more_than_projecting(degree, name):
    """Each step is then an exact shift and one projection, however long it is."""
    coarse, _ = measure(name, degree)
    fine, over_best = measure(name, degree, finer=2)
    assert np.log2(coarse / fine) > degree + 0.6
    assert 0.999 < over_best < 2


@pytest.mark.parametrize("name", ["meander", "compression"])
@pytest.mark.parametrize("degree", [5, 6])
def test_order_in_a_deforming_flow(degree, name):
    """The fitted test functions add an error that goes as dt h^k.

    So the order is at least k at a fixed step, and k + 1 at a fixed CFL number.
    """
    coarse, over_best = measure(name, degree)
    same_step, _ = measure(name, degree, finer=2)
    same_cfl, _ = measure(name, degree, finer=2, shorter=2)
    assert np.log2(coarse / same_step) > degree - 0.5
    assert np.log2(coarse / same_cfl) > degree + 0.5
    assert 0.999 < over_best < 40
