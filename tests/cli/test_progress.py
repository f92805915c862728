"""A bar at a terminal, and plain lines anywhere else."""

import os
import pty
import re
import sys
from contextlib import closing, suppress
from itertools import count

import pytest

from tests import launch
from tests.driver.results import LINE, case_file
from tests.solving import started


def at_a_terminal(command, cwd, env=None):
    """What the command shows on a terminal that is its standard output."""
    ours, theirs = pty.openpty()
    redirect = ["sh", "-c", 'exec "$@" >"$0"', os.ttyname(theirs)]
    settings = {"TERM": "xterm", "SLDG_MPI_PROGRESS": None, **(env or {})}
    job = launch.run([*redirect, *command], cwd=cwd, env=settings)
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(ours, 1 << 16):
            shown += chunk
    os.close(ours)
    assert job.returncode == 0, job.stderr
    return shown.decode()


@pytest.mark.parametrize("launcher", [[], ["mpiexec", "-n", "2"]])
def test_bar_at_a_terminal(tmp_path, launcher):
    command = [*launcher, sys.executable, "-m", "sldg_mpi", case_file(tmp_path, LINE)]
    shown = at_a_terminal(command, tmp_path)
    assert "━" in shown and "100%" in shown and "step 8, t = 1, 0:00:00 left" in shown
    assert shown.count("Finished at t = 1") == 1


def test_no_bar_in_a_batch_job_with_a_terminal(tmp_path):
    command = [sys.executable, "-m", "sldg_mpi", case_file(tmp_path, LINE)]
    shown = at_a_terminal(command, tmp_path, {"SLURM_JOB_ID": "7"})
    assert "Finished at t = 1" in shown and "\x1b" not in shown


def test_plain_lines_thin_out_to_one_a_minute(monkeypatch, capsys):
    from sldg_mpi.cli import display

    monkeypatch.setattr(display, "perf_counter", count(0.0, 5.0).__next__)
    monkeypatch.delenv("SLDG_MPI_PROGRESS", raising=False)
    with (
        started(LINE, "time.end=5") as solution,
        closing(display.Display(solution, shown=True)) as shown,
    ):
        for step in range(41):
            solution.advance(step / 8)
            shown.update(solution)
    lines = re.findall(r"(\d+)%  step (\d+), t = \S+, (\S+) left", capsys.readouterr().out)
    assert [int(step) for _, step, _ in lines] == [1, 3, 7, 15, 27, 39]
    assert lines[-2] == ("68", "27", "0:01:05")
