"""tools/run and tools/test, without the set-up that they begin with."""

import json
import signal
import sys
import time

import pytest

from sldg_mpi.cli.main import COMMANDS
from tests.launch import ROOT, finish, python, start_command
from tools.lib import run_solver, run_tests

RUN = ROOT / "tools" / "lib" / "run_solver.py"
SMALL_WAVE = ["wave_2d", "--set", "mesh.cells=[12,12]"]
# The script has to see to these itself.
BARE = dict.fromkeys(["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_MCA_rmaps_base_oversubscribe"])


@pytest.mark.slow
def test_run_ends_with_a_picture_in_the_cases_own_folder(tmp_path):
    words = [*SMALL_WAVE, "--set", "output.directory=my results", "--quiet", "-n", "3"]
    result = python(RUN, *words, "--", "-ksp_max_it", "50", cwd=tmp_path, env=BARE)
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    assert json.loads((tmp_path / "my results" / "summary.json").read_text())["ranks"] == 3
    assert (tmp_path / "my results" / "field.png").read_bytes().startswith(b"\x89PNG")


def test_run_keeps_the_solvers_status_and_message(tmp_path):
    result = python(RUN, "-n", "2", "absent.toml", cwd=tmp_path, env=BARE)
    assert result.returncode == 2
    assert result.stderr.count("absent.toml") == 1


def test_run_passes_a_subcommand_through(tmp_path):
    result = python(RUN, "example", "wave_1d", cwd=tmp_path)
    assert result.stdout == (ROOT / "sldg_mpi/case/examples/wave_1d.toml").read_text()


def test_run_draws_after_no_subcommand():
    assert run_solver.SERIAL_COMMANDS | {"converge"} == set(COMMANDS)


def test_run_refuses_a_bad_rank_count(tmp_path):
    result = python(RUN, "-n", "0", "wave_1d", cwd=tmp_path)
    assert result.returncode == 2 and "number of ranks" in result.stderr


@pytest.mark.slow
def test_stopping_the_script_leaves_a_checkpoint(tmp_path):
    words = ["-n", "2", *SMALL_WAVE, "--set", "time.end=1e5", "--output", "."]
    job = start_command([sys.executable, RUN, *words], cwd=tmp_path)
    while not (tmp_path / "snapshot_000000.h5").exists() and job.poll() is None:
        time.sleep(0.05)
    job.send_signal(signal.SIGTERM)
    assert finish(job).returncode == 75
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "stopped"


@pytest.mark.slow
def test_failure_on_one_rank_fails_the_tests_and_is_shown(tmp_path):
    (tmp_path / "test_last.py").write_text(
        "import pytest\n"
        "@pytest.mark.mpi\n"
        "def test_last_of_four():\n"
        "    from mpi4py import MPI\n"
        "    assert MPI.COMM_WORLD.rank != 3, 'only the last rank fails'\n"
    )
    result = python(ROOT / "tools" / "lib" / "run_tests.py", tmp_path, "--rootdir", tmp_path)
    assert result.returncode == 1
    assert "2 ranks ok, 3 ranks ok, 4 ranks FAILED" in result.stdout
    assert "only the last rank fails" in result.stdout


@pytest.mark.parametrize(
    ("words", "quick"),
    [([], True), (["-x"], True), (["--all"], False), (["tests/cli"], False), (["-k", "a"], False)],
)
def test_slow_tests_are_left_out_unless_asked_for(monkeypatch, words, quick):
    commands = []
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(run_tests, "run", lambda _, command, *__: commands.append(command) or 0)
    monkeypatch.setattr(run_tests, "selects_mpi_tests", lambda _: True)
    assert run_tests.main(words) == 0
    assert ["not slow" in command for command in commands] == ([True] * 2 if quick else [False] * 4)
    assert not any("--all" in command for command in commands)
