"""Draw the results of a run."""

import argparse
import os
from contextlib import suppress
from pathlib import Path

from sldg_mpi.errors import InputError
from sldg_mpi.output.plots.kinds import KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="DIR_OR_SNAPSHOT", help="an output folder, or one snapshot or checkpoint"
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="default: KIND.png in the folder; .pdf and .svg also work, and .gif or .mp4 animates",
    )
    parser.add_argument("--kind", type=str.lower, choices=KINDS, help="default: field")
    parser.add_argument(
        "--tracer", metavar="NAME", help="a tracer or a potential; default: a panel for each tracer"
    )
    parser.add_argument(
        "--time", metavar="T", help="draw the snapshot nearest to this time; default: the last"
    )
    parser.add_argument(
        "--limits", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the range of values to show"
    )
    parser.add_argument(
        "--cut",
        action="append",
        default=[],
        metavar="x=VALUE",
        help="a line to cut along, x=VALUE or y=VALUE; may be repeated; default: through the peak",
    )


def execute(arguments: argparse.Namespace) -> int:
    from sldg_mpi.output.plots.picture import make_picture

    path = make_picture(
        _path(arguments.source),
        _path(arguments.output) if arguments.output else None,
        kind=arguments.kind,
        tracer=arguments.tracer,
        time=None if arguments.time is None else _number("--time", arguments.time),
        cuts=[_cut(text) for text in arguments.cut],
        limits=arguments.limits and tuple(arguments.limits),
    )
    print(path)
    return 0


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))


def _cut(text: str) -> tuple[str, float]:
    name, equals, value = text.partition("=")
    axis = name.strip().lower()
    if not equals or axis not in ("x", "y"):
        raise InputError(f"--cut {text}: expected x=VALUE or y=VALUE, such as --cut y=0.5.")
    return axis, _number("--cut", value)


def _number(option: str, text: str) -> float:
    """A number, or an expression such as pi/2."""
    from sldg_mpi.expressions.parser import parse
    from sldg_mpi.expressions.scope import Scope
    from sldg_mpi.expressions.tokens import ExpressionError
    from sldg_mpi.expressions.tree import Constant

    with suppress(ExpressionError):
        if isinstance(tree := parse(text, Scope()).tree, Constant):
            return tree.value
    raise InputError(f"{option}: {text[:60]!r} is not a number. Write it like 0.5, 1e-3 or pi/2.")
