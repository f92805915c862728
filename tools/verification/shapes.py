"""The slotted disk, cone and hump: surfaces, contours and line cuts."""

import tempfile
from pathlib import Path

import numpy as np

from sldg_mpi import Case, Simulation, Snapshot
from sldg_mpi.output.plots.draw import draw_contours, draw_cuts, draw_surface
from sldg_mpi.output.snapshot import snapshot_paths
from tools.lib.report import Report

METHODS = {
    "degree 1": ("method.degree=1", "method.upstream=straight"),
    "degree 2": ("method.degree=2", "method.upstream=straight"),
    "degree 2, curved": ("method.degree=2", "method.upstream=curved"),
}
# The cells of the surfaces, and the lines to cut along.
CASES = {
    "rotation_shapes": (200, [("x", -1.0), ("y", 1.0)]),
    "swirl_shapes": (100, [("x", 0.0), ("y", 1.54)]),
}
CUT_CELLS, FINE_CELLS = 50, 200


def _last(scratch: str, name: str, cells: int, *changes: str) -> Snapshot:
    folder = Path(tempfile.mkdtemp(dir=scratch))
    case = Case.from_file(name, [f"mesh.cells={[cells, cells]}", "output.interval=9", *changes])
    with Simulation(case) as simulation:
        simulation.run(folder)
    return Snapshot.open(snapshot_paths(folder)[-1])


def _surfaces(report: Report, scratch: str, name: str) -> None:
    with report.figure(name, 13, 8) as figure:
        for place, (label, method) in enumerate(METHODS.items(), 1):
            snapshot = _last(scratch, name, CASES[name][0], *method)
            above = figure.add_subplot(2, 3, place, projection="3d")
            draw_surface(above, snapshot, limits=(0, 1))
            above.set_title(label)
            below = figure.add_subplot(2, 3, 3 + place)
            draw_contours(below, snapshot, limits=(0, 1), levels=np.arange(0.05, 1, 0.1).tolist())
            below.set(xlim=(-np.pi, np.pi), ylim=(-np.pi, np.pi))


def _cuts(report: Report, scratch: str, name: str) -> list[str]:
    """Also returns each coarse run's distance from the fine one."""
    fine = _last(scratch, name, FINE_CELLS)
    coarse = {label: _last(scratch, name, CUT_CELLS, *keys) for label, keys in METHODS.items()}
    with report.figure(f"{name}_cuts", 12, 4) as figure:
        for axes, cut in zip(figure.subplots(1, 2), CASES[name][1], strict=True):
            draw_cuts(axes, fine, [cut], label=f"{FINE_CELLS} cells", color="0.75", linewidth=4)
            for label, snapshot in coarse.items():
                draw_cuts(axes, snapshot, [cut], label=label, linewidth=1)
            axes.set(title=f"{name} along {cut[0]} = {cut[1]:g}", xlim=(-np.pi, np.pi))
    x, y = np.random.default_rng(0).uniform(-np.pi, np.pi, (2, 100_000))
    truth = fine.evaluate(x, y)
    gaps = [
        np.linalg.norm(s.evaluate(x, y) - truth) / np.linalg.norm(truth) for s in coarse.values()
    ]
    report.check(max(gaps[1:]) < gaps[0], f"{name}: degree 2 is no better than degree 1")
    return [f"{gap:.2%}" for gap in gaps]


def pictures(report: Report) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for name in CASES:
            _surfaces(report, scratch, name)
        report.table("shapes", ["case", *METHODS], ([n, *_cuts(report, scratch, n)] for n in CASES))
