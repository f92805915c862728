"""The TOML parser, behind a guard against the nesting that makes it slow or overflow."""

import re
import sys
from typing import Any

from sldg_mpi.case.limits import MAX_TABLE_NESTING

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# An unclosed string runs to the end of its line, or of the file, so that no text is scanned twice.
PIECE = re.compile(
    r"""(?P<comment>\#[^\n]*)
    |(?P<string>"{3}(?:[^"\\]|\\.?|"(?!""))*"{0,5}|'{3}(?:[^']|'(?!''))*'{0,5}
        |"(?:[^"\\\n]|\\[^\n]?)*"?|'[^'\n]*'?)
    |(?P<mark>[\[\]{},=\n])
    |(?P<bare>[^\[\]{},=\n"'\#]+)""",
    re.VERBOSE | re.DOTALL,
)


class NestingError(ValueError):
    def __init__(self, line: int) -> None:
        super().__init__(f"keys, lists and tables nest at most {MAX_TABLE_NESTING} deep.")
        self.line = line


def load(text: str) -> dict[str, Any]:
    """Raises ValueError for anything that is not TOML."""
    depth = dots = 0
    for piece in PIECE.finditer(text):
        if piece["mark"]:
            depth = max(0, depth + (piece[0] in "[{") - (piece[0] in "]}"))
            dots = 0
        elif piece["bare"]:
            dots += piece[0].count(".")
        if max(depth, dots) > MAX_TABLE_NESTING:
            raise NestingError(text.count("\n", 0, piece.start()) + 1)
    return tomllib.loads(text)


def load_value(text: str) -> Any:
    document = load(f"value = {text}")
    if len(document) > 1:
        raise ValueError("more than one value")
    return document["value"]
