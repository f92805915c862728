"""Simulations that follow one another on different communicators, in a fresh job."""

import pytest

from tests import launch

SCRIPT = """
from mpi4py import MPI
from sldg_mpi import Case, Simulation
world = MPI.COMM_WORLD
{before}
case = Case.from_dict({{
    "mesh": {{"lower": [0], "upper": ["2*pi"], "cells": [18]}},
    "equation": {{"diffusivity": 1, "initial": "sin(x)"}},
    "time": {{"end": 0.1, "dt": 0.05}},
}})
for members in {groups}:
    comm = world.Split(0 if world.rank in members else MPI.UNDEFINED)
    if comm:
        with Simulation(case, None if comm.size == world.size else comm) as simulation:
            simulation.advance(0.1)
            assert abs(simulation.snapshot().evaluate(1.0) - 0.7614) < 2e-3  # sin(1) exp(-0.1)
        comm.Free()
"""
ALONE = "if world.rank == 0: import petsc4py; petsc4py.init([], comm=MPI.COMM_SELF)"


@pytest.mark.parametrize(
    ("before", "groups", "reports"),
    [
        ("", [[0], [0, 1]], 2),
        pytest.param("", [[0, 1], [1, 2], [0, 1, 2], [2]], 2, marks=pytest.mark.slow),
        pytest.param("", [[0, 1], [1]], 1, marks=pytest.mark.slow),
        pytest.param(ALONE, [[0, 1]], 2, marks=pytest.mark.slow),
        pytest.param("from petsc4py import PETSc", [[1], [0, 1]], 1, marks=pytest.mark.slow),
    ],
)
def test_any_sequence_of_communicators(before, groups, reports):
    script, ranks = SCRIPT.format(before=before, groups=groups), 1 + max(map(max, groups))
    job = launch.python(["-c", script], ranks=ranks, env={"PETSC_OPTIONS": "-log_view"})
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("PETSc Performance Summary") == reports
