"""Bounds on an expression while its variables range over intervals.

Sampling can miss a narrow feature, and a bound cannot. It may be too wide, by an amount that
shrinks with the intervals.
"""

import itertools
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from sldg_mpi.expressions.tree import OPERATIONS, Call, Constant, Node

Interval = tuple[Any, Any]
"""The lower and the upper ends, as numbers or arrays that broadcast."""

_TURN_AT_ZERO = ("div", "pow", "abs", "cosh", "hypot", "atan2", "not", "and", "or")
_DOMAIN_ENDS = {
    "sqrt": [0.0],
    "log": [0.0],
    "log10": [0.0],
    "asin": [-1.0, 1.0],
    "acos": [-1.0, 1.0],
}
"""Where an interval reaches beyond these, the extreme of a function lies on them."""


def enclose(node: Node, ranges: Mapping[str, Interval]) -> Interval:
    """Bounds on the values that are defined, and NaN where none is."""
    if not isinstance(node, Call):
        return (node.value, node.value) if isinstance(node, Constant) else ranges[node.name]
    arguments = [enclose(argument, ranges) for argument in node.arguments]
    function = OPERATIONS[node.operation][1]
    with np.errstate(all="ignore"):
        values = [function(*at) for at in itertools.product(*_candidates(node, arguments))]
        if node.operation == "mod":
            (low, high), (_, divisor) = arguments
            wraps = np.floor(np.divide(low, divisor)) != np.floor(np.divide(high, divisor))
            values += [np.where(wraps, end, values[0]) for end in (0, divisor)]
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _candidates(node: Call, arguments: list[Interval]) -> list[list[Any]]:
    """For each argument, its ends and the points between them where the operation may turn."""
    found = []
    for place, (low, high) in enumerate(arguments):
        turns: list[Any] = _DOMAIN_ENDS.get(node.operation, [])
        if node.operation in _TURN_AT_ZERO or (node.operation, place) == ("where", 0):
            turns = [0.0]
        elif node.operation in ("eq", "ne"):
            turns = [arguments[1 - place][0]]
        elif node.operation in ("sin", "cos", "tan"):
            first = 0.0 if node.operation == "cos" else np.pi / 2
            turn = first + np.pi * np.ceil((low - first) / np.pi)
            turns = [turn, turn + np.pi]
        found.append(
            [low] if low is high else [low, high, *(np.clip(at, low, high) for at in turns)]
        )
    return found
