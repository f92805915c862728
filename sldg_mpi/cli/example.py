"""List the shipped cases, or print one."""

import argparse
import sys

from sldg_mpi.case.examples import example_paths
from sldg_mpi.case.reading.toml import load
from sldg_mpi.errors import InputError
from sldg_mpi.wording import did_you_mean, listing, shorten


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="the case to print; without it, all are listed"
    )


def execute(arguments: argparse.Namespace) -> int:
    texts = {name: path.read_text(encoding="utf-8") for name, path in example_paths().items()}
    if arguments.name is None:
        width = max(map(len, texts))
        for name, text in texts.items():
            print(f"{name:{width}}  {load(text).get('title', '')}")
        return 0
    name = arguments.name.lower().removesuffix(".toml")
    if name not in texts:
        raise InputError(
            f"There is no example {shorten(arguments.name)}.{did_you_mean(name, texts)} "
            f"The examples are {listing(texts, 'and')}."
        )
    sys.stdout.write(texts[name])
    return 0
