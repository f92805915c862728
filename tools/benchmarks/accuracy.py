"""Stepping time to a relative L2 error, for us and for other solvers, on one core."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sldg_mpi import Snapshot
from tools.benchmarks.launching import HERE, HILL, SWIRL, run
from tools.benchmarks.peers.channel import Channel
from tools.benchmarks.peers.problems import PROBLEMS, REFERENCES, SWEEP, Problem
from tools.lib.report import Report

Goal = tuple[str, float]
CHANNEL = Channel()
PEERS = {
    "NumPy Fourier": ["spectral"],
    "Dedalus": ["dedalus_fourier"],
    "NGSolve": ["ngsolve_dg", "ngsolve_channel"],
    "py-pde": ["pypde_fd"],
    "PyMPDATA": ["pympdata_fv"],
    "FiPy": ["fipy_fv", "fipy_channel"],
}
# The peers are faster if freed memory is kept. We run without this help.
PEER_SETTINGS = {"MALLOC_MMAP_THRESHOLD_": "1000000000", "MALLOC_TRIM_THRESHOLD_": "2000000000"}
PEER_SETTINGS |= {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "NUMBA", "MKL")}


class Choice(NamedTuple):
    cells: int | tuple[int, int]
    degree: int
    steps: int
    integrator: str


class Timing(NamedTuple):
    seconds: float
    error: float


TUNED = {
    ("hill", 1e-2): Choice(23, 3, 1, "kick2"),
    ("hill", 1e-4): Choice(30, 5, 1, "kick2"),
    ("hill", 1e-6): Choice(46, 6, 1, "kick2"),
    ("speck", 1e-4): Choice(116, 6, 1, "kick2"),
    ("swirl", 1e-2): Choice(21, 3, 1, "kick2"),
    ("swirl", 1e-4): Choice(18, 6, 2, "kick6"),
    ("swirl", 1e-6): Choice(32, 6, 3, "kick8"),
    ("stir", 1e-4): Choice(32, 5, 2, "kick6"),
    ("stir", 1e-6): Choice(50, 6, 3, "kick8"),
    ("stir / 2", 1e-4): Choice(42, 6, 2, "kick6"),
    ("thread", 1e-4): Choice(84, 6, 2, "kick6"),
    ("stir / 8", 1e-4): Choice(175, 6, 2, "kick6"),
    ("channel", 1e-2): Choice((24, 16), 4, 12, "dirk2"),
    ("channel", 1e-3): Choice((24, 18), 5, 24, "dirk2"),
}


def ours(name: str, choice: Choice, is_automatic: bool = False, repeats: int = 5) -> Timing:
    """With `is_automatic`, only the mesh and the degree are taken from the choice."""
    problem = CHANNEL if name == "channel" else PROBLEMS[name]
    changes = [
        f"mesh.cells={np.resize(choice.cells, 2).tolist()}",
        f"method.degree={choice.degree}",
    ]
    if is_automatic:
        changes += ["time.dt=auto"]
    else:
        changes += [f"method.integrator={choice.integrator}"]
        changes += [f"time.dt={problem.end / choice.steps}"]
    case = HERE / "cases" / "channel.toml"
    if isinstance(problem, Problem):
        case, names = (HILL, ["width"]) if problem.is_hill else (SWIRL, ["period", "radius"])
        changes += [f"parameters.{key}={getattr(problem, key)}" for key in ("eps", *names)]
    with tempfile.TemporaryDirectory() as scratch:
        seconds = min(run(case, changes, folder=Path(scratch)).stepping for _ in range(repeats))
        last = Snapshot.open(Path(scratch, "snapshot_000001.h5"))
        error = problem.error(lambda x, y=None: last.evaluate(x[:, None], x if y is None else y))
    return Timing(seconds, error)


def theirs(report: Report, modules: list[str]) -> dict[Goal, Timing]:
    print(f"Running {' and '.join(modules)}", flush=True)
    command = [REFERENCES / "bin" / "python", HERE / "peers" / "main.py", *modules]
    printed = subprocess.check_output(command, env=os.environ | PEER_SETTINGS, text=True)
    rows = (json.loads(line) for line in printed.splitlines() if line.startswith('["'))
    found = {(name, target): Timing(*rest) for name, target, *rest in rows}
    for goal, timing in found.items():
        report.check(timing.error <= goal[1], f"{modules[0]} misses {goal}: {timing.error:.2e}")
    return found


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
    names = ["hill", "swirl", "stir", "channel"]
    with report.figure("work_precision", 14, 3.8) as figure:
        panels = figure.subplots(1, len(names), sharey=True)
        for axes, name in zip(panels, names, strict=True):
            for (label, timings), marker in zip(solvers.items(), "osD^v<>", strict=True):
                own = [timing for (problem, _), timing in timings.items() if problem == name]
                seconds, errors = [t.seconds for t in own], [t.error for t in own]
                width = 3 if label == "sldg-mpi" else 1
                axes.loglog(seconds, errors, marker=marker, label=label, linewidth=width)
            axes.set(title=name, xlabel="stepping time, s", xlim=(2e-4, 2e2))
            axes.grid(True, alpha=0.3)
        panels[0].set_ylabel("relative L2 error")
        panels[-1].legend(loc="lower left")


def _draw_sweep(report: Report, solvers: dict[str, dict[Goal, Timing]]) -> None:
    seconds = {
        label: np.array([solvers[label][name, 1e-4].seconds for name in SWEEP.values()])
        for label in ("sldg-mpi", "Dedalus")
    }
    with report.figure("narrowing", 9, 3.8) as figure:
        times, lead = figure.subplots(1, 2)
        for label, values in seconds.items():
            times.loglog(list(SWEEP), values, marker="o", label=label)
        times.set_ylabel("stepping time to 1e-4, s")
        times.legend()
        lead.semilogx(list(SWEEP), seconds["Dedalus"] / seconds["sldg-mpi"], marker="o")
        lead.set(ylabel="Dedalus's time over ours", ylim=(0, None))
        for axes in (times, lead):
            axes.set_xlabel("times narrower than the stir's bell")
            axes.set_xticks(list(SWEEP), map(str, SWEEP))
            axes.set_xticks([], minor=True)
            axes.grid(True, alpha=0.3)


def ratio(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def beside_peers(report: Report) -> None:
    subprocess.run([HERE / "peers" / "install"], check=True)
    found = {goal: ours(goal[0], choice) for goal, choice in TUNED.items()}
    peers, rows = {label: theirs(report, modules) for label, modules in PEERS.items()}, []
    for goal, (seconds, error) in found.items():
        untuned = ours(goal[0], TUNED[goal], is_automatic=True, repeats=3)
        worst = max(error, untuned.error)
        mark = report.check(worst <= goal[1], f"{goal[0]} misses {goal[1]}: {worst:.2e}")
        settings = ", ".join(map(str, TUNED[goal]))
        rows.append([goal[0], f"{goal[1]:.0e}", settings, f"{error:.1e}{mark}", f"{seconds:.3f}"])
        rows[-1].append(ratio(untuned.seconds / seconds))
        rows[-1] += [
            ratio(own[goal].seconds / seconds) if goal in own else "" for own in peers.values()
        ]
    headings = ["problem", "goal", "cells, degree, steps, integrator", "our error", "our seconds"]
    report.table("peers", [*headings, "untuned", *PEERS], rows)
    for draw in (_draw, _draw_sweep):
        draw(report, {"sldg-mpi": found, **peers})
