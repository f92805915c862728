"""Starting MPI, and what `doctor` and a run say when the stack is wrong."""

import os
import sysconfig

import pytest

from sldg_mpi.environment import cures, diagnosis, launcher_rank
from sldg_mpi.environment.launcher import current_launch, without_launcher
from tests.launch import environment, python, solver

BATCH = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "64", "SLURM_PROCID": "0"}
STEP = BATCH | {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "5"}
HEALTHY = {
    "numpy": {"version": "1.24.2"},
    "mpi4py": {"library": "Open MPI 4.1.4", "ranks": 1},
    "petsc4py": {"scalar": "float64", "ranks": 1, "location": "/opt/petsc4py"},
    "h5py": {"parallel": True, "location": "/opt/h5py"},
}


@pytest.fixture
def no_launcher(monkeypatch):
    for name in os.environ.keys() - without_launcher(os.environ).keys():
        monkeypatch.delenv(name)


@pytest.fixture
def debian(monkeypatch, tmp_path):
    """The folders of a Debian whose packages this Python sees."""
    packages, petsc = tmp_path / "dist-packages", tmp_path / "petscdir"
    for folder in ("numpy-1.24.2.egg-info", "h5py/_debian_h5py_mpi"):
        (packages / folder).mkdir(parents=True)
    (petsc / "petsc3.18/x86_64-linux-gnu-real/lib/python3/dist-packages").mkdir(parents=True)
    monkeypatch.setattr(cures, "_DEBIAN_PACKAGES", packages)
    monkeypatch.setattr(cures, "_DEBIAN_PETSC", petsc)
    monkeypatch.setattr(cures, "_sees_debian_packages", lambda: True)
    return tmp_path


def broken(folder, **modules):
    """An environment in which these modules hide the real ones."""
    for name, code in modules.items():
        (folder / f"{name}.py").write_text(code)
    return {"PYTHONPATH": os.pathsep.join([str(folder), environment()["PYTHONPATH"]])}


def only_finding(**changes):
    (finding,) = diagnosis.examine_libraries(HEALTHY | changes)
    return finding


@pytest.mark.parametrize(
    ("variables", "rank", "size"),
    [
        ({}, 0, None),
        (BATCH, 0, None),
        (STEP, 5, 8),
        (STEP | {"SLURM_STEP_ID": "4294967290"}, 0, None),
        (STEP | {"SLURM_PTY_PORT": "4000"}, 0, None),
        (STEP | {"OMPI_COMM_WORLD_RANK": "41", "OMPI_COMM_WORLD_SIZE": "64"}, 41, 64),
        (STEP | {"PMI_RANK": "0", "PMI_SIZE": "1", "MPI_LOCALRANKID": "0"}, 0, 1),
        ({"PMIX_RANK": "3"}, 3, None),
        ({"PMI_RANK": "", "PMI_SIZE": "many"}, 0, None),
    ],
)
def test_rank_and_size_from_the_environment(no_launcher, monkeypatch, variables, rank, size):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert (launcher_rank(), getattr(current_launch(), "size", None)) == (rank, size)


def test_petsc_gets_its_own_arguments_and_leaves_signals_alone():
    code = """
import os, signal
from sldg_mpi.environment import start_mpi
caught = []
signal.signal(signal.SIGTERM, lambda *_: caught.append(True))
start_mpi(["-ksp_max_it", "7"])
start_mpi()
from petsc4py import PETSc
os.kill(os.getpid(), signal.SIGTERM)
options = PETSc.Options()
assert options.getInt("ksp_max_it") == 7 and not options.hasName("ksp_view")
assert PETSc.COMM_WORLD.size == 2 and caught
"""
    result = python(["-c", code, "-ksp_view"], ranks=2)
    assert result.returncode == 0, result.stderr


def test_another_mpis_launcher_is_refused(tmp_path):
    hydra = {"PMI_RANK": "0", "PMI_SIZE": "4", "MPI_LOCALRANKID": "0"}
    result = solver("wave_1d", cwd=tmp_path, env=hydra)
    assert result.returncode == 2
    assert "4 copies" in result.stderr and "the mpiexec that came with" in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ranks", [1, 2])
