"""Polynomials and small solves against NumPy, on plain numbers and on lanes."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

from sldg_mpi.jit.algebra import Complex, derivative, dot, factorise, horner, powers, substitute
from sldg_mpi.jit.lanes import load_rows, store_rows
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


def solve(size, entries, right):
    return substitute(factorise([entries[i * size : i * size + i + 1] for i in range(size)]), right)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("size", [1, 2, 6, 28])
def test_solving_with_plain_numbers(size, is_complex):
    matrices, right, expected = systems(size, is_complex)
    found = solve(size, matrices[..., 0].ravel().tolist(), right[:, 0].tolist())
    assert_allclose(found, expected[:, 0], atol=1e-12)


@unrolled
def _solve_real(size, matrices, right):
    entries = load_rows(matrices, 0, WIDTH, size * size)
    store_rows(right, 0, WIDTH, solve(size, entries, load_rows(right, 0, WIDTH, size)))


@unrolled
def _solve_complex(size, matrices, right):
    def numbers(memory, count):
        parts = load_rows(memory, 0, WIDTH, 2 * count)
        return list(map(Complex, parts[::2], parts[1::2]))

    solution = solve(size, numbers(matrices, size * size), numbers(right, size))
    store_rows(right, 0, WIDTH, [part for z in solution for part in (z.real, z.imag)])


def test_each_lane_solves_its_own_real_system():
    matrices, right, expected = systems(6, is_complex=False)
    compiled(lambda n, a, b: _solve_real(n, a, b))(Static(6), matrices.copy(), right)
    assert_allclose(right, expected, atol=1e-12)


def test_each_lane_solves_its_own_complex_system():
    matrices, right, expected = (
        np.stack([z.real, z.imag], axis=-2).copy() for z in systems(4, True)
    )
    compiled(lambda n, a, b: _solve_complex(n, a, b))(Static(4), matrices, right)
    assert_allclose(right, expected, atol=1e-12)
