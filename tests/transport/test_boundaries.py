"""What comes in carries the value from where and when it crossed."""

import numpy as np
import pytest
from scipy.interpolate import interp1d

from sldg_mpi import InputError
from tests.solving import best_error, box, manufactured, refine, solve


def given_all_round(lower, upper, velocity, exact, time):
    value = {"type": "dirichlet", "value": exact}
    boundary = dict.fromkeys("xy"[: len(lower)], value)
    equation = {"velocity": velocity, "exact": exact}
    return box(lower, upper, [10] * len(lower), equation, time, boundary=boundary)


@pytest.mark.parametrize("cfl", [0.3, 1, 3.7, 45])
@pytest.mark.parametrize("velocity", [[1, 0.6], [-1, 1], [0, -1], [-0.01, -1]])
def test_a_polynomial_comes_in_exactly(velocity, cfl):
    x, y = (f"({name} - {a}*t)" for name, a in zip("xy", velocity, strict=True))
    exact = f"1 + {x}*{y} - {x}^2 + 2*{y}"
    case = given_all_round([0, 0], [1, 1.5], velocity, exact, {"end": 2, "cfl": cfl})
    assert solve(case).error["linf"] < 1e-9


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_rotation_enters_and_leaves_through_every_side(degree):
    exact = "sin(2*(x*cos(t) + y*sin(t))) * cos(y*cos(t) - x*sin(t) + 1)"
    case = given_all_round([-1, -1], [1, 1], ["-y", "x"], exact, {"end": 2, "cfl": 4})
    error, order = refine(case, [[12, 12], [24, 24]], f"method.degree={degree}")
    assert order > degree + 0.6
    assert error < 3 * best_error(case, f"method.degree={degree}", "mesh.cells=[24, 24]")


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("velocity", [["0.05", "0.02"], ["-0.1*x^2", "0.1*cos(3*y)*sin(3*x + 2)"]])
def test_a_slow_inflow_brings_what_its_side_holds_during_the_step(velocity, degree):
    """The side's value changes much in the time that the flow takes to cross a cell."""
    equation = manufactured("2 + sin(3*x + 2*y - 4*t)", velocity)
    case = given_all_round([0, 0], [1, 1], velocity, equation["exact"], {"end": 0.3, "dt": 0.02})
    case |= {"equation": equation, "method": {"degree": degree}}
    # With a source, an inlet adds an error of second order in the step to the mesh's.
    for dt in (0.02, 0.003):
        assert solve(case, f"time.dt={dt}").error["l2"] < 3 * best_error(case) + 0.05 * dt**2


@pytest.mark.parametrize("dt", [0.02, 0.004])
def test_short_steps_of_a_tide_that_turns_before_it_crosses_a_few_cells(dt):
    exact = "sin(3*(x - sin(8*t)/16))"
    case = given_all_round([0], [1], ["cos(8*t)/2"], exact, {"end": 0.16, "dt": dt})
    case["method"] = {"degree": 3}
    assert solve(case).error["l2"] < 3 * best_error(case)


def test_a_tide_takes_out_and_brings_back():
    exact = "sin(3*(x - sin(2*t)/2))"
    case = given_all_round([0], [2], ["cos(2*t)"], exact, {"end": 4, "cfl": 4.5})
    error, order = refine(case, [[20], [40]])
    assert order > 2.7 and error < 3 * best_error(case, "mesh.cells=[40]")


def test_inflow_is_diluted_by_a_spreading_flow():
    exact = "sin(2*(log(x) - t)) / x"
    case = given_all_round([1], [3], ["x"], exact, {"end": 2, "cfl": 5})
    error, order = refine(case, [[20], [40]])
    # The flow spreads the errors of the short waves at the inlet over the whole domain.
    assert order > 2.7 and error < 5 * best_error(case, "mesh.cells=[40]")


