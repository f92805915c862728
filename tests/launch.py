"""Starts the solver or a script as a user would, on any number of ranks, and never hangs.

In every function, `env` holds changes to the environment; a value of None removes a variable.
"""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil
import pytest

from sldg_mpi.environment.launcher import mpiexec_settings, without_launcher

ROOT = Path(__file__).resolve().parent.parent

Changes = Mapping[str, object] | None

_started: list[subprocess.Popen] = []


@cache
def _own_warnings_as_errors() -> str:
    """PYTHONWARNINGS takes no patterns, so it has to name every module."""
    files = [path for top in ("sldg_mpi", "tests", "tools") for path in (ROOT / top).rglob("*.py")]
    names = (".".join(path.relative_to(ROOT).with_suffix("").parts) for path in files)
    modules = [name.removesuffix(".__init__") for name in names if ".test_" not in name]
    return ",".join(f"error:::{module}" for module in ["__main__", *modules])


def environment(env: Changes = None) -> dict[str, str]:
    """What a child gets. Always pass it: MPI_Init adds variables behind Python's back, and an
    mpiexec that inherits them fails with no message."""
    variables = without_launcher(os.environ) | mpiexec_settings(oversubscribe=True)
    # Shared memory only: no network is needed.
    variables |= {"OMPI_MCA_btl": "self,vader", "UCX_TLS": "self,sm"}
    variables["PYTHONWARNINGS"] = _own_warnings_as_errors()
    variables.pop("H5PY_ALWAYS_USE_MPI", None)  # The solver has to see to this itself.
    variables["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.getenv("PYTHONPATH")]))
    changed = {**variables, **(env or {})}
    return {name: str(value) for name, value in changed.items() if value is not None}


def start_command(command: Sequence, *, ranks=1, cwd=None, env: Changes = None) -> subprocess.Popen:
    """Any program, in a session and process group of its own, with its output in text pipes."""
    launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
    job = subprocess.Popen(
        [str(word) for word in (*launcher, *command)],
        cwd=cwd,
        env=environment(env),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    )
    _started.append(job)
    return job


def start(*arguments, ranks=1, cwd=None, env: Changes = None) -> subprocess.Popen:
    """The solver, left running. End with `finish`; otherwise it is killed when the test ends."""
    command = [sys.executable, "-m", "sldg_mpi", *arguments]
    return start_command(command, ranks=ranks, cwd=cwd, env=env)


def finish(job: subprocess.Popen, timeout=120) -> subprocess.CompletedProcess:
    """Waits for a job. One that takes too long is killed, and the test fails."""
    try:
        stdout, stderr = job.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        stdout, stderr = kill(job)
    else:
        _started.remove(job)
        return subprocess.CompletedProcess(job.args, job.returncode, stdout, stderr)
    pytest.fail(f"Still running after {timeout} s: {' '.join(job.args)}\n{stdout}\n{stderr}")


def run(command: Sequence, *, ranks=1, cwd=None, env: Changes = None, timeout=120):
    """Any program, to its end."""
    return finish(start_command(command, ranks=ranks, cwd=cwd, env=env), timeout)


def solver(*arguments, ranks=1, cwd=None, env: Changes = None, timeout=120):
    """`python -m sldg_mpi ARGUMENTS`, to its end."""
    return finish(start(*arguments, ranks=ranks, cwd=cwd, env=env), timeout)


def python(script, *arguments, ranks=1, cwd=None, env: Changes = None, timeout=120):
    """Python, to its end. `script` is a path, or a list of arguments such as ["-c", code]."""
    words = [script] if isinstance(script, str | os.PathLike) else script
    command = [sys.executable, *words, *arguments]
    return run(command, ranks=ranks, cwd=cwd, env=env, timeout=timeout)


def rank_pids(job: subprocess.Popen, timeout=30) -> list[int]:
    """The process ids of a job's ranks, in rank order, as soon as all of them exist."""
    if job.args[0] != "mpiexec":
        return [job.pid]
    deadline = time.monotonic() + timeout
    while job.poll() is None and time.monotonic() < deadline:
        pids: dict[int, int] = {}
        for child in psutil.Process(job.pid).children(recursive=True):  # Parents come first.
            with suppress(psutil.Error):
                variables = child.environ()
                if rank := variables.get("OMPI_COMM_WORLD_RANK", variables.get("PMI_RANK")):
                    pids.setdefault(int(rank), child.pid)
        if len(pids) == int(job.args[2]):
            return [pids[rank] for rank in sorted(pids)]
        time.sleep(0.05)
    stdout, stderr = kill(job)
    pytest.fail(f"The ranks are not all running: {' '.join(job.args)}\n{stdout}\n{stderr}")


def kill(job: subprocess.Popen) -> tuple[str, str]:
    """Sends SIGKILL to a whole job, and returns what it had printed."""
    # Ranks have process groups of their own and can outlive mpiexec, but stay in its session.
    members = psutil.Process(job.pid).children(recursive=True) if job.poll() is None else []
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if os.getsid(pid) == job.pid:
                members.append(psutil.Process(pid))
    for member in members:
        with suppress(psutil.Error):
            member.kill()
    if job in _started:
        _started.remove(job)
    return ("", "") if job.stdout.closed else job.communicate(timeout=30)


def kill_leftovers() -> None:
    for job in list(_started):
        kill(job)
