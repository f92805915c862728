"""Bounds on formulas, against their values at many points."""

import numpy as np
import pytest

from sldg_mpi.expressions.intervals import enclose
from sldg_mpi.expressions.parser import parse
from sldg_mpi.expressions.scope import Scope
from sldg_mpi.expressions.tree import FUNCTIONS, evaluate

# Poles are left out: next to one, there is a bound only on one side.
OF_ONE = [f"{name}(x)" for name, (count, _) in FUNCTIONS.items() if count == 1 and name != "tan"]


@pytest.mark.parametrize("text", [*OF_ONE, "x % 1.5", "x == 0", "where(x > 0, log(x), 0)"])
@pytest.mark.parametrize("ends", [(-1.0, 1.0), (-2.0, 0.5), (0.25, 4.0)])
def test_bounds_hold_every_value_that_is_defined(text, ends):
    tree = parse(text, Scope(), ("x",)).tree
    values = evaluate(tree, {"x": np.linspace(*ends, 1001)})
    low, high = enclose(tree, {"x": ends})
    assert low - 1e-12 <= np.nanmin(values) and np.nanmax(values) <= high + 1e-12
