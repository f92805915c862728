"""Builds trees of bounded depth and size."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sldg_mpi.expressions.tokens import ExpressionError
from sldg_mpi.expressions.tree import Call, Constant, Node, call
from sldg_mpi.limits import MAX_TREE_DEPTH, MAX_TREE_NODES

# Chains up to this long are worked from left to right, and so round as they do in Python.
_PLAIN_CHAIN = 16


class Branch(NamedTuple):
    """A tree being built, with its depth and its number of nodes, both of which are limited."""

    node: Node
    depth: int = 1
    size: int = 1


def combine(operation: str, *arguments: Branch) -> Branch:
    first = arguments[0].node
    if operation == "where" and isinstance(first, Constant) and not math.isnan(first.value):
        return arguments[1 if first.value else 2]
    node = call(operation, *(argument.node for argument in arguments))
    if isinstance(node, Constant):
        return Branch(node)
    depth = 1 + max(argument.depth for argument in arguments)
    size = 1 + sum(argument.size for argument in arguments)
    if depth > MAX_TREE_DEPTH or size > MAX_TREE_NODES:
        raise ExpressionError(
            f"the expression is too involved: the limits are {MAX_TREE_NODES:,} operations "
            f"and values, nested {MAX_TREE_DEPTH} deep."
        )
    return Branch(node, depth, size)


def chain(first: Branch, links: Sequence[tuple[str, Branch]]) -> Branch:
    """`first`, then each operation with its operand. Long chains are regrouped to stay shallow."""
    operations = {operation for operation, _ in links}
    if len(links) > _PLAIN_CHAIN and not operations & {"div", "mod"}:
        middle = len(links) // 2
        operation, operand = links[middle]
        rest = links[middle + 1 :]
        if operation == "sub":
            rest = [("add" if sign == "sub" else "sub", term) for sign, term in rest]
        return combine(operation, chain(first, links[:middle]), chain(operand, rest))
    for operation, operand in links:
        first = combine(operation, first, operand)
    return first


def is_finite(node: Node) -> bool:
    """Whether every constant in the tree is."""
    if isinstance(node, Call):
        return all(map(is_finite, node.arguments))
    return not isinstance(node, Constant) or math.isfinite(node.value)
