"""The problems that are hard at large steps, which tools/verify runs too."""

from pathlib import Path

HARD = {
    path.stem: str(path)
    for path in sorted((Path(__file__).parents[2] / "tools/verification/cases").glob("*.toml"))
}