def test_doctor_on_a_sound_stack_prints_once(ranks):
    result = solver("doctor", ranks=ranks)
    assert result.returncode == 0, result.stdout + result.stderr
    for text in ("\nPETSc ", "\nHDF5 ", "started a job of size 2", "Ready to run"):
        assert result.stdout.count(text) == 1


def test_doctor_survives_a_library_that_crashes(tmp_path):
    result = solver("doctor", env=broken(tmp_path, petsc4py="import os; os._exit(139)"))
    assert result.returncode == 1
    assert "problem: petsc4py cannot be loaded" in result.stdout
    assert "HDF5     not available" not in result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_missing_petsc_is_named_once(tmp_path, ranks):
    env = broken(tmp_path, petsc4py="raise ImportError('libpetsc.so: no such file')")
    result = solver("wave_1d", ranks=ranks, cwd=tmp_path, env=env)
    assert result.returncode == 2
    assert result.stderr.count("petsc4py cannot be loaded (libpetsc.so") == 1
    assert "Traceback" not in result.stderr


def test_healthy_libraries_give_no_finding(debian):
    assert not list(diagnosis.examine_libraries(HEALTHY))


def test_debians_petsc4py_off_the_path(debian):
    finding = only_finding(petsc4py={"error": "No module named 'petsc4py'"})
    assert f"PETSC_DIR={debian}/petscdir/petsc3.18/x86_64-linux-gnu-real`" in finding.text
    assert sysconfig.get_path("purelib") in finding.text


def test_serial_wheel_over_debians_h5py(debian):
    finding = only_finding(h5py={"parallel": False, "location": "/venv/h5py"})
    assert finding.kind == "warning" and "pip uninstall h5py" in finding.text


def test_debians_h5py_under_srun(debian, monkeypatch):
    monkeypatch.delenv("H5PY_ALWAYS_USE_MPI")
    h5py = {"parallel": True, "location": f"{debian}/dist-packages/h5py"}
    assert "H5PY_ALWAYS_USE_MPI=1" in only_finding(h5py=h5py).text


@pytest.mark.parametrize("petsc", [{}, {"error": "numpy.dtype size changed, may indicate ..."}])
def test_numpy_replaced_under_debians_petsc(debian, petsc):
    petsc = petsc or {"location": f"{debian}/petscdir/petsc4py"}
    assert "numpy==1.24.2" in only_finding(numpy={"version": "2.1.0"}, petsc4py=petsc).text


@pytest.mark.parametrize("scalar", ["complex128", "float32"])
def test_petsc_with_other_numbers(scalar):
    finding = only_finding(petsc4py={"scalar": scalar})
    assert finding.kind == "problem" and "real numbers in double precision" in finding.text


@pytest.mark.parametrize(
    ("together", "symptom"),
    [
        ({"mpi4py": {"ranks": 2}, "petsc4py": {"ranks": 1}}, "built without MPI"),
        ({"mpi4py": {"ranks": 1}, "petsc4py": {"ranks": 1}}, "each thinks that it is alone"),
        ({"mpi4py": {"ranks": 2}}, "petsc4py works alone, but not on 2 ranks"),
    ],
)
def test_faults_that_show_on_two_ranks(no_launcher, monkeypatch, together, symptom):
    monkeypatch.setattr(diagnosis, "try_mpiexec", lambda *_: (together, "a crash"))
    (finding,) = diagnosis.examine_launcher(HEALTHY)
    assert finding.kind == "problem" and symptom in finding.text


def test_open_mpi_traps(no_launcher, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.delenv("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", raising=False)
    monkeypatch.setenv("PMIX_NAMESPACE", "left by the parent's MPI_Init")
    text = " ".join(finding.text for finding in diagnosis.examine_open_mpi(HEALTHY))
    for cure in ("OMPI_ALLOW_RUN_AS_ROOT=1", "--oversubscribe", "SIGUSR1", "os.environ.copy()"):
        assert cure in text
