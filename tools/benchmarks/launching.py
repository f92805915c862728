"""Runs the solver as a user does: a new process, a case file and the default settings."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from sldg_mpi.environment.launcher import mpiexec_settings

HERE = Path(__file__).parent
HILL, SWIRL, GYRES = (HERE / "cases" / f"{name}.toml" for name in ("hill", "swirl", "gyres"))
WALLS = ("boundary.x=wall", "boundary.y=wall")


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    wall_seconds: float
    peak_bytes: int
    """Of the largest rank."""

    @property
    def stepping(self) -> float:
        return self.summary["seconds"]["stepping"]


def square(cells: int) -> str:
    return f"mesh.cells={[cells, cells]}"


def swirl_steps(count: int) -> str:
    return f"time.end={count} * 2.5*dx / (2*pi)"


def python_on(ranks: int) -> list[str]:
    return [*(["mpiexec", "-n", str(ranks)] if ranks > 1 else []), sys.executable]


def environment(ranks: int) -> dict[str, str]:
    crowded = ranks > (psutil.cpu_count(logical=False) or 1)
    return mpiexec_settings(oversubscribe=crowded) | dict(os.environ)


def run(
    case: Path,
    changes: Sequence[str],
    ranks: int = 1,
    folder: Path | None = None,
    variables: Mapping[str, str] | None = None,
) -> Run:
    with tempfile.TemporaryDirectory() as scratch:
        folder = folder or Path(scratch)
        command = [*python_on(ranks), "-m", "sldg_mpi", str(case), "--quiet", "--overwrite"]
        command += [f"--output={folder}", *(f"--set={change}" for change in changes)]
        began = time.perf_counter()
        with subprocess.Popen(command, env={**environment(ranks), **(variables or {})}) as job:
            _, status, usage = os.wait4(job.pid, 0)
        if status:
            sys.exit(f"This failed: {' '.join(command)}")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        summary = json.loads((folder / "summary.json").read_text())
        return Run(summary, time.perf_counter() - began, peak)


def fastest(runs: Sequence[tuple[Path, Sequence[str], int]], repeats: int = 3) -> list[Run]:
    """Of each case, changes and ranks. They take turns, so that a slow spell hits all alike."""
    rounds = [[run(*settings) for settings in runs] for _ in range(repeats)]
    return [min(tries, key=lambda one: one.stepping) for tries in zip(*rounds, strict=True)]
