"""The shipped cases: every TOML file in this folder."""

from pathlib import Path


def example_paths() -> dict[str, Path]:
    """By name, in alphabetical order."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
