"""The files that a path stands for."""

import glob
import os
import re
from pathlib import Path


def is_wildcard(path: Path) -> bool:
    """What exists is taken as it is spelt, be it the file or a folder on the way to it."""
    return not os.path.exists(path) and bool(re.search(r"[*?\[]", _split(path)[1]))


def expand(path: Path) -> list[Path]:
    if not is_wildcard(path):
        return [path]
    folder, pattern = _split(path)
    found = (folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True))
    return sorted(one for one in found if not os.path.isdir(one))


def _split(path: Path) -> tuple[Path, str]:
    folder = next((one for one in path.parents if os.path.isdir(one)), Path(path.anchor))
    return folder, str(path.relative_to(folder))
