"""The installs that docs/install.md describes, each made in a new environment."""

import json
import os
import shutil
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from tests.launch import ROOT, finish, kill, run, solver, start_command

pytestmark = [pytest.mark.install, pytest.mark.timeout(1200)]

OUTSIDE = {"PYTHONPATH": None, "PETSC_DIR": None, "SLDG_MPI_VENV": None}
SMALL_WAVE = ["wave_2d", "--set", "mesh.cells=[20,20]"]
# Root ignores write bits unless it gives up the capability to.
AS_ORDINARY_OWNER = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def succeed(*command, cwd, **options):
    result = run(command, cwd=cwd, **{"env": OUTSIDE, "timeout": 900, **options})
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The tracked files as they now stand, so that building leaves the checkout alone."""
    copy = tmp_path_factory.mktemp("repository")
    for name in succeed("git", "ls-files", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
        succeed("git", *words, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    succeed(sys.executable, "-m", "pip", "wheel", "--no-deps", repository, cwd=folder)
    (path,) = folder.glob("*.whl")
    return path


def new_environment(folder):
    succeed(sys.executable, "-m", "venv", folder, cwd=folder.parent)
    return folder / "bin", next(folder.glob("lib/*/site-packages"))


def share_stack(site_packages, scratch):
    """Lends a new environment this one's compiled stack, as a cluster's modules would, and
    nothing else: every other dependency has to come from what the package declares."""
    scratch.mkdir()
    pins = []
    for name in ("numpy", "mpi4py", "petsc", "petsc4py", "h5py"):
        if spec := find_spec(name):
            package = Path(spec.origin).parent
            for path in filter(Path.exists, [package, package.with_suffix(".libs")]):
                (scratch / path.name).symlink_to(path)
    for name in ("numpy", "h5py"):
        version = __import__(name).__version__
        record = scratch / f"{name}-{version}.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}")
        pins.append(f"{name}=={version}")
    (site_packages / "stack.pth").write_text(str(scratch))
    return pins


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_read_only_install_runs_under_mpiexec(request, tmp_path, repository, source):
    programs, site_packages = new_environment(tmp_path / "environment")
    pins = share_stack(site_packages, tmp_path / "stack")
    what = request.getfixturevalue("wheel") if source == "wheel" else f"git+{repository.as_uri()}"
    succeed(programs / "pip", "install", "--no-compile", what, *pins, cwd=tmp_path)

    package = site_packages / "sldg_mpi"
    succeed("chmod", "-R", "a-w", package, cwd=tmp_path)
    assert run([*AS_ORDINARY_OWNER, "touch", package / "trial"]).returncode != 0
    work = tmp_path / "work"
    work.mkdir()
    program = (
        [programs / "python", "-m", "sldg_mpi"] if source == "git" else [programs / "sldg-mpi"]
    )
    env = OUTSIDE | {"SLDG_MPI_CACHE": tmp_path / "kernels"}
    succeed(*AS_ORDINARY_OWNER, *program, *SMALL_WAVE, ranks=2, cwd=work, env=env)
    succeed("chmod", "-R", "u+w", package, cwd=tmp_path)

    summary = json.loads((work / "output" / "wave_2d" / "summary.json").read_text())
    assert (summary["status"], summary["ranks"], summary["parallel_io"]) == ("finished", 2, True)
    assert summary["tracers"]["u"]["error"]["l2"] < 1e-3
    assert list((tmp_path / "kernels").rglob("*.nbc"))


def test_laptop_needs_neither_mpi_nor_petsc(tmp_path, wheel):
    assert solver(*SMALL_WAVE, "--output", tmp_path / "results").returncode == 0
    programs, site_packages = new_environment(tmp_path / "environment")
    succeed(programs / "pip", "install", "--no-compile", wheel, cwd=tmp_path)
    assert not [*site_packages.glob("mpi4py*"), *site_packages.glob("petsc*")]
    program = programs / "sldg-mpi"

    assert "--resume" in succeed(program, "--help", cwd=tmp_path)
    assert "PETSc    not available" in succeed(program, "--version", cwd=tmp_path)
    assert "[mesh]" in succeed(program, "example", "wave_2d", cwd=tmp_path)
    succeed(program, "plot", "results", "-o", "wave.png", cwd=tmp_path)
    assert (tmp_path / "wave.png").read_bytes().startswith(b"\x89PNG")
    last = "results/snapshot_000001.h5"
    code = f"import sldg_mpi as s; print(s.Snapshot.open('{last}').evaluate(1, 2))"
    value = float(succeed(programs / "python", "-c", code, cwd=tmp_path))
    assert value == pytest.approx(np.sin(1 + 2 - 2) * np.exp(-2), abs=1e-3)

    for command, status in (("wave_2d", 2), ("doctor", 1)):
        result = run([program, command], cwd=tmp_path, env=OUTSIDE)
        assert result.returncode == status
        assert "mpi4py cannot be loaded" in result.stdout + result.stderr
        assert "Traceback" not in result.stderr


def test_fresh_clone_sets_itself_up_and_ends_with_a_picture(tmp_path, repository):
    succeed("git", "clone", repository, "a clone", cwd=tmp_path)
    tools, env = tmp_path / "a clone" / "tools", OUTSIDE | {"PYTHON": sys.executable}
    for _ in range(2):
        assert "swirl_shapes/field.png" in succeed(tools / "run", cwd=tmp_path, env=env)
    assert (tmp_path / "output/swirl_shapes/field.png").read_bytes().startswith(b"\x89PNG")
    again = run([tools / "setup"], env=OUTSIDE)
    assert (again.returncode, again.stdout, again.stderr) == (0, "", "")


def test_conda_route_recovers_from_an_interruption_and_ends_with_a_picture(tmp_path, repository):
    succeed("git", "clone", repository, "a clone", cwd=tmp_path)
    tools, folder = tmp_path / "a clone" / "tools", tmp_path / "a clone" / ".venv-second"
    env = OUTSIDE | {"SLDG_MPI_VENV": folder.name}
    job = start_command([tools / "setup", "--route", "conda"], env=env)
    while not (folder / "conda" / "lib").exists():
        assert job.poll() is None, finish(job).stderr
        time.sleep(0.05)
    kill(job)

    assert "field.png" in succeed(tools / "run", "-n", "2", *SMALL_WAVE, cwd=tmp_path, env=env)
    summary = json.loads((tmp_path / "output" / "wave_2d" / "summary.json").read_text())
    assert (summary["status"], summary["ranks"], summary["parallel_io"]) == ("finished", 2, True)
    assert "MPICH" in succeed(tools / "run", "--version", cwd=tmp_path, env=env)
    assert not (tmp_path / "a clone" / ".venv").exists()
    again = run([tools / "setup", "--route", "conda"], env=env)
    assert (again.returncode, again.stdout, again.stderr) == (0, "", "")
