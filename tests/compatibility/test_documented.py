"""Whatever the manual of release 0.1.0 names still works."""

from pathlib import Path

import pytest

from tests import launch
from tests.compatibility.documented import PARTS

SCRIPT = Path(__file__).with_name("documented.py")


@pytest.mark.slow
@pytest.mark.parametrize("part", PARTS)
def test_a_script_written_for_the_release(part):
    job = launch.python(SCRIPT, part, timeout=280)
    assert (job.returncode, job.stdout.splitlines()[-1:]) == (0, [f"{part} passed"]), job.stderr


@pytest.mark.parametrize(
    ("scripts", "names"),
    [
        ("tools/**/*", "--route PYTHON PETSC_DIR PETSC_ARCH PETSC_CONFIGURE_OPTIONS HDF5_DIR"),
        ("jobs/scaling.sbatch", "STRONG_CELLS WEAK_CELLS"),
        *(
            (f"jobs/{template}.sbatch", "SLDG_MPI_PYTHON SLDG_MPI_LAUNCHER")
            for template in ("one_node", "many_nodes", "requeue", "sweep", "scaling")
        ),
    ],
)
def test_the_shell_scripts_still_name_their_settings(scripts, names):
    """They install software or submit jobs, so it is tests/install and tests/jobs that run them."""
    text = b"".join(path.read_bytes() for path in launch.ROOT.glob(scripts) if path.is_file())
    assert [name for name in names.split() if name.encode() not in text] == []
