"""More cells and more ranks."""

import json
import math
import subprocess
from typing import Any

from tools.benchmarks.launching import SWIRL, environment, fastest, python_on, square, swirl_steps
from tools.lib.report import Report

KINDS = {"no diffusion": (["parameters.eps=0"], 30), "`sdirk4`, periodic": ([], 4)}
# Assumed for the model: seconds per message, packing included, and per byte.
LATENCY, BYTE_SECONDS = 5e-6, 1e-9


def sizes(report: Report) -> None:
    meshes, rows = (102, 324, 1024), []
    for label, (changes, steps) in KINDS.items():
        runs = fastest([(SWIRL, [*changes, square(n), swirl_steps(steps)], 1) for n in meshes], 2)
        costs = [1e6 * done.stepping / steps / n**2 for done, n in zip(runs, meshes, strict=True)]
        ratios = costs[1] / costs[0], costs[2] / costs[1]
        rows.append([label, *(f"{value:.2f}" for value in (*costs, *ratios))])
    report.table("sizes", ["swirl", *(f"{n}²" for n in meshes), "324 / 102", "1024 / 324"], rows)


def two_ranks(report: Report) -> None:
    meshes, rows = (400, 800), []
    for label, (changes, steps) in KINDS.items():
        rows.append([label])
        for cells in meshes:
            own = [*changes, square(cells), swirl_steps(steps * (800 // cells) ** 2)]
            one, two = fastest([(SWIRL, own, 1), (SWIRL, own, 2)])
            rows[-1].append(f"{one.stepping / two.stepping:.2f}")
    report.table("two_ranks", ["swirl", *(f"{n}²" for n in meshes)], rows)


def _counted(what: str, ranks: int) -> Any:
    command = [*python_on(ranks), "-m", "mpi4py", "-m", "tools.benchmarks.counting", what]
    return json.loads(subprocess.check_output(command, env=environment(ranks), timeout=3600))


def iterations(report: Report) -> None:
    found = {ranks: _counted("iterations", ranks) for ranks in (1, 4, 16)}
    rows = []
    for label, by_mesh in found[1].items():
        counts = [[found[ranks][label][cells] for ranks in found] for cells in by_mesh]
        report.check(max(map(max, counts)) <= 30, f"{label} takes over 30 iterations")
        rows.append([label, *(", ".join(map(str, entry)) for entry in counts)])
    report.table("iterations", ["D", *(f"{cells}²" for cells in by_mesh)], rows)


def _modelled(alone: dict[str, float], counts: dict[str, float], ranks: int) -> float:
    """Seconds per step, from the counts on 64 ranks.

    A transpose sends to every rank, a box makes the solve that much larger, and the rest stays.
    """
    messages = counts["messages"] + counts["transpose messages"] * ranks / 64
    hops = 2 * math.log2(ranks) * counts["reductions"]
    volume = counts["bytes"] + counts["transpose bytes"]
    work = alone["seconds"] + (counts["growth"] - 1) * alone["solving"]
    return work + LATENCY * (messages + hops) + BYTE_SECONDS * volume


def traffic(report: Report) -> None:
    found = {ranks: _counted("traffic", ranks) for ranks in (1, 4, 16, 64)}
    alone = found.pop(1)
    names = ["messages", "bytes", "transpose messages", "transpose bytes", "reductions"]
    shown = dict.fromkeys(names, ",.0f") | {"growth": ".2f"}
    rows = [
        [label, ranks, *(format(found[ranks][label][name], form) for name, form in shown.items())]
        for label in alone
        for ranks in found
    ]
    report.table("traffic", ["swirl", "ranks", *shown], rows)
    future, rows = (64, 256, 1024, 4096), []
    for label, own in alone.items():
        times = [_modelled(own, found[64][label], ranks) for ranks in future]
        rows.append([label, f"{1e3 * own['seconds']:.0f}"])
        rows[-1] += [f"{1e3 * time:.0f} ({own['seconds'] / time:.0%})" for time in times]
    report.table("model", ["swirl", "1 rank", *(f"{n:,} ranks" for n in future)], rows)
