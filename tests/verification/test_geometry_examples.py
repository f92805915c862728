"""The examples with land, a capacity and the sphere, against answers found in other ways."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from tests.solving import solve


def test_global_band_carries_its_cloud_with_the_mass_of_one_on_a_sphere():
    result = solve("global_band", "time.end=period/4")
    assert result.tracer["mass"] == pytest.approx(2 * np.pi * 6371e3**2 / 40, rel=1e-5)
    assert result.error["linf"] < 0.01
    assert result.at(0.0, 30.0) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_aquifer_has_the_plume_of_a_steady_point_source():
    speed, along, across = 0.4, 4.0, 0.8

    def exact(x, y):
        place = (x + 1j * y) * np.exp(-1j * np.pi / 6)

        def puff(age):
            spread = (place.real - speed * age) ** 2 / along + place.imag**2 / across
            return np.exp(-spread / (4 * age)) / age

        return 100 / (4 * np.pi * 0.3 * np.sqrt(along * across)) * quad(puff, 0, 500)[0]

    result, x, y = solve("aquifer"), [90, 160, 50, 200], [50, 120, 10, 110]
    assert_allclose(result.at(x, y), list(map(exact, x, y)), rtol=0.01)
    budget = result.tracer["budget"]
    assert result.tracer["mass"] - budget["boundary"] == pytest.approx(100 * 500, rel=1e-9)


def harbour_by_finite_volumes(width, steps):
    """Central fluxes from the stream function, and midpoint steps. The centres, u and the mass."""
    x, y = np.meshgrid(np.arange(-1200, 2401, width), np.arange(0, 1401, width))
    distance = np.hypot((abs(x) - 400).clip(0), (y - 500).clip(0))
    stream = 0.05 * (4 * y + 0.004 * y**2) * (1 - np.exp(-((distance / 400) ** 2)))
    up, across = -np.diff(stream, axis=1), np.diff(stream, axis=0).T
    x, y = x[1:, 1:] - width / 2, y[1:, 1:] - width / 2
    is_dry = (abs(x) < 400) & (y < 500) & ((abs(x) > 300) | ((y > 400) & (x < 0)))
    depth = 4 + 0.008 * y
    source = (abs(x + 150) < width) & (abs(y - 150) < width)

    def outflow(u, flow, depth, is_dry):
        """Along the first axis. Where the flow enters, u is zero half a cell away."""
        conductance = 5 * (depth[1:] + depth[:-1]) / 2 * ~(is_dry[1:] | is_dry[:-1])
        inner = flow[1:-1] * (u[1:] + u[:-1]) / 2 - conductance * np.diff(u, axis=0)
        first = np.where(flow[0] > 0, -10 * depth[0], flow[0]) * u[0]
        last = np.where(flow[-1] < 0, 10 * depth[-1], flow[-1]) * u[-1]
        return np.diff(np.vstack([first, inner, last]), axis=0)

    def rate(u):
        lost = outflow(u, up, depth, is_dry) + outflow(u.T, across, depth.T, is_dry.T).T
        return (source / source.sum() - lost) / (depth * width**2)

    u, dt = np.zeros_like(depth), 12 * 3600 / steps
    for _ in range(steps):
        u = u + dt * rate(u + dt / 2 * rate(u))
    return x, y, u, (u * depth).sum() * width**2


@pytest.mark.slow
def test_harbour_agrees_with_finite_volumes():
    x, y, expected, mass = harbour_by_finite_volumes(20, 2500)
    result = solve("harbour")
    for where in (np.hypot(x + 150, y - 150) > 150, (y > 500) | (abs(x) > 400)):
        difference = result.at(x[where], y[where]) - expected[where]
        assert np.linalg.norm(difference) < 0.02 * np.linalg.norm(expected[where])
    assert result.tracer["mass"] == pytest.approx(mass, rel=1e-3)
    assert result.tracer["budget"]["added"] == pytest.approx(12 * 3600, rel=1e-12)
    assert not result.state[0][result.problem.land.cells].any()


@pytest.mark.slow
def test_the_harbours_flow_agrees_with_its_depth():
    sea = '{type="open", value=1}'
    uniform = "equation.initial=1", "equation.point_sources=[]", "time.end=3*hours"
    result = solve("harbour", *uniform, f"boundary.x={sea}", f"boundary.y={sea}")
    assert_allclose(result.state[0, ..., 0][~result.problem.land.cells], 1, atol=1e-10)
