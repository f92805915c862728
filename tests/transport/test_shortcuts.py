"""Each shortcut against the general path, which a Python function always takes."""

import numpy as np
import pytest

from tests.solving import box, solve


def final_state(velocity, *changes, **equation):
    equation = {"diffusivity": 0.01, "initial": "exp(4*cos(x - 0.5) + 4*cos(y) - 8)"} | equation
    tables = {"solver": {"rtol": 1e-13}, "output": {"interval": 0.7}}
    case = box(["-pi"] * 2, ["pi"] * 2, [19, 14], equation, {"end": 1.5, "dt": 0.3}, **tables)
    return solve({**case, "equation": {**equation, "velocity": velocity}}, *changes).state


@pytest.mark.parametrize(
    ("formulas", "functions"),
    [
        ([2.3, -1], [lambda x, y, t: 2.3 + 0 * x, lambda x, y, t: -1 + 0 * x]),
        (["cos(t)", "t"], [lambda x, y, t: np.cos(t) + 0 * x, lambda x, y, t: t + 0 * x]),
        (["-y", "x"], [lambda x, y, t: -y, lambda x, y, t: x]),
        (["t*y", "-x/3"], [lambda x, y, t: t * y, lambda x, y, t: -x / 3]),
        (["sin(y)", "cos(x)"], [lambda x, y, t: np.sin(y), lambda x, y, t: np.cos(x)]),
    ],
    ids=["constant", "uniform", "steady affine", "affine", "steady"],
)
def test_kind_of_flow(formulas, functions):
    np.testing.assert_allclose(final_state(formulas), final_state(functions), atol=1e-7)


def test_a_steady_flow_with_no_room_for_its_geometry():
    flow = ["sin(y)", "cos(x)"]
    assert np.array_equal(final_state(flow), final_state(flow, "solver.cache_megabytes=0"))


def test_no_stages_where_nothing_diffuses():
    flow, nothing = ["sin(y + t)", "cos(x)"], lambda x, y, t: 0 * x
    general = final_state(flow, diffusivity=0, source=nothing)
    np.testing.assert_allclose(final_state(flow, diffusivity=0), general, atol=1e-7)


def test_tracers_together_are_what_they_are_alone():
    tracers = {
        "a": {"initial": "sin(x)"},
        "b": {"initial": "cos(y)", "diffusivity": 0},
        "c": {"initial": 1, "decay": "1 + cos(x)", "source": "sin(y)"},
        "d": {"initial": "cos(x + y)"},
    }
    flow = ["sin(y + t)", "cos(x)"]
    case = box(["-pi"] * 2, ["pi"] * 2, [19, 14], {}, {"end": 1.5, "dt": 0.3}, tracers=tracers)
    case["equation"] = {"velocity": flow, "diffusivity": 0.01}
    together = solve(case, "solver.rtol=1e-13", "output.interval=0.7").state
    for state, own in zip(together, tracers.values(), strict=True):
        np.testing.assert_allclose(state, final_state(flow, **own)[0], atol=1e-7)
