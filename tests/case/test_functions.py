"""Fields given as Python functions."""

import math

import numpy as np
import pytest

from sldg_mpi import Case, InputError, RunError
from tests.case.samples import line_case, load

X, Y = np.array([[1.0, 2.0, 3.0]]), np.array([[10.0], [20.0]])


def plane(**equation):
    mesh = {"lower": [0, 0], "upper": [1, 1], "cells": [2, 2]}
    return Case.from_dict(line_case(mesh=mesh, equation={"initial": 0} | equation))


def source(function):
    return plane(source=function).problem.tracers[0].source


def test_a_function_gets_whole_arrays_of_its_own_and_a_float_time():
    def function(x, y, t):
        assert x.shape == y.shape == (2, 3) and type(t) is float
        x += y
        return x * t

    np.testing.assert_array_equal(
        source(function)((X, Y), np.array(2)), [[22, 24, 26], [42, 44, 46]]
    )
    assert X[0, 0] == 1


@pytest.mark.parametrize("cos", [np.cos, math.cos])
def test_an_array_of_times(cos):
    times = np.array([[2.0, 0.0, 1.0], [0.0, 2.0, 2.0]])
    values = source(lambda x, y, t: x + y * cos(t))((X, Y), times)
    np.testing.assert_allclose(values, X + Y * np.cos(times), rtol=1e-14)


def test_scalars_truth_values_and_no_points():
    np.testing.assert_array_equal(source(lambda x, y, t: 4)((X, Y), 0.0), np.full((2, 3), 4))
    np.testing.assert_array_equal(source(lambda x, y, t: x > 1)((X, Y), 0.0), [[0, 1, 1]] * 2)
    assert source(lambda x, y, t: x / x.max())((np.empty(0), np.empty(0)), 0.0).size == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x, y, t: x[0], "shape"),
        (lambda x, y, t: x * 1j, "complex"),
        (lambda x, y, t: None, "NoneType"),
        (lambda x, y, t: np.sqrt(-x), "NaN"),
        (lambda x, y, t: np.ma.masked_less(x, 2), "NaN"),
    ],
)
def test_a_bad_result_names_the_key(function, expected):
    with pytest.raises(RunError, match=f"equation.source.*{expected}"):
        source(function)((X, Y), 0.0)


def test_an_exception_is_chained():
    with pytest.raises(RunError, match=r"equation\.source.*ZeroDivisionError") as caught:
        source(lambda x, y, t: 1 / t)((X, Y), 0.0)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    "velocity",
    [
        [lambda x, y, t: -y, "t"],
        lambda x, y, t: (-y, t),
        lambda x, y, t: np.stack([-y, t + 0 * x]),
    ],
)
def test_forms_of_a_velocity(velocity):
    u, v = plane(velocity=velocity).problem.velocity
    np.testing.assert_array_equal(u((X, Y), 5.0), -Y + 0 * X)
    np.testing.assert_array_equal(v((X, Y), 5.0), np.full((2, 3), 5))


def test_one_function_must_give_both_components():
    with pytest.raises(RunError, match="both components"):
        plane(velocity=lambda x, y, t: x).problem.velocity[0]((X, Y), 0.0)


def test_one_dimension_and_rates():
    sources = {"position": 0.5, "rate": lambda t: 2 * t}
    equation = {"initial": 0, "velocity": lambda x, t: x * t, "point_sources": sources}
    problem = Case.from_dict(line_case(equation=equation)).problem
    np.testing.assert_array_equal(problem.velocity[0]((X,), 2.0), 2 * X)
    rate = problem.tracers[0].point_sources[0].rate
    assert rate.is_uniform and rate((), 3.0) == 6


def test_a_wrong_signature_is_refused_at_once():
    with pytest.raises(InputError, match=r"equation\.source.*f\(x, y, t\)"):
        source(lambda x, y: x)


def test_functions_survive_overrides_but_not_the_stored_case(tmp_path):
    case = plane(source=lambda x, y, t: x).with_overrides(["mesh.cells=[3,3]"])
    assert case.problem.tracers[0].source((X, Y), 0.0)[1, 2] == 3
    with pytest.raises(InputError, match="Python function, which a file cannot hold"):
        load(tmp_path, case.toml)
