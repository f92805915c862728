"""The limiter that keeps a tracer between two values."""

import numpy as np
import pytest

from sldg_mpi import InputError
from tests.marks import slow
from tests.solving import best_error, box, refine, solve
from tests.verification.cases import HARD

BOUNDED = {"limiter": "bounded"}


def values_everywhere(result):
    z = np.linspace(-0.5, 0.5, 15)
    modes = result.problem.basis.values((z, z[:, None]))
    return result.state @ modes.reshape(-1, modes.shape[-1]).T


@pytest.mark.parametrize("degree", [2, *slow(1, 4)])
@pytest.mark.parametrize("step", ["time.cfl=20", *slow("time.dt=auto")])
def test_a_slotted_disk_stays_between_0_and_1_with_its_mass(step, degree):
    result = solve(HARD["slotted_disk"], step, "mesh.cells=[50, 50]", f"method.degree={degree}")
    values = values_everywhere(result)
    assert values.min() >= -1e-14 and 0.99 < values.max() <= 1 + 1e-14
    # On so coarse a mesh the disk's faint edge reaches the open sides.
    assert abs(result.tracer["budget"]["residual"]) < 1e-12 * result.tracer["mass"]
    assert result.drift < 1e-6


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_smooth_wave_that_touches_both_bounds_keeps_its_order(degree):
    equation = {"velocity": [1, 0.7], "exact": "sin(x - t) * sin(y - 0.7*t)"}
    case = box([0, 0], ["2*pi"] * 2, [32, 32], equation, {"end": 2, "cfl": 4.3}, method=BOUNDED)
    error, order = refine(case, [[16, 16], [32, 32]], f"method.degree={degree}")
    assert order > degree + 0.7 and error < 3 * best_error(case, f"method.degree={degree}")


def test_the_default_bounds_take_in_the_sides():
    boundary = {"left": {"type": "dirichlet", "value": "5 - 3*(t > 0.2)"}, "right": "outflow"}
    equation, time = {"velocity": [1], "initial": 3}, {"end": 0.5, "cfl": 2.3}
    values = values_everywhere(
        solve(box([0], [1], [50], equation, time, boundary=boundary, method=BOUNDED))
    )
    assert (values.min(), values.max()) == pytest.approx((2, 5), abs=1e-12)


@pytest.mark.parametrize("term", [{"source": 1}, {"decay": 1}, {"velocity": ["sin(2*pi*x)"]}])
def test_bounds_are_required_where_the_solution_can_leave_its_range(term):
    case = box([0], [1], [8], {"initial": "1 + x", **term}, {"end": 0.1, "dt": 0.1}, method=BOUNDED)
    with pytest.raises(InputError, match=r"equation\.bounds"):
        solve(case)
    case["equation"]["bounds"] = [0, "inf"]
    assert solve(case).tracer["min"] >= 0


@pytest.mark.parametrize("limiter", ["positive", "bounded"])
@pytest.mark.parametrize("step", ["auto", 0.5, 4])
def test_a_sink_stops_at_the_bound_and_takes_nothing_from_afar(limiter, step):
    changes = [f"method.limiter={limiter}", f"time.dt={step}"]
    result = solve(
        HARD["sink_with_limiter"], *changes, *["equation.bounds=[0, 1]"] * (limiter == "bounded")
    )
    assert result.error["linf"] < 1e-12
    assert result.tracer["budget"]["added"] == pytest.approx(-0.2)
