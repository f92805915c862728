"""Cases with a chosen solution, whose sources are worked out symbolically in physical space."""

import numpy as np
import sympy

from tests.solving import solve

X, Y, T = sympy.symbols("x y t")


def equation(exact, velocity, diffusivity=0, capacity=1, form="conservative", radius=None):
    """With a radius, x and y are degrees on a sphere."""
    u, m, axes = sympy.sympify(exact), sympy.sympify(capacity), (X, Y)[: len(velocity)]
    a = sympy.Matrix(sympy.sympify(velocity))
    tensor = sympy.sympify(diffusivity)
    tensor = sympy.Matrix(tensor) if isinstance(diffusivity, list) else tensor * sympy.eye(len(a))
    degree = sympy.pi / 180
    scales = [radius * degree * sympy.cos(degree * Y), radius * degree] if radius else [1] * len(a)
    area = sympy.prod(scales)

    def div(flux):
        return (
            sum((area * f / h).diff(x) for f, h, x in zip(flux, scales, axes, strict=True)) / area
        )

    gradient = sympy.Matrix([u.diff(x) / h for x, h in zip(axes, scales, strict=True)])
    carried = (m * u).diff(T) + div(m * a * u)
    if form == "advective":
        carried = m * (u.diff(T) + a.dot(gradient))
    source = (carried - div(m * tensor * gradient)) / m
    table = {"exact": exact, "velocity": velocity, "diffusivity": diffusivity, "form": form}
    return table | {"source": str(source)} | ({} if capacity == 1 else {"capacity": capacity})


def order(case, coarse, *overrides):
    """Between a mesh and one twice as fine; the finer run's error; and its budget's residual."""
    runs = [solve(case, f"mesh.cells={[n * c for c in coarse]}", *overrides) for n in (1, 2)]
    errors = [run.error["l2"] for run in runs]
    return np.log2(errors[0] / errors[1]), errors[1], residual(runs[1])


def residual(run):
    budget = run.tracer["budget"]
    return abs(budget["residual"]) / max(
        *map(abs, budget.values()), abs(run.tracer["mass_initial"])
    )
