"""What to tell someone whose stack is wrong, in the same words from a run and from `doctor`."""

import sys
import sysconfig
from pathlib import Path

from sldg_mpi.environment.launcher import Launch
from sldg_mpi.environment.probe import TOO_OLD

_SETUP = "In a checkout, tools/setup installs all that is needed; docs/install.md has other ways."
_REBUILD_PETSC = "Load or build another PETSc, and a petsc4py for it (see docs/install.md)."
_DEBIAN_PACKAGES = Path("/usr/lib/python3/dist-packages")
_DEBIAN_PETSC = Path("/usr/lib/petscdir")
_NUMPY_CLASH = ("numpy.dtype size changed", "numpy.core.multiarray failed", "_ARRAY_API")


def _sees_debian_packages() -> bool:
    return str(_DEBIAN_PACKAGES) in sys.path


def is_debians(location: str) -> bool:
    return location.startswith((str(_DEBIAN_PACKAGES), str(_DEBIAN_PETSC), "/usr/lib/petsc/"))


def debian_version(package: str) -> str | None:
    """The version that Debian or Ubuntu installed, if this Python can see their packages."""
    records = sorted(_DEBIAN_PACKAGES.glob(f"{package}-*-info")) if _sees_debian_packages() else []
    return records[-1].stem.rpartition("-")[2] if records else None


def cannot_load(package: str, reason: str) -> str:
    return f"{package} cannot be loaded ({reason}). {_loading_cure(package, reason)}"


def _loading_cure(package: str, reason: str) -> str:
    if reason == TOO_OLD:
        return _REBUILD_PETSC
    if package not in ("mpi4py", "petsc4py", "h5py"):
        return f"Reinstall it with `{sys.executable} -m pip install {package}`. {_SETUP}"
    if any(symptom in reason for symptom in _NUMPY_CLASH):
        if version := debian_version("numpy"):
            return keep_numpy(version)
        return "It was built for another NumPy. Go back to that NumPy, or build it again."
    if f"No module named '{package}'" not in reason:
        return f"Load the modules (MPI, PETSc, HDF5) that it was built with. {_SETUP}"
    folders = sorted(_DEBIAN_PETSC.glob("*/*-real/lib/python3/dist-packages"))
    if package == "petsc4py" and folders and _sees_debian_packages():
        link = Path(sysconfig.get_path("purelib")) / "petsc4py.pth"
        return (
            "The distribution's petsc4py is installed, but off Python's path. Run `export "
            f"PETSC_DIR={folders[-1].parents[2]}`, or for good `echo {folders[-1]} > {link}`."
        )
    hidden = (_DEBIAN_PACKAGES / "mpi4py").is_dir() and not _sees_debian_packages()
    if hidden and package in ("mpi4py", "petsc4py"):
        return (
            "This Python does not see the distribution's packages: make the environment with "
            f"`/usr/bin/python3 -m venv --system-site-packages`. {_SETUP}"
        )
    return _SETUP


def keep_numpy(version: str) -> str:
    return (
        f"The distribution's MPI packages were built for its own NumPy. Run `{sys.executable} -m "
        f"pip install numpy=={version}`, and name that version in each later `pip install`."
    )


def serial_h5py(location: str) -> str:
    fault = "h5py is serial, so ranks take turns to write snapshots, which is slow on many ranks."
    if not (_sees_debian_packages() and (_DEBIAN_PACKAGES / "h5py/_debian_h5py_mpi").is_dir()):
        return (
            f"{fault} With Debian's or Ubuntu's own Python, install python3-h5py-mpi; with conda, "
            "'h5py=*=mpi_*'. Elsewhere load a parallel HDF5 and run `CC=mpicc HDF5_MPI=ON pip "
            "install --no-deps --force-reinstall --no-cache-dir --no-build-isolation "
            "--no-binary h5py h5py`."
        )
    if is_debians(location):
        return f"{fault} The distribution's MPI build did not load: reinstall python3-h5py-mpi."
    return (
        f"{fault} pip's h5py hides the distribution's parallel one: "
        f"run `{sys.executable} -m pip uninstall h5py`."
    )


def unusable_petsc(scalar: str) -> str | None:
    if scalar == "float64":
        return None
    kind = "complex numbers" if scalar.startswith("complex") else f"{scalar} numbers"
    return (
        f"This PETSc computes with {kind}, and the solver needs real numbers in double precision. "
        f"Check PETSC_DIR and PETSC_ARCH. {_REBUILD_PETSC}"
    )


def serial_petsc() -> str:
    return (
        "This PETSc was built without MPI, as happens when no mpicc is on PATH, so it cannot "
        f"share work between ranks. {_REBUILD_PETSC}"
    )


def wrong_launcher(launch: Launch, library: str) -> str:
    cure = (
        "Use `srun --mpi=pmix` or `srun --mpi=pmi2` (`srun --mpi=list` shows which exist), or"
        if launch.launcher == "srun"
        else "Use"
    )
    return (
        f"{launch.size} copies were started by {launch.launcher}, but each thinks that it is "
        f"alone: mpi4py uses {library}, which this launcher did not reach. "
        f"{cure} the mpiexec that came with {library}."
    )


def failed_launch(launch: Launch, package: str, reason: str) -> str:
    return (
        f"{package} works alone, but not on {launch.size} ranks started by {launch.launcher} "
        f"({reason}). The launcher, mpi4py and PETSc must all come from the same MPI; under "
        "srun, also try the choices that `srun --mpi=list` shows."
    )