@pytest.mark.parametrize("profile", ["sqrt(y)", "log(1 + 20*y)/3"])
def test_a_velocity_need_not_be_defined_outside(profile):
    equation = {"velocity": [profile, 0], "exact": "1 + y"}
    boundary = {"left": {"type": "dirichlet", "value": "1 + sqrt(y)^2"}, "right": "outflow"}
    case = box([0, 0], [2, 1], [16, 8], equation, {"end": 2, "cfl": 3}, boundary=boundary)
    assert solve(case, "boundary.y=wall", "method.degree=1").error["linf"] < 1e-12
    assert solve(case, "boundary.y=wall").error["linf"] < 1e-9


@pytest.mark.parametrize("degree", [2, 3])
def test_slivers_of_two_sides_that_disagree_keep_the_budget(degree):
    case = given_all_round([0, 0], [1, 1], ["0.3 + y", "1 + x"], "1", {"end": 2e-3, "dt": 2e-4})
    result = solve(case, "boundary.bottom={type=dirichlet,value=2}", f"method.degree={degree}")
    assert abs(result.tracer["budget"]["residual"]) < 1e-13


def test_an_inlet_with_a_changing_slope_is_of_second_order_and_says_that_it_is_weak():
    boundary = {"left": {"type": "neumann", "value": "-3*cos(3*t)"}, "right": "outflow"}
    equation = {"velocity": [1], "exact": "sin(3*(x - t))"}
    case = box([0], [1], [80], equation, {"end": 0.6}, boundary=boundary)
    coarse, fine = (solve(case, f"time.dt={dt}") for dt in (0.1, 0.05))
    assert coarse.error["l2"] / fine.error["l2"] > 3.5
    assert "A slope that changes" in fine.summary["warnings"][0]


def test_a_flux_inlet_in_very_short_steps_is_no_blow_up():
    """At first diffusion brings nearly all of the flux, and the flow next to nothing."""
    boundary = {"left": {"type": "outflow", "value": 1}, "right": "outflow"}
    equation = {"velocity": [1], "diffusivity": 1, "initial": 0}
    case = box([0], [1], [20], equation, {"end": 3e-4, "dt": 1e-4}, boundary=boundary)
    assert solve(case).tracer["mass"] == pytest.approx(3e-4, rel=1e-6)


def test_outflow_brings_its_value_where_the_flow_enters():
    boundary = {"x": {"type": "outflow", "value": 2}}
    case = box([0], [1], [10], {"velocity": [-1], "initial": 0}, {"end": 0.5, "cfl": 2})
    means = solve({**case, "boundary": boundary}).state[0, 0, :, 0]
    np.testing.assert_allclose(means, [0] * 5 + [2] * 5, atol=1e-12)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_periodic_along_a_channel_with_unsteady_diffusion_per_axis(degree):
    equation = manufactured(
        "cos(x - t) * exp(y)", ["1 + y", "0"], ["0.1 + t*y", "0.2 + sin(x)/10"], "y*t"
    )
    boundary = {
        "bottom": {"type": "neumann", "value": "-cos(x - t)"},
        "top": {"type": "dirichlet", "value": "e * cos(x - t)"},
    }
    case = box([0, 0], ["2*pi", 1], [8, 4], equation, {"end": 0.2, "dt": 0.02}, boundary=boundary)
    error, order = refine(case, [[8, 4], [16, 8]], f"method.degree={degree}")
    assert order > degree + 0.7
    assert error < 3 * best_error(case, f"method.degree={degree}", "mesh.cells=[16, 8]")


def test_a_flow_through_a_wall_is_refused():
    with pytest.raises(InputError, match=r"boundary.bottom is a wall.*crosses it"):
        solve("wave_2d", "boundary.y=wall")


def channel(velocity, value, time, cells=(12, 12), initial=0, **equation):
    boundary = {"left": {"type": "dirichlet", "value": value}, "right": "outflow"}
    if len(velocity) == 2:
        boundary["y"] = {"type": "neumann", "value": 0} if velocity[1] else "wall"
    ends = [[end] * len(velocity) for end in (0, 1)]
    equation |= {"velocity": velocity, "initial": initial}
    return box(*ends, list(cells), equation, time, boundary=boundary)


