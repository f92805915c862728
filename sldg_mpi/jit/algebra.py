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
