"""Small dense algebra for unrolled functions. It works on plain numbers too."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sldg_mpi.jit.unroll import Lanes, unrolled


@dataclass(frozen=True)
class Complex:
    """A complex number whose parts may be lanes, which Python's own cannot hold."""

    real: Lanes
    imag: Lanes

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )


def dot(left: Sequence[Any], right: Sequence[Any]) -> Any:
    return sum(a * b for a, b in zip(left, right, strict=True))


def powers(base: Lanes, count: int, first: Lanes = 1.0) -> list[Lanes]:
    """first * base^n for n below count."""
    values = [first]
    while len(values) < count:
        values.append(values[-1] * base)
    return values


@unrolled
def horner(coefficients: Sequence[Lanes], s: Lanes) -> Lanes:
    """The polynomial with these coefficients, lowest power first."""
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * s + coefficient
    return value


@unrolled
def derivative(coefficients: Sequence[Lanes]) -> list[Lanes]:
    return [coefficient * float(n) for n, coefficient in enumerate(coefficients)][1:]


def factorise(lower: Sequence[Sequence[Any]]) -> list[Any]:
    """L D L^H of a Hermitian positive definite matrix, given by rows up to the diagonal.

    Returns those rows, flattened, with L below the diagonal and 1 / D on it.
    """
    rows: list[list[Any]] = []
    for entries in lower:
        scaled: list[Any] = []
        row: list[Any] = []
        rows.append(row)
        for j, entry in enumerate(entries):
            for n in range(j):
                entry = entry - scaled[n] * rows[j][n].conjugate()
            scaled.append(entry)
            row.append(entry * rows[j][j] if j < len(rows) - 1 else 1.0 / entry.real)
    return [entry for row in rows for entry in row]


def substitute(factors: Sequence[Any], right: Sequence[Any]) -> list[Any]:
    """Solves with the result of `factorise`."""
    size, x = len(right), list(right)
    rows = [factors[i * (i + 1) // 2 : (i + 1) * (i + 2) // 2] for i in range(size)]
    for i in range(size):
        for j in range(i):
            x[i] = x[i] - rows[i][j] * x[j]
    for i in reversed(range(size)):
        x[i] = x[i] * rows[i][i]
        for j in range(size - 1, i, -1):
            x[i] = x[i] - rows[j][i].conjugate() * x[j]
    return x
