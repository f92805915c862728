"""Lets .venv use an MPI stack that pip did not install, and keeps pip from replacing it."""

import os
import sys
import sysconfig
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

COMPILED_TOGETHER = ("numpy", "mpi4py", "petsc4py", "h5py")


def paths() -> None:
    """Prints, for a .pth file, where this Python finds packages, by whatever variable or module."""
    standard = (sysconfig.get_path("stdlib"), os.path.dirname(__file__))
    for folder in sys.path:
        if os.path.isdir(folder) and folder not in standard and "lib-dynload" not in folder:
            print(os.path.abspath(folder))


def pins() -> None:
    """Prints pip constraints that hold these packages at the versions now in use."""
    for name in filter(_is_present, COMPILED_TOGETHER):
        try:
            version = metadata.version(name)
        except metadata.PackageNotFoundError:
            version = import_module(name).__version__
            _declare(name, version)
        print(f"{name}=={version}")


def _declare(name: str, version: str) -> None:
    """Debian lists its h5py under another name, so pip would put the serial wheel over it."""
    folder = Path(sysconfig.get_path("purelib")) / f"{name}-{version}.dist-info"
    folder.mkdir(exist_ok=True)
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    (folder / "RECORD").write_text(f"{folder.name}/METADATA,,\n{folder.name}/RECORD,,\n")


def present() -> None:
    """Exits with 1 if a package has gone, as when a module is not loaded."""
    sys.exit(not all(map(_is_present, (*COMPILED_TOGETHER, "scipy", "numba", "sldg_mpi"))))


def _is_present(name: str) -> bool:
    """A folder left behind by a removed package has a spec too, but no origin."""
    spec = find_spec(name)
    return bool(spec and spec.origin)


if __name__ == "__main__":
    {"paths": paths, "pins": pins, "present": present}[sys.argv[1]]()
