"""Which route tools/setup takes, on machines made of stand-ins that install nothing."""

import re
import shutil

import pytest

from tests.launch import ROOT, run

UTILITIES = ("bash", "cat", "cksum", "dirname", "env", "find", "ls", "mkdir", "rm", "sed")
CONDA = 'echo "${0##*/} was told: $*" >&2; exit 1'


def debian(*, root, petsc="3.18.5"):
    return {
        "id": f"echo {0 if root else 1000}",
        "apt-get": "exit 1",
        "apt-cache": f"echo '  Candidate: {petsc}'",
        "dpkg-query": "exit 1",
        "dpkg": "[[ $2 != 3.15* ]]",
    }


@pytest.fixture
def setup(tmp_path):
    def on_a_machine_with(programs, *arguments):
        folder = tmp_path / "bin"
        folder.mkdir(exist_ok=True)
        for name in UTILITIES:
            if not (folder / name).exists():
                (folder / name).symlink_to(shutil.which(name))
        for name, code in programs.items():
            (folder / name).write_text(f"#!/usr/bin/env bash\n{code}\n")
            (folder / name).chmod(0o755)
        env = {"PATH": folder, "SLDG_MPI_VENV": tmp_path / "venv", "PYTHON": None}
        result = run([ROOT / "tools" / "setup", *arguments], env=env | {"PETSC_DIR": None})
        assert (result.returncode, result.stdout) == (1, "")
        return result.stderr

    return on_a_machine_with


@pytest.mark.parametrize(
    ("machine", "program"),
    [
        ({}, "micromamba"),
        (debian(root=False), "mamba"),
        (debian(root=True, petsc="3.15.5"), "conda"),
        (debian(root=True, petsc="(none)"), "conda"),
    ],
    ids=["not Debian", "no rights", "too old", "not offered"],
)
def test_conda_is_taken_when_the_packages_cannot_be_had(setup, machine, program):
    told = re.search(f"{program} was told: (.*)", setup(machine | {program: CONDA}))[1]
    assert "--override-channels --channel conda-forge python=" in told
    assert {"mpich", "mpi4py", "petsc4py", "h5py=*=mpi_mpich_*"} <= set(told.split())


def test_packages_come_before_conda(setup):
    said = setup(debian(root=True) | {"conda": CONDA})
    assert "Installing with apt" in said and "was told" not in said


def test_with_neither_rights_nor_conda_both_ways_out_are_named(setup):
    said = setup(debian(root=False))
    assert "sudo apt-get install" in said and "--route conda" in said


def test_conda_route_names_the_programs_that_it_needs(setup):
    assert "needs micromamba, mamba or conda" in setup({}, "--route", "conda")


def test_failed_conda_route_is_taken_again_from_nothing(setup, tmp_path):
    setup({"conda": CONDA}, "--route", "conda")
    (tmp_path / "venv" / "conda").mkdir()
    assert "conda was told" in setup(debian(root=True))
    assert not (tmp_path / "venv" / "conda").exists()


def test_folder_of_other_files_is_left_alone(setup, tmp_path):
    (tmp_path / "venv").mkdir()
    (tmp_path / "venv" / "thesis.tex").touch()
    assert "Name a new or empty folder" in setup({"conda": CONDA})
    assert [path.name for path in (tmp_path / "venv").iterdir()] == ["thesis.tex"]


def test_pip_and_conda_bound_numba_alike():
    bounds = re.search(r'"(numba>=[\d.]+,<[\d.]+)"', (ROOT / "pyproject.toml").read_text())[1]
    assert f"- {bounds} " in (ROOT / "environment.yml").read_text()
