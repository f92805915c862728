"""Builds the library that gives a folder a bad disk's faults."""

import shutil
from pathlib import Path

import pytest

from tests import launch


def faulty_disk(folder):
    """The environment in which `folder` is such a disk."""
    if not shutil.which("cc") or not Path("/proc/self/fd").exists():
        pytest.skip("needs Linux and a C compiler")
    library, source = folder.with_name("faulty_disk.so"), Path(__file__).with_suffix(".c")
    built = launch.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"])
    assert built.returncode == 0, built.stderr
    folder.mkdir()
    return {"LD_PRELOAD": library, "FAULTY_FOLDER": folder.resolve()}
