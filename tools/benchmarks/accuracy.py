"""Stepping time to a relative L2 error, for us and for other solvers, on one core."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from sldg_mpi import Snapshot
from tools.benchmarks.launching import HERE, HILL, SWIRL, run, square
from tools.benchmarks.peers.problems import PROBLEMS, REFERENCES
from tools.lib.report import Report

Goal = tuple[str, float]
PEERS = {
    "NumPy Fourier": "spectral",
    "Dedalus": "dedalus_fourier",
    "NGSolve": "ngsolve_dg",
    "py-pde": "pypde_fd",
    "PyMPDATA": "pympdata_fv",
    "FiPy": "fipy_fv",
}
# The peers are faster if freed memory is kept. We run without this help.
PEER_SETTINGS = {"MALLOC_MMAP_THRESHOLD_": "1000000000", "MALLOC_TRIM_THRESHOLD_": "2000000000"}
PEER_SETTINGS |= {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "NUMBA", "MKL")}


class Choice(NamedTuple):
    cells: int
    degree: int
    steps: int
    integrator: str


class Timing(NamedTuple):
    seconds: float
    error: float


TUNED = {
    ("hill", 1e-2): Choice(24, 4, 1, "dirk2"),
    ("hill", 1e-4): Choice(32, 5, 2, "sdirk4"),
    ("hill", 1e-6): Choice(52, 6, 5, "sdirk4"),
    ("speck", 1e-4): Choice(116, 6, 2, "sdirk4"),
    ("swirl", 1e-2): Choice(24, 3, 3, "be"),
    ("swirl", 1e-4): Choice(36, 4, 4, "dirk2"),
    ("swirl", 1e-6): Choice(44, 6, 8, "sdirk4"),
    ("stir", 1e-4): Choice(48, 4, 4, "dirk2"),
    ("stir", 1e-6): Choice(52, 6, 7, "sdirk4"),
}


def ours(name: str, choice: Choice, repeats: int = 5) -> Timing:
    problem = PROBLEMS[name]
    own = f"width={problem.width}" if problem.is_hill else f"period={problem.period}"
    changes = [f"parameters.{own}", f"parameters.eps={problem.eps}", square(choice.cells)]
    changes += [f"method.degree={choice.degree}", f"method.integrator={choice.integrator}"]
    changes += [f"time.dt={problem.end / choice.steps}"]
    with tempfile.TemporaryDirectory() as scratch:
        case, folder = HILL if problem.is_hill else SWIRL, Path(scratch)
        seconds = min(run(case, changes, folder=folder).stepping for _ in range(repeats))
        last = Snapshot.open(folder / "snapshot_000001.h5")
        return Timing(seconds, problem.error(lambda x: last.evaluate(x[:, None], x)))


def _theirs(module: str) -> dict[Goal, Timing]:
    print(f"Running {module}", flush=True)
    command = [REFERENCES / "bin" / "python", HERE / "peers" / "main.py", module]
    printed = subprocess.check_output(command, env=os.environ | PEER_SETTINGS, text=True)
    rows = (json.loads(line) for line in printed.splitlines() if line.startswith('["'))
    return {(name, target): Timing(*rest) for name, target, *rest in rows}


def quick(report: Report) -> None:
    """The hill beside the Fourier solver in NumPy, which needs nothing installed."""
    code = "import spectral as s, problems as p; hill = p.PROBLEMS['hill'], 1e-4;"
    code += "print(*min(s.run(hill[0], **s.TUNED['hill', 1e-4]) for _ in range(5)))"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=HERE / "peers", env=os.environ | PEER_SETTINGS
    )
    found = ours("hill", TUNED["hill", 1e-4]), Timing(*map(float, printed.split()))
    for label, (seconds, error) in zip(("sldg-mpi", "NumPy Fourier"), found, strict=True):
        print(f"hill, {label}: {seconds:.3f} s to an error of {error:.1e}")


def _draw(report: Report, solvers: dict[str, dict[Goal, Timing]]) -> None:
    with report.figure("work_precision", 14, 3.8) as figure:
        panels = figure.subplots(1, len(PROBLEMS), sharey=True)
        for axes, name in zip(panels, PROBLEMS, strict=True):
            for (label, timings), marker in zip(solvers.items(), "osD^v<>", strict=True):
                own = [timing for (problem, _), timing in timings.items() if problem == name]
                seconds, errors = [t.seconds for t in own], [t.error for t in own]
                width = 3 if label == "sldg-mpi" else 1
                axes.loglog(seconds, errors, marker=marker, label=label, linewidth=width)
            axes.set(title=name, xlabel="stepping time, s", xlim=(2e-4, 2e2))
            axes.grid(True, alpha=0.3)
        panels[0].set_ylabel("relative L2 error")
        panels[1].legend(loc="lower left")


def beside_peers(report: Report) -> None:
    subprocess.run([HERE / "peers" / "install"], check=True)
    found = {goal: ours(goal[0], choice) for goal, choice in TUNED.items()}
    peers, rows = {label: _theirs(module) for label, module in PEERS.items()}, []
    for goal, (seconds, error) in found.items():
        mark = report.check(error <= goal[1], f"{goal[0]} misses {goal[1]}: {error:.2e}")
        ratios = [
            f"{float(f'{theirs[goal].seconds / seconds:.2g}'):g}" if goal in theirs else ""
            for theirs in peers.values()
        ]
        settings = ", ".join(map(str, TUNED[goal]))
        rows.append([goal[0], f"{goal[1]:.0e}", settings, f"{error:.1e}{mark}", f"{seconds:.3f}"])
        rows[-1] += ratios
    headings = ["problem", "goal", "cells, degree, steps, integrator", "our error", "our seconds"]
    report.table("peers", [*headings, *PEERS], rows)
    _draw(report, {"sldg-mpi": found, **peers})
