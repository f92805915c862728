"""Polynomials and small solves against NumPy, on plain numbers and on lanes."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

from sldg_mpi.jit.algebra import derivative, dot, horner, powers
from sldg_mpi.jit.cholesky import SPARE_ROWS, ComplexVectors, factorise, row_start, substitute
from sldg_mpi.jit.loops import Vectors, look_up, sums
from sldg_mpi.jit.symbol import WIDTH
from sldg_mpi.jit.unroll import Static, unrolled
from tests.jit.compiling import compiled, on_lanes

COEFFICIENTS = [0.5, -1.0, 0.0, 1.0, 3.25]
POLYNOMIAL = Polynomial(COEFFICIENTS)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: horner(COEFFICIENTS, x), POLYNOMIAL),
        (lambda x: horner(derivative(COEFFICIENTS), x), POLYNOMIAL.deriv()),
        (lambda x: dot(COEFFICIENTS, powers(x, 5, 2 * x)), POLYNOMIAL * Polynomial([0, 2])),
    ],
    ids=["horner", "derivative", "powers"],
)
def test_polynomials(function, expected):
    x = np.linspace(-2, 2, 21)
    assert_allclose([function(at) for at in x.tolist()], expected(x), atol=1e-13)
    assert_allclose(on_lanes(unrolled(function))(x), expected(x), atol=1e-13)


def systems(size, is_complex):
    """A Hermitian positive definite matrix and a right-hand side for each lane, lanes last."""
    real, imaginary = np.random.default_rng(size).normal(size=(2, size + 1, size, WIDTH))
    random = real + 1j * imaginary if is_complex else real
    matrices = np.einsum("kil,kjl->ijl", random.conj(), random) + np.eye(size)[..., None]
    right = random[0]
    solutions = [np.linalg.solve(matrices[..., n], right[:, n]) for n in range(WIDTH)]
    return matrices, right, np.transpose(solutions)


@unrolled
def _solve(size, is_complex, matrices, right):
    kind = ComplexVectors if is_complex else Vectors
    factors, vector = kind(matrices), kind(right)
    factorise(factors, size)
    for n, value in enumerate(substitute(factors, [vector[n] for n in range(size)])):
        vector[n] = value


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("size", [1, 6, 15, 28])
def test_each_lane_solves_its_own_system(size, is_complex):
    """The first two sizes are unrolled, and the others are loops."""
    matrices, right, expected = systems(size, is_complex)
    packed = np.zeros((row_start(size + SPARE_ROWS), WIDTH), matrices.dtype)
    packed[: row_start(size)] = matrices[np.tril_indices(size)]
    packed, right, expected = (
        np.stack([z.real, z.imag][: 1 + is_complex], axis=-2) for z in (packed, right, expected)
    )
    run = compiled(lambda n, kind, a, b: _solve(n, kind, a, b))
    run(Static(size), Static(is_complex), packed.copy(), right := right.copy())
    assert_allclose(right, expected, atol=1e-12)


@unrolled
def _sums(size, values, count, out):
    vectors, places = Vectors(values), range(size - 1, -1, -1)
    for row, stop in enumerate((size, count)):
        found = sums(values.builder, stop, range(8), lambda n, c: c * vectors[look_up(places, n)])
        for case, total in enumerate(found):
            Vectors(out)[8 * row + case] = total


@pytest.mark.parametrize("size", [3, 17])
def test_sums_over_a_known_count_and_one_given_at_run_time(size):
    values, out = np.random.default_rng(0).normal(size=(size, WIDTH)), np.empty((2, 8, WIDTH))
    compiled(lambda n, a, count, b: _sums(n, a, count, b))(Static(size), values, 2, out)
    for found, chosen in zip(out, (values, values[-2:]), strict=True):
        assert_allclose(found, np.outer(range(8), chosen.sum(axis=0)), atol=1e-13)
