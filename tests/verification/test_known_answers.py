"""The shipped examples with boundaries and sources, each against its known answer."""

import numpy as np
import pytest
from scipy.special import k0

from tests.solving import best_error, box, refine, solve, started


@pytest.mark.parametrize("degree", range(5))
@pytest.mark.parametrize(
    ("name", "meshes"), [("inflow_1d", [[40], [80]]), ("inflow_2d", [[16, 16], [32, 32]])]
)
def test_wave_comes_in_at_full_order(name, meshes, degree):
    error, order = refine(name, meshes, f"method.degree={degree}")
    assert order > degree + 0.7
    if degree:
        assert error < 3 * best_error(name, f"method.degree={degree}", f"mesh.cells={meshes[1]}")


@pytest.mark.parametrize(("cfl", "limit"), [(1, 1e-4), (4, 1e-3)])
def test_ogata_banks(cfl, limit):
    assert solve("ogata_banks", f"time.cfl={cfl}").error["linf"] < limit


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_four_kinds_of_side(degree):
    changes = f"method.degree={degree}", "time.end=0.05", "time.dt=dx^2/2"
    error, order = refine("four_sides", [[6, 6], [12, 12]], *changes)
    assert order > degree + 0.7
    assert error < 3 * best_error("four_sides", *changes, "mesh.cells=[12, 12]")


@pytest.mark.slow
@pytest.mark.parametrize("changes", [[], ["parameters.fast=1e-3", "parameters.slow=1"]])
def test_two_layers(changes):
    assert solve("two_layers", *changes).error["linf"] < 1e-9


def test_taylor_dispersion():
    variances = []
    with started("taylor_dispersion") as solution:
        x = solution.problem.mesh.centres(0)
        for time in (12, 16):
            solution.advance(time)
            variances.append(np.cov(x, aweights=abs(solution.state[0, ..., 0].sum(axis=0)), ddof=0))
    assert np.diff(variances)[0] / 8 == pytest.approx(0.1 * (1 + 2 / 105 * 100), rel=0.01)


def test_stirred_box():
    result = solve("stirred_box", "mesh.cells=[30, 30]")
    x, y = np.random.default_rng(0).random((2, 200_000))
    assert result.tracer["mass"] == pytest.approx(0.09, rel=1e-12)
    assert min(result.tracer["min"], result.at(x, y).min()) >= -1e-14 * result.tracer["max"]


@pytest.mark.slow
def test_plume():
    x, y = np.meshgrid(np.linspace(1, 4, 13), np.linspace(-0.6, 0.6, 7))
    exact = np.exp(x / 0.1) * k0(np.hypot(x, y) * np.sqrt(100 + 5)) / (2 * np.pi * 0.05)
    found = solve("plume").at(x.ravel(), y.ravel())
    assert abs(found - exact.ravel()).max() < 2e-3 * exact.max()


@pytest.mark.slow
def test_three_tracers():
    tracers = solve("three_tracers").summary["tracers"]
    assert tracers["dye"]["error"]["linf"] < 2e-3
    assert tracers["effluent"]["budget"]["added"] == pytest.approx(2, rel=1e-12)
    assert tracers["effluent"]["mass"] == pytest.approx(2 * (np.exp(-1) - np.exp(-2)), rel=1e-3)
    assert all(abs(tracer["budget"]["residual"]) < 1e-10 for tracer in tracers.values())


@pytest.mark.parametrize(
    ("exact", "warns"), [("sin(t)*sin(x)", False), ("abs(x - 0.01) < 1e-9", True)]
)
def test_a_solution_that_starts_from_nothing_is_not_too_narrow(exact, warns):
    with started(box(0, 1, 8, {"exact": exact}, {"end": 1})) as solution:
        assert any("too narrow" in text for text in solution.notices.given.values()) == warns
