"""Measure the error and the order of accuracy, in space (--cells) or in time (--cfl)."""

import argparse
import json
import math
import os
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sldg_mpi.cli.session import add_case_arguments, session
from sldg_mpi.errors import InputError, RunError

if TYPE_CHECKING:
    from sldg_mpi.case.case import Case
    from sldg_mpi.parallel.team import Team

Row = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    study = parser.add_mutually_exclusive_group(required=True)
    study.add_argument(
        "--cells",
        type=int,
        nargs="+",
        metavar="N",
        help="cells along x; y keeps the case's proportion",
    )
    study.add_argument("--cfl", type=float, nargs="+", metavar="CFL")
    parser.add_argument(
        "--reference-cells",
        type=int,
        metavar="N",
        help="compare with a run on this mesh; default: `exact`, else a finer run",
    )
    parser.add_argument(
        "--reference-cfl", type=float, metavar="CFL", help="compare with a run at this CFL number"
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the table here")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the errors on log-log axes")
    parser.add_argument("--quiet", action="store_true", help="print only the table")


def _variant(case: "Case", cells: int | None, cfl: float | None) -> "Case":
    own, changes = case.problem.mesh.cells, []
    if cells is not None:
        changes.append(
            f"mesh.cells={[cells, *(max(round(cells * n / own[0]), 1) for n in own[1:])]}"
        )
    if cfl is not None:
        changes.append(f"time.cfl={cfl!r}")
    return case.with_overrides([*changes, "time.check=false"])


def _reference(case: "Case", arguments: argparse.Namespace) -> "Case | None":
    cells, cfl = arguments.reference_cells, arguments.reference_cfl
    if cells is None and cfl is None:
        if any(tracer.exact for tracer in case.problem.tracers):
            return None
        cells, cfl = (
            (3 * max(arguments.cells), None) if arguments.cells else (None, min(arguments.cfl) / 4)
        )
    if arguments.cells and (cells or case.problem.mesh.cells[0]) <= max(arguments.cells):
        raise InputError(
            "The reference must be finer than all of --cells. Give --reference-cells above "
            f"{max(arguments.cells)}."
        )
    if arguments.cfl and cfl is not None and cfl >= min(arguments.cfl) and cells is None:
        raise InputError(
            "The reference must be finer than all of --cfl. Give --reference-cfl below "
            f"{min(arguments.cfl):g}."
        )
    if arguments.cfl and cfl is None:
        cfl = min(arguments.cfl)
    return _variant(case, cells, cfl)


def _measure(
    cases: list["Case"], reference: "Case | None", team: "Team", in_space: bool
) -> list[Row]:
    from sldg_mpi.driver.convergence import errors, order, solved
    from sldg_mpi.parallel.notices import logger

    rows: list[Row] = []
    last: dict[str, tuple[float, dict[str, float]]] = {}
    with solved(reference, team) if reference else nullcontext() as truth:
        for number, case in enumerate(cases, 1):
            logger.info("Run %d of %d", number, len(cases))
            with solved(case, team) as solution:
                mesh, schedule = case.problem.mesh, solution.schedule
                dt = solution.longest_step
                if dt < schedule.dt and not in_space:
                    logger.warning(
                        "At CFL %g, output.interval or time.end cuts the step to %.4g.",
                        case.problem.time.cfl,
                        dt,
                    )
                size = mesh.spacing[0] if in_space else dt
                run = {
                    "cells": list(mesh.cells),
                    "cfl": case.problem.time.cfl,
                    "dt": dt,
                    "steps": solution.progress.step,
                }
                for tracer, found in errors(solution, truth).items():
                    before_size, before = last.get(tracer, (size, found))
                    orders = {
                        norm: order((before_size, size), (before[norm], found[norm]))
                        for norm in found
                    }
                    rows.append({"tracer": tracer, **run, "error": found, "order": orders})
                    last[tracer] = size, found
    return sorted(rows, key=lambda row: list(last).index(row["tracer"]))


def _print(rows: list[Row], against: str, in_space: bool) -> None:
    from rich.console import Console
    from rich.table import Table

    norms = [heading for norm in ("L1", "L2", "Linf") for heading in (norm, "order")]
    table = Table("tracer", "cells" if in_space else "CFL", "steps", *norms, box=None)
    for row in rows:
        cells = [
            row["tracer"],
            "x".join(map(str, row["cells"])) if in_space else f"{row['cfl']:g}",
            str(row["steps"]),
        ]
        for error, order in zip(row["error"].values(), row["order"].values(), strict=True):
            cells += [f"{error:.3e}", "-" if order is None else f"{order:.2f}"]
        table.add_row(*cells)
    print(f"Errors against {against}")
    Console(markup=False, highlight=False, color_system=None, width=200).print(table)


def _save(study: dict[str, Any], arguments: argparse.Namespace, title: str) -> None:
    if arguments.json:
        try:
            arguments.json.write_text(json.dumps(study, indent=2) + "\n", encoding="utf-8")
        except OSError as fault:
            raise RunError(f"Cannot write {arguments.json}: {fault.strerror}.") from fault
    if arguments.plot:
        from sldg_mpi.output.plots.convergence import plot_convergence

        lines: dict[str, list[float]] = {}
        for row in study["rows"]:
            for norm, error in row["error"].items():
                lines.setdefault(f"{row['tracer']} {norm}", []).append(error)
        label = "cells along x" if arguments.cells else "CFL"
        plot_convergence(arguments.plot, label, arguments.cells or arguments.cfl, lines, title)


def _refuse_bad_files(arguments: argparse.Namespace) -> None:
    """Before the runs, which may take hours."""
    for path in filter(None, (arguments.json, arguments.plot)):
        writable = os.access(path if path.exists() else path.absolute().parent, os.W_OK)
        if path.is_dir() or not path.absolute().parent.is_dir() or not writable:
            raise InputError(f"Cannot write {path}: name a file in a folder that can be written.")
    if arguments.plot:
        from sldg_mpi.output.plots.style import STILL_SUFFIXES

        if arguments.plot.suffix.lower() not in STILL_SUFFIXES:
            raise InputError(f"--plot {arguments.plot}: end it in {', '.join(STILL_SUFFIXES)}.")


def execute(arguments: argparse.Namespace) -> int:
    if not all(0 < value < math.inf for value in arguments.cells or arguments.cfl):
        raise InputError("--cells and --cfl take numbers above zero.")
    in_space = bool(arguments.cells)
    with session(arguments) as (case, team):
        from sldg_mpi.parallel.layout import choose_layout

        team.on_leader(lambda: _refuse_bad_files(arguments))
        with team.together():
            cases = [_variant(case, n, None) for n in arguments.cells or ()]
            cases += [_variant(case, None, cfl) for cfl in arguments.cfl or ()]
            reference = _reference(case, arguments)
            for variant in cases:
                choose_layout(variant.problem.mesh, team.size)
        rows, against = _measure(cases, reference, team, in_space), "exact"
        if reference:
            time = reference.problem.time
            step = f"dt = {time.dt:.4g}" if time.dt else "automatic steps"
            step = f"CFL {time.cfl:g}" if time.cfl else step
            against = (
                f"a run on {' x '.join(map(str, reference.problem.mesh.cells))} cells at {step}"
            )
        with team.together():
            if team.leads:
                _print(rows, against, in_space)
                study = {"varied": "cells" if in_space else "cfl", "against": against, "rows": rows}
                _save(study, arguments, case.title or case.name)
    return 0
