"""Derivatives of trees, against central differences."""

import numpy as np
import pytest

from sldg_mpi.expressions.calculus import derivative
from sldg_mpi.expressions.parser import parse
from sldg_mpi.expressions.scope import Scope
from sldg_mpi.expressions.tree import OPERATIONS, Call, Variable, call, evaluate


@pytest.mark.parametrize("operation", OPERATIONS)
def test_every_operation(operation):
    texts = "0.1 + x*y/2", "0.8 - x/2", "x^3"
    arguments = [parse(text, Scope(), ("x", "y")).tree for text in texts]
    tree = Call(operation, tuple(arguments[: OPERATIONS[operation][0]]))
    x = np.array([0.13, 0.52, 0.97])
    before, after = (evaluate(tree, {"x": x + nudge, "y": 1.3}) for nudge in (-1e-6, 1e-6))
    found = evaluate(derivative(tree, "x"), {"x": x, "y": 1.3})
    np.testing.assert_allclose(found + 0 * x, (after - before) / 2e-6, rtol=1e-7, atol=1e-9)


def test_a_shared_subtree_is_worked_out_once():
    tree = Variable("x")
    for _ in range(100):  # Written out, it would have 2^100 leaves.
        tree = call("add", tree, tree)
    assert evaluate(tree, {"x": 3.0}) == 3 * 2.0**100
