"""A step can be tried and thrown away."""

import numpy as np
import pytest

from tests.solving import box, solve, started

CASE = box(
    [0, 0],
    [2, 1],
    [12, 8],
    {
        "velocity": ["1 + sin(3*y + t)/2", "sin(2*x)*sin(pi*y)/3"],
        "diffusivity": 0.01,
        "decay": 0.3,
        "source": "y*t",
        "point_sources": [{"position": [0.7, 0.4], "rate": 2}],
        "initial": "1 + x*y",
    },
    {"end": 1, "dt": 0.1},
    boundary={"left": {"type": "dirichlet", "value": "1 + t"}, "right": "outflow", "y": "wall"},
)


def attempt(solution, t, dt, velocity=None):
    controller = solution.controller
    return controller.stepper.attempt(solution.state, velocity or solution.flow, t, dt)


def test_an_attempt_leaves_no_trace():
    with started(CASE) as solution:
        state, progress = solution.state.copy(), solution.progress.to_json()
        first = attempt(solution, 0, 0.1)
        for t, dt in (0.3, 0.25), (0, 50), (0.9, 0.01):
            attempt(solution, t, dt)
        again = attempt(solution, 0, 0.1)
        assert np.array_equal(solution.state, state) and solution.progress.to_json() == progress
        assert np.array_equal(first.state, again.state)
        assert np.array_equal(first.budget.table, again.budget.table)
        solution.advance(1)
        assert np.array_equal(solution.state, solve(CASE).state)


def test_the_budget_names_its_terms():
    with started(CASE) as solution:
        result = attempt(solution, 0, 0.1)
    gain = 2 * (result.state - solution.state)[0, ..., 0].mean()
    assert result.rejection is None
    assert result.budget.added == pytest.approx(2 * 0.1 + 0.1**2 / 2)
    assert result.budget.added - result.budget.decayed + result.budget.boundary == pytest.approx(
        gain
    )


@pytest.mark.parametrize(
    ("change", "dt", "cause"),
    [("equation.decay=0", 5, "upstream cell"), ("equation.decay=-50*x", 0.1, "equation.decay")],
)
def test_an_unsound_step_gives_its_reason_and_the_old_state(change, dt, cause):
    with started(CASE, change) as solution:
        result = attempt(solution, 0, dt)
        assert cause in result.rejection.cause
        assert result.state is solution.state and not result.budget.table.any()


def test_the_velocity_is_an_argument():
    with started(CASE) as solution, started(CASE, "equation.velocity=[2, 0]") as other:
        own = attempt(solution, 0, 0.1).state
        borrowed = attempt(solution, 0, 0.1, other.flow).state
        assert np.array_equal(borrowed, attempt(other, 0, 0.1).state)
        assert np.array_equal(own, attempt(solution, 0, 0.1).state)
