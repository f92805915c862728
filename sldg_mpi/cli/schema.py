"""Print the case file's JSON Schema, with which an editor completes and checks keys."""

import argparse
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def execute(arguments: argparse.Namespace) -> int:
    from sldg_mpi.case.schema.json_schema import schema_text

    sys.stdout.write(schema_text())
    return 0
