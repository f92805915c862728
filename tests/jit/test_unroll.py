"""What runs at compile time, what is left for run time, and what is refused."""

import numba
import numpy as np
import pytest
from numba.core.errors import NumbaError
from numpy.testing import assert_allclose, assert_array_equal

from sldg_mpi.jit.kernel import announcing, helper
from sldg_mpi.jit.lanes import load, store, store_rows
from sldg_mpi.jit.symbol import WIDTH
from sldg_mpi.jit.unroll import Static, unrolled
from tests.jit.compiling import compiled, on_lanes

X = np.linspace(-1, 1, WIDTH)


def test_python_runs_only_while_compiling_and_once_more_for_each_static_value():
    calls, announcements = [], []

    @unrolled
    def chebyshev(degree, x):
        calls.append(degree)
        table = {0: 1.0, 1: x}
        for n in range(2, degree + 1):
            table[n] = 2 * x * table[n - 1] - table[n - 2]
        return list(table.values())

    @compiled
    def tabulate(degree, x, out):
        store_rows(out, 0, WIDTH, chebyshev(degree, load(x, 0)))

    for degree, is_new in ((3, True), (7, True), (3, False)):
        calls.clear()
        announcements.clear()
        with announcing(lambda: announcements.append(1)):
            tabulate(Static(degree), X, out := np.empty((degree + 1, WIDTH)))
        assert_allclose(out.T, np.polynomial.chebyshev.chebvander(X, degree), atol=1e-14)
        assert (set(calls), bool(announcements)) == ({degree} if is_new else set(), is_new)
    assert chebyshev(2, 0.5) == [1, 0.5, -0.5]


def test_integers_stay_integers_and_widen_when_they_meet_reals_and_lanes():
    @unrolled
    def mixed(pair, table, x):
        count, real = pair
        return 2 * count - 1, table[count + 1] * real, (count * x + real,)

    @compiled
    def apply(count, real, table, x, out):
        index, number, (vector,) = mixed((count, real), table, load(x, 0))
        store(out, 0, vector)
        return index, number

    index, number = apply(3, 0.5, np.arange(10.0, 20.0), X, out := np.empty(WIDTH))
    assert (type(index), index, number) == (int, 5, 7.0)
    assert_allclose(out, 3 * X + 0.5, atol=1e-15)


def test_a_constant_zero_drops_its_term_even_if_that_is_not_finite():
    assert_array_equal(on_lanes(unrolled(lambda x: 0.0 * x + 2.0))([np.nan, np.inf, 1]), 2)


def test_a_result_does_not_depend_on_its_lane():
    """This is what makes a run independent of the partition."""
    apply = on_lanes(unrolled(lambda x: (x * 0.1 + 0.7) * x - x / 3 + 1e8 - 1e8))
    values = np.random.default_rng(0).normal(size=5 * WIDTH)
    for shift in range(1, WIDTH):
        assert_array_equal(apply(values[shift:]), apply(values)[shift:])
    assert_array_equal(apply(values) * 2**26 % 1, 0, "the sums were reordered")


def test_branching_on_a_run_time_value_is_refused():
    with pytest.raises((TypeError, NumbaError), match=r"use where\(\)"):
        on_lanes(unrolled(lambda x: x if x > 0 else -x))(X)


@pytest.mark.parametrize("array", [np.zeros(2 * WIDTH)[::2], np.zeros(WIDTH, np.float32)])
def test_an_array_that_cannot_be_loaded_as_lanes_is_refused(array):
    with pytest.raises((TypeError, NumbaError), match="contiguous float64"):
        compiled(lambda values: store(values, 0, 1.0))(array)


def test_compiled_code_cannot_allocate():
    allocating = helper(lambda count: np.zeros(count)[0])
    with pytest.raises((RuntimeError, NumbaError), match="NRT"):
        numba.njit(_nrt=False)(lambda count: allocating(count))(3)
