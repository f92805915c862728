"""Builders for nonlinear cases."""

import numpy as np

from tests.solving import box

TORUS = [0, 0], ["2*pi", "2*pi"]
WALLS = {"x": "wall", "y": "wall"}
CURL = ["ddy(psi)", "-ddx(psi)"]


def several(lower, upper, cells, tracers, time, equation=None, **tables):
    return box(
        lower, upper, cells, equation or {}, time | {"check": False}, tracers=tracers, **tables
    )


def line(equation, end=1, dt=0.1, cells=16, **tables):
    return box(0, 1, cells, equation, {"end": end, "dt": dt, "check": False}, **tables)


def vortex(mesh=None, equation=None, potential=None, boundary=WALLS, diffusivity=0):
    """A vortex in a box, beside a uniform tracer c."""
    tracers = {
        "w": {"initial": "20*exp(-((x - 0.3)^2 + (y - 0.3)^2)/0.02)", "diffusivity": diffusivity},
        "c": {"initial": 7},
    }
    case = several(
        [0, 0],
        [1, 1],
        [16, 16],
        tracers,
        {"end": 0.3, "cfl": 3},
        {"velocity": CURL} | (equation or {}),
        potentials={"psi": {"source": "w"} | (potential or {})},
        boundary=boundary,
    )
    case["mesh"] |= mesh or {}
    return case


def from_uniform(run, weights, value):
    """How far a sum of the tracers is from a value, in any mode of any cell of water."""
    modes = np.tensordot(weights, run.state, 1)
    modes[..., 0] -= value
    return abs(modes[~run.problem.land.cells] if run.problem.land else modes).max()


def errors(run):
    return [one["error"]["l2"] for one in run.summary["tracers"].values() if "error" in one]


def residuals(run):
    return max(abs(one["budget"]["residual"]) for one in run.summary["tracers"].values())
