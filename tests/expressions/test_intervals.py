"""Bounds on formulas, against their values at many points."""

import numpy as np
import pytest

from sldg_mpi.expressions.intervals import enclose
from sldg_mpi.expressions.parser import parse
from sldg_mpi.expressions.scope import Scope
from sldg_mpi.expressions.tree import FUNCTIONS, evaluate

OF_ONE = [f"{name}(x)" for name, (count, _) in FUNCTIONS.items() if count == 1]
POLES = ["1/x", "-2/(x - 0.5)", "1/(-x)", "x^-1", "x^-2", "x^-3", "tanh(1/x)", "sin(1/x)"]
BREAKS = ["atan2(x, -1)", "(-2)^floor(2*x)", "3 % x", "(x > 9) * (1/x)", "cos(1e30*x)"]


@pytest.mark.parametrize(
    "text", [*OF_ONE, *POLES, *BREAKS, "x % 1.5", "x == 0", "where(x > 0, log(x), 0)"]
)
@pytest.mark.parametrize("ends", [(-1.0, 1.0), (-2.0, 0.5), (0.25, 4.0)])
def test_bounds_hold_every_value_that_is_defined(text, ends):
    tree = parse(text, Scope(), ("x",)).tree
    values = evaluate(tree, {"x": np.linspace(*ends, 1001)})
    low, high = enclose(tree, {"x": ends})
    assert low - 1e-12 <= np.nanmin(values) and np.nanmax(values) <= high + 1e-12


@pytest.mark.parametrize(
    ("text", "ends", "expected"),
    [
        ("1/x", (0.0, 2.0), (0.5, np.inf)),
        ("1/x", (-4.0, -2.0), (-0.5, -0.25)),
        ("x^-2", (-1.0, 2.0), (0.25, np.inf)),
        ("tan(x)", (-np.pi / 4, np.pi / 4), (-1, 1)),
        ("tan(x)", (1.0, 2.0), (-np.inf, np.inf)),
    ],
)
def test_bounds_near_a_pole_are_no_wider_than_they_must_be(text, ends, expected):
    assert enclose(parse(text, Scope(), ("x",)).tree, {"x": ends}) == pytest.approx(expected)
