"""The names that [output.integrals] may give to columns of history.csv."""

import pytest

from sldg_mpi import Case, InputError


def case_with(*names):
    line = {"mesh": {"lower": [0], "upper": [1], "cells": [4]}, "time": {"end": 1, "dt": 1}}
    integrals = dict.fromkeys(names, "u^2")
    return Case.from_dict(line | {"equation": {"initial": 1}, "output": {"integrals": integrals}})


@pytest.mark.parametrize("names", ["u_divergence", "u_probe_0", "u_probe_7", "e_mass e_l2 e_min"])
def test_an_integral_may_not_pass_for_a_tracers_column(names):
    with pytest.raises(InputError, match="pass for a tracer's own column"):
        case_with(*names.split())


def test_names_that_no_reader_mistakes_are_free():
    names = ["v_divergence", "v_probe_0", "u_probe_mean", "e_mass", "e_l2"]
    assert [name for name, _ in case_with(*names).problem.integrals] == names
