"""Settings for the whole suite."""

import os

import pytest
from hypothesis import HealthCheck, settings

from tests.launch import kill_leftovers

# Without this, Debian's h5py loads its MPI build only under mpiexec.
os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")

settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")

_ON_REQUEST = {
    "slurm": "submits the job templates to a private SLURM; needs root and SLURM's daemons",
    "install": "installs the package in new environments; needs a package index",
}


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: tools/test leaves it out unless given --all")
    for name, meaning in _ON_REQUEST.items():
        config.addinivalue_line("markers", f"{name}: {meaning}; runs only with -m {name}")


def pytest_ignore_collect(collection_path, config):
    """Spares every rank the import of the files that hold no MPI test."""
    if config.getoption("only_mpi") and collection_path.match("test_*.py"):
        return b"mark.mpi" not in collection_path.read_bytes() or None
    return None


def pytest_collection_modifyitems(config, items):
    """Leaves out, rather than skips, the tests that belong to another kind of run."""
    unasked = {name for name in _ON_REQUEST if name not in config.getoption("markexpr")}

    def belongs(item):
        marks = {mark.name for mark in item.iter_markers()}
        right_launcher = ("mpi" in marks) == config.getoption("only_mpi")
        return not marks & unasked and (right_launcher or config.getoption("with_mpi"))

    config.hook.pytest_deselected(items=[item for item in items if not belongs(item)])
    items[:] = filter(belongs, items)


@pytest.fixture(autouse=True)
def _no_job_outlives_its_test():
    yield
    kill_leftovers()
