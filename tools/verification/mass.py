"""Mass against time, for the paper's three GMRES tolerances and a far looser one."""

import numpy as np

from tools.lib.report import Report
from tools.verification.runs import AS_PUBLISHED, started

TOLERANCES = (1e-4, 1e-10, 1e-12, 1e-14)
TIMES = np.linspace(0, 1, 101)


def _drift(*changes: str) -> list[float]:
    """Relative to the integral of |u|, since the wave's own mass is zero."""
    # The FFT would solve exactly, and leave the tolerance no part to play.
    common = *AS_PUBLISHED, "time.dt=0.01", "solver.options=-pc_type sor"
    with started("wave_2d", *common, *changes) as solution:
        start, drift = solution.measures, []
        for time in TIMES[1:]:
            solution.advance(time)
            drift.append(abs(solution.measures.mass - start.mass)[0] / start.absolute_mass[0])
    return drift


def against_time(report: Report) -> None:
    rows = []
    with report.figure("mass", 7, 4) as figure:
        axes = figure.add_subplot(xlabel="t", ylabel="relative change of mass", yscale="log")
        for rtol in TOLERANCES:
            drift = _drift("method.degree=0", f"solver.rtol={rtol}")
            axes.plot(TIMES[1:], np.maximum(drift, 1e-19), ".", label=f"rtol = {rtol:.0e}")
            mark = report.check(max(drift) < 1e-12, f"mass drifts by {max(drift):.1e} at {rtol}")
            rows.append([f"{rtol:.0e}", f"{max(drift):.0e}{mark}"])
        axes.set(ylim=(5e-20, 1e-10), title="wave_2d, degree 0")
        axes.legend()
    report.table("mass", ["rtol", "greatest relative change"], rows)
