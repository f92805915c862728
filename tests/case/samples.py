"""A small case and one with every key, and ways to load and spoil them."""

import pytest

from sldg_mpi import Case, InputError

PLAIN = """\
title = "Drift"

[parameters]
eps = 0.001

[mesh]
lower = [-1, 0]
upper = [1, "pi"]
cells = [40, 8]

[equation]
velocity = ["-y", "x"]
diffusivity = "eps"
initial = "sin(pi*x)^2"

[time]
end = 1
cfl = 2
"""

FULL = """
title = "Channel"
[parameters]
step = "speed * dx"
length = "2*half"
half = 2
speed = 0.5
[mesh]
lower = [0, -1]
upper = ["length", 1]
cells = ["4*length", 4]
[equation]
velocity = ["speed", 0]
diffusivity = [0.1, "1 + y^2"]
decay = -0.25
initial = "x"
[[equation.point_sources]]
position = ["half", 0.5]
rate = "3*t"
[tracers.salt]
[tracers.Dye]
initial = 0
source = "dy"
diffusivity = 0
point_sources = []
[boundary]
x = "outflow"
left = { type = "dirichlet", value = { Dye = "y*t", salt = 35 } }
bottom = "wall"
top = { type = "neumann", value = "x" }
[method]
degree = 1
integrator = "dirk3"
fit = "uniform"
limiter = "positive"
[time]
start = -1
end = "pi"
dt = "step"
[solver]
rtol = 1e-6
options = "-ksp_monitor"
cache_megabytes = 0
[output]
directory = "out"
interval = 0.5
probes = [[0, 1], ["length", -0.5]]
checkpoint_interval = 60
checkpoints_kept = 1
"""


def changed(old, new, text=PLAIN):
    assert old in text
    return text.replace(old, new)


def load(folder, content=PLAIN, *overrides):
    path = folder / "case.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Case.from_file(path, overrides)


def refusal(folder, content=PLAIN, *overrides):
    with pytest.raises(InputError) as caught:
        load(folder, content, *overrides)
    return str(caught.value).replace(str(folder), "")


def line_case(**tables):
    """A 1D case as a dict."""
    return {
        "mesh": {"lower": 0, "upper": 1, "cells": 10},
        "equation": {"initial": "x"},
        "time": {"end": 1, "dt": 0.1},
    } | tables
