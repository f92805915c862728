"""Each operation on lanes, compiled, against the same operation in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sldg_mpi.jit import lanes
from sldg_mpi.jit.lanes import load, store, store_rows, where
from sldg_mpi.jit.symbol import WIDTH
from sldg_mpi.jit.unroll import unrolled
from tests.jit.compiling import compiled, on_lanes

A = np.resize([1.5, -2.25, 0.0, 7.0, np.nan, 3.0, -np.inf, -0.5], WIDTH)
B = np.resize([0.5, -2.25, 4.0, 0.0, 1.0, np.nan, 2.0, 1e300], WIDTH)


def arithmetic(a, b):
    return a + b, a - b, a * b, a / b, -a, abs(a), 2 - a, 3.0 / a, a / 4, 1 * a + 0, a - 0.5


def comparisons(a, b):
    return (
        a < b,
        a <= b,
        a > b,
        a >= b,
        a == b,
        a != b,
        ~(a < 1),
        (a > 0) & (b > 0),
        (a > 0) | (b > 0),
    )


@pytest.mark.parametrize("decorator", [compiled, unrolled], ids=["in a kernel", "unrolled"])
def test_operators_follow_ieee_rules(decorator):
    numbers, masks = decorator(arithmetic), decorator(comparisons)

    @compiled
    def apply(a, b, values, flags):
        store_rows(values, 0, WIDTH, numbers(load(a, 0), load(b, 0)))
        for row, mask in enumerate(masks(load(a, 0), load(b, 0))):
            store(flags, row * WIDTH, where(mask, 1.0, 0.0))

    with np.errstate(all="ignore"):
        expected = np.array(arithmetic(A, B)), np.array(comparisons(A, B), float)
    found = tuple(map(np.zeros_like, expected))
    apply(A, B, *found)
    assert_array_equal(found[0], expected[0])
    assert_array_equal(found[1], expected[1])


def test_floor_root_and_powers_of_two():
    values = np.array([-2.5, -1, -1e-300, 0, 0.999, 3, 2.0**60, np.inf, np.nan])
    assert_array_equal(on_lanes(lanes.floor)(values), np.floor(values))
    assert_array_equal(on_lanes(lanes.sqrt)(abs(values)), np.sqrt(abs(values)))
    exponents = np.arange(-1022, 1024)
    assert_array_equal(on_lanes(lanes.power_of_two)(exponents), np.ldexp(1.0, exponents))


def test_least_and_greatest_let_a_nan_give_way_to_a_later_argument():
    @compiled
    def apply(a, b, out):
        x, y = load(a, 0), load(b, 0)
        store_rows(out, 0, WIDTH, (lanes.least(x, y), lanes.greatest(x, y), lanes.least(x, y, 1.0)))

    apply(A, B, out := np.empty((3, WIDTH)))
    least, greatest = (np.where(np.isnan(B), B, f(A, B)) for f in (np.fmin, np.fmax))
    assert_array_equal(out, [least, greatest, np.fmin(least, 1)])


@pytest.mark.parametrize("which", range(WIDTH))
def test_single_lanes(which):
    out = np.empty((2, WIDTH))
    assert _single_lanes(which, out) == (10 + which, True, False)
    assert_array_equal(out[0], np.where(np.arange(WIDTH) == which, -1, 10 + np.arange(WIDTH)))
    assert_array_equal(out[1], which)


@compiled
def _single_lanes(which, out):
    counted = lanes.count_from(10)
    store_rows(out, 0, WIDTH, (lanes.with_lane(counted, which, -1.0), lanes.splat(which)))
    only_one, none = counted == 10 + which, counted < 10
    return lanes.lane(counted, which), lanes.any_lane(only_one), lanes.any_lane(none)


def test_rows_move_from_any_offset_and_touch_nothing_else():
    @unrolled
    def two_rows(memory):
        return lanes.load_rows(memory, 3, WIDTH + 1, 2)

    @compiled
    def move(source, out):
        store_rows(out, 1, WIDTH + 5, two_rows(source))

    source, expected = np.arange(4.0 * WIDTH), np.full(4 * WIDTH, -1.0)
    move(source, out := expected.copy())
    expected[1 : WIDTH + 1] = source[3 : WIDTH + 3]
    expected[WIDTH + 6 : 2 * WIDTH + 6] = source[WIDTH + 4 : 2 * WIDTH + 4]
    assert_array_equal(out, expected)


def test_gather_keeps_idle_lanes_inside_the_array():
    @unrolled
    def triples(memory, record):
        return lanes.gather(memory, record, 3)

    @compiled
    def fetch(table, records, out):
        store_rows(out, 0, WIDTH, triples(table, load(records, 0)))

    table, out = np.arange(15.0).reshape(5, 3), np.empty((3, WIDTH))
    fetch(table, np.resize([2, 4, 0, 5, -1, 1e300, -np.inf, np.nan], WIDTH), out)
    assert_array_equal(out.T, table[np.resize([2, 4, 0, 4, 0, 4, 0, 0], WIDTH)])
