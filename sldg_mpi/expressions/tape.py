"""Evaluates several trees together and often, with what they share worked out once."""

from collections.abc import Mapping, Sequence
from typing import Any

from sldg_mpi.dg.arrays import Array
from sldg_mpi.expressions.tree import OPERATIONS, Call, Constant, Node, Variable


class Tape:
    """The distinct nodes of some trees, each after its arguments."""

    def __init__(self, trees: Sequence[Node]) -> None:
        self._places: dict[Node, int] = {}
        self._steps: list[tuple[Node, list[int]]] = []
        self._results = [self._place(tree) for tree in trees]

    def _place(self, node: Node) -> int:
        match node:
            case Call("pow", (base, Constant(n))) if n in range(2, 9):
                lower = base if n == 2 else Call("pow", (base, Constant(n - 1)))
                node = Call("mul", (lower, base))  # Far faster than a power.
        if node not in self._places:
            arguments = (
                [self._place(one) for one in node.arguments] if isinstance(node, Call) else []
            )
            self._places[node] = len(self._steps)
            self._steps.append((node, arguments))
        return self._places[node]

    def __call__(self, known: Mapping[str, Array]) -> list[Array]:
        """One value for each tree, which may be a number."""
        values: list[Any] = []
        for node, arguments in self._steps:
            if isinstance(node, Call):
                values.append(OPERATIONS[node.operation][1](*(values[n] for n in arguments)))
            else:
                values.append(known[node.name] if isinstance(node, Variable) else node.value)
        return [values[place] for place in self._results]