@pytest.mark.parametrize(("value", "cfl"), [(0, 5), (2, 1), (2, 15)])
def test_a_value_comes_in_past_a_corner_with_a_neumann_inlet(value, cfl):
    case = channel([1, 0.5], value, {"end": 3, "cfl": cfl}, initial=1, exact=value)
    assert solve(case).error["linf"] < 1e-8


@pytest.mark.parametrize("value", ["x == 0", "x <= 0", "x >= 0"])
def test_a_value_is_taken_exactly_on_its_side(value):
    case = channel([1, 0], value, {"end": 0.5, "cfl": 5}, initial=1, exact=1)
    assert solve(case).error["linf"] < 1e-9


def test_a_port_with_its_edges_on_faces_lets_in_its_exact_mass():
    case = channel([1, 0], "0.25 < y < 0.75", {"end": 0.5, "cfl": 2})
    assert solve(case).tracer["mass"] == pytest.approx(0.25, rel=1e-9)


@pytest.mark.parametrize(("cfl", "error"), [(2.5, 2e-3), (20, 1e-2)])
def test_inflow_that_decays(cfl, error):
    result = solve(channel([1], 1, {"end": 2, "cfl": cfl}, [50], decay=10, exact="exp(-10*x)"))
    assert result.error["linf"] < error and result.summary["warnings"] == []


def speeding_up(speed, value):
    """Under the velocity 1 + x, what enters with the value 1 + t stays smooth."""
    exact = "(1 + t - log(1 + x)) / (1 + x)"
    return channel(
        [speed], value, {"end": 1, "cfl": 3.3}, [20], "(1 - log(1 + x))/(1 + x)", exact=exact
    )


@pytest.mark.slow
def test_functions_need_only_cover_the_domain_and_the_run():
    line = interp1d([0, 1], [1, 2])
    case = speeding_up(lambda x, t: line(x), lambda x, t: line(t))
    assert solve(case).error["l1"] < 1e-4


@pytest.mark.parametrize("speed", ["1 + x", "1 + sqrt(x)^2", lambda x, t: 1 + np.sqrt(x) ** 2])
def test_inflow_keeps_its_order_where_the_flow_speeds_up_at_the_side(speed):
    assert refine(speeding_up(speed, "1 + t"), [[20], [40]])[1] > 2.7


@pytest.mark.parametrize(("edge", "cross_flow"), [(2, 1e-3), (2, -1e-3), (2.3, 0), (1.85, 0.2)])
def test_a_strip_on_an_inlet_brings_its_own_mass(edge, cross_flow):
    inlet = {"type": "dirichlet", "value": f"abs(y) < {edge}"}
    equation = {"velocity": [1, f"{cross_flow}*y/4"], "initial": 0}
    sides = {"left": inlet, "right": "outflow", "y": "outflow"}
    run = solve(box([0, -4], [4, 4], [4, 8], equation, {"end": 1.5, "dt": 0.5}, boundary=sides))
    # On a face, the edge is found to the weight of an end node; elsewhere, to half a spacing.
    assert run.tracer["mass"] == pytest.approx(2 * edge * 1.5, rel=0.003 if edge == 2 else 0.02)


@pytest.mark.parametrize("reach", [1e-5, 1e-3, 0.03])
def test_a_tide_that_hardly_leaves_renews_no_more_than_left(reach):
    """In one step the water goes out by `reach` of a cell, and clean water comes back."""
    equation = {"velocity": f"{reach}*pi*sin(2*pi*t)", "initial": "x > 4"}
    run = solve(box(0, 8, 8, equation, {"end": 1, "dt": 1}, boundary={"x": "open"}))
    assert 4 - run.tracer["mass"] == pytest.approx(reach, rel=0.1)
