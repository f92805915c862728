"""Stepping time to a relative L2 error on nonlinear problems, for us and Dedalus, on one core.

As a command, it runs our side of one goal alone, with any other settings.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sldg_mpi import Snapshot
from tools.benchmarks.accuracy import Choice, Goal, Timing, ratio, theirs
from tools.benchmarks.launching import HERE, run
from tools.benchmarks.peers.nonlinear_problems import NONLINEAR
from tools.benchmarks.peers.problems import REFERENCES
from tools.lib.report import Report

TUNED = {
    ("shear layer", 1e-3): Choice(96, 5, 40, "kick2"),
    ("shear layer", 1e-5): Choice(216, 6, 136, "kick2"),
    ("Landau", 1e-4): Choice((32, 400), 6, 100, "auto"),
    ("Landau", 1e-5): Choice((46, 580), 6, 184, "auto"),
}
TRACERS = {"shear layer": "w", "Landau": "f"}
REPEATS, LONG_SECONDS = 3, 10


def ours(goal: Goal, others: Sequence[str] = (), repeats: int = REPEATS) -> Timing:
    problem, choice = NONLINEAR[goal[0]], TUNED[goal]
    changes = [
        f"mesh.cells={np.resize(choice.cells, 2).tolist()}",
        f"method.degree={choice.degree}",
        f"method.integrator={choice.integrator}",
        f"time.dt={problem.end / choice.steps}",
        *others,
    ]
    case = HERE / "cases" / f"{problem.name}.toml"
    seconds: list[float] = []
    with tempfile.TemporaryDirectory() as scratch:
        while len(seconds) < repeats and sum(seconds) < LONG_SECONDS:
            seconds.append(run(case, changes, folder=Path(scratch)).stepping)
        last = Snapshot.open(Path(scratch, "snapshot_000001.h5"))
        error = problem.error(lambda x, y: last.evaluate(x[:, None], y, TRACERS[goal[0]]))
    return Timing(min(seconds), error)


def beside_dedalus(report: Report) -> None:
    if not any(REFERENCES.glob("lib/python*/site-packages/dedalus")):
        subprocess.run([HERE / "peers" / "install"], check=True)
    doubts = {name: problem.reference_error() for name, problem in NONLINEAR.items()}
    found = {goal: ours(goal) for goal in TUNED}
    dedalus, rows = theirs(report, ["dedalus_nonlinear"]), []
    for (name, target), (seconds, error) in found.items():
        report.check(
            doubts[name] <= target / 10, f"{name}'s reference may be {doubts[name]:.1e} out"
        )
        mark = report.check(error <= target, f"{name} misses {target}: {error:.2e}")
        settings, peer = ", ".join(map(str, TUNED[name, target])), dedalus[name, target]
        rows.append([name, f"{target:.0e}", settings, f"{error:.1e}{mark}", f"{seconds:.1f}"])
        rows[-1] += [f"{peer.error:.1e}", f"{peer.seconds:.1f}", ratio(peer.seconds / seconds)]
    headings = ["problem", "goal", "cells, degree, steps, integrator", "our error", "our seconds"]
    headings += ["Dedalus's error", "its seconds", "its time over ours"]
    report.on_page("nonlinear").table("nonlinear", headings, rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.benchmarks.nonlinear", description=__doc__)
    parser.add_argument("problem", choices=list(NONLINEAR))
    parser.add_argument("goal", type=float, help="the error whose tuned settings to start from")
    parser.add_argument("changes", nargs="*", metavar="KEY=VALUE", help="as for --set")
    given = parser.parse_args()
    if (goal := (given.problem, given.goal)) not in TUNED:
        targets = " and ".join(f"{target:.0e}" for name, target in TUNED if name == given.problem)
        parser.error(f"the goals of {given.problem} are {targets}")
    seconds, error = ours(goal, given.changes, repeats=1)
    print(f"{given.problem}: {seconds:.2f} s to an error of {error:.2e}")


if __name__ == "__main__":
    main()
