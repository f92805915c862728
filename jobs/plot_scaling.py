"""Tabulate and draw the study that scaling.sbatch made."""

import argparse
import json
import math
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sldg_mpi import InputError, Snapshot


@dataclass(frozen=True, order=True)
class Run:
    ranks: int
    cells: int
    seconds_per_step: float

    @property
    def cost(self) -> float:
        """Core-seconds per cell and step, which perfect scaling of either kind keeps constant."""
        return self.seconds_per_step * self.ranks / self.cells


def read_runs(study: Path, kind: str) -> list[Run]:
    """The runs that finished; the job may have been cut short before the others did."""
    runs = []
    for path in study.glob(f"{kind}_*/summary.json"):
        summary = json.loads(path.read_text(encoding="utf-8"))
        if summary["status"] == "finished":
            cells = math.prod(Snapshot.open(path.with_name("snapshot_000000.h5")).mesh.cells)
            seconds = summary["seconds"]["stepping"] / summary["steps"]
            runs.append(Run(summary["ranks"], cells, seconds))
    return sorted(runs)


def print_table(kind: str, runs: list[Run]) -> None:
    print(f"{kind:8} ranks      cells  s per step  efficiency")
    for run in runs:
        efficiency = runs[0].cost / run.cost
        print(f"{run.ranks:14} {run.cells:10} {run.seconds_per_step:11.4g} {efficiency:11.0%}")


def draw(axes: Axes, kind: str, runs: list[Run]) -> None:
    ranks = [run.ranks for run in runs]
    if kind == "strong":
        ideal = [count / ranks[0] for count in ranks]
        measured = [runs[0].seconds_per_step / run.seconds_per_step for run in runs]
        axes.set(title=f"Strong scaling, {runs[0].cells:,} cells", ylabel="speed-up")
        axes.set_yscale("log", base=2)
        axes.yaxis.set_major_formatter("{x:g}")
    else:
        ideal, measured = [1.0] * len(runs), [runs[0].cost / run.cost for run in runs]
        axes.set_title(f"Weak scaling, {runs[0].cells // ranks[0]:,} cells per rank")
        axes.set(ylabel="efficiency", ylim=(0, 1.1 * max(measured)))
    axes.plot(ranks, ideal, "--", color="grey", label="ideal")
    axes.plot(ranks, measured, "o-", label="measured")
    axes.set_xscale("log", base=2)
    axes.set_xticks(ranks, map(str, ranks))
    axes.set_xlabel("ranks")
    axes.grid(alpha=0.3)
    axes.legend()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path, help="the folder that holds strong_1, weak_1, ...")
    parser.add_argument("-o", "--output", type=Path, help="default: scaling.png in that folder")
    arguments = parser.parse_args()
    try:
        studies = {k: runs for k in ("strong", "weak") if (runs := read_runs(arguments.study, k))}
    except InputError as error:
        parser.error(str(error))
    if not studies:
        parser.error(f"{arguments.study} holds no finished run named strong_N or weak_N.")

    figure = Figure(figsize=(5 * len(studies), 4), layout="constrained")
    for panel, (kind, runs) in enumerate(studies.items(), 1):
        print_table(kind, runs)
        draw(figure.add_subplot(1, len(studies), panel), kind, runs)
    path = arguments.output or arguments.study / "scaling.png"
    figure.savefig(path, dpi=150)
    print(path)


if __name__ == "__main__":
    main()
