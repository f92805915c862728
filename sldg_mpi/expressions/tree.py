"""A parsed expression: a tree over a fixed list of operations, with parameters folded in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sldg_mpi.dg.arrays import Array


@dataclass(frozen=True)
class Constant:
    """A leaf that is a number."""

    value: float


@dataclass(frozen=True)
class Variable:
    """A leaf whose value is given at evaluation, such as x or t."""

    name: str


@dataclass(frozen=True)
class Call:
    """One of OPERATIONS applied to subtrees. `variables` names all those beneath it."""

    operation: str
    arguments: tuple["Node", ...]
    variables: frozenset[str] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "variables", frozenset().union(*map(variables, self.arguments)))


Node = Constant | Variable | Call


def _special(name: str) -> Callable[[Array], Array]:
    def function(x: Array) -> Array:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return function


def _truth(test: Callable[..., Any]) -> Callable[..., Array]:
    return lambda *arguments: test(*arguments) * 1.0


def _where(condition: Array, chosen: Array, otherwise: Array) -> Array:
    return np.where(np.not_equal(condition, 0), chosen, otherwise)


# Name: number of arguments and meaning. Truth is 1 and falsehood 0.
OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    "add": (2, np.add),
    "sub": (2, np.subtract),
    "mul": (2, np.multiply),
    "div": (2, np.divide),
    "pow": (2, np.power),
    "mod": (2, np.mod),
    "neg": (1, np.negative),
    "lt": (2, _truth(np.less)),
    "le": (2, _truth(np.less_equal)),
    "gt": (2, _truth(np.greater)),
    "ge": (2, _truth(np.greater_equal)),
    "eq": (2, _truth(np.equal)),
    "ne": (2, _truth(np.not_equal)),
    "and": (2, _truth(np.logical_and)),
    "or": (2, _truth(np.logical_or)),
    "not": (1, _truth(np.logical_not)),
}
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "tan": (1, np.tan),
    "asin": (1, np.arcsin),
    "acos": (1, np.arccos),
    "atan": (1, np.arctan),
    "atan2": (2, np.arctan2),
    "sinh": (1, np.sinh),
    "cosh": (1, np.cosh),
    "tanh": (1, np.tanh),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "log10": (1, np.log10),
    "sqrt": (1, np.sqrt),
    "abs": (1, np.abs),
    "sign": (1, np.sign),
    "floor": (1, np.floor),
    "ceil": (1, np.ceil),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "hypot": (2, np.hypot),
    "erf": (1, _special("erf")),
    "erfc": (1, _special("erfc")),
    "erfcx": (1, _special("erfcx")),
    "where": (3, _where),
}
OPERATIONS = OPERATORS | FUNCTIONS


def variables(node: Node) -> frozenset[str]:
    if isinstance(node, Call):
        return node.variables
    return frozenset([node.name] if isinstance(node, Variable) else [])


def call(operation: str, *arguments: Node) -> Node:
    """A node for one operation; a constant when all its arguments are."""
    node = Call(operation, arguments)
    return node if node.variables else Constant(float(evaluate(node, {})))


def evaluate(node: Node, values: Mapping[str, Array | float]) -> Array:
    """The node's value on arrays that broadcast; NaN or infinity where it is undefined."""

    def visit(node: Node) -> Any:
        if isinstance(node, Call):
            return OPERATIONS[node.operation][1](*map(visit, node.arguments))
        return node.value if isinstance(node, Constant) else values[node.name]

    with np.errstate(all="ignore"):
        return np.asarray(visit(node), dtype=float)
