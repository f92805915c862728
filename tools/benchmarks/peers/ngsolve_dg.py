"""NGSolve: upwind + symmetric interior penalty DG on a uniform n x n mesh, classical RK4.

mode=sparse:   quadrilaterals; assembled matrices with entries below 10^-drop deleted.
mode=geomfree: triangles; matrix-free `geom_free` operators (not available on quadrilaterals).
"""

from time import perf_counter as clock
from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh
from problems import CENTRE, HEIGHT, Array, Problem

ng.SetNumThreads(1)
ng.SetHeapSize(200_000_000)
NORMAL, SIDES = ng.specialcf.normal(2), ng.dx(element_boundary=True)
TUNED = {
    ("hill", 1e-2): {"n": 17, "order": 4, "steps": 700, "mode": "sparse", "drop": 7},
    ("hill", 1e-4): {"n": 14, "order": 7, "steps": 1350, "mode": "sparse", "drop": 8},
    ("hill", 1e-6): {"n": 13, "order": 12, "steps": 3640, "mode": "geomfree"},
    ("swirl", 1e-2): {"n": 12, "order": 4, "steps": 85, "mode": "sparse", "drop": 4},
    ("swirl", 1e-4): {"n": 12, "order": 8, "steps": 276, "mode": "geomfree"},
    ("swirl", 1e-6): {"n": 15, "order": 10, "steps": 567, "mode": "geomfree"},
    ("stir", 1e-4): {"n": 14, "order": 9, "steps": 470, "mode": "geomfree"},
    ("stir", 1e-6): {"n": 20, "order": 10, "steps": 900, "mode": "geomfree"},
}


def matrix(form: Any, **flags: Any) -> Any:
    return ng.BilinearForm(form, **flags).Assemble().mat


def diagonal(values: Array) -> Any:
    vector = ng.la.CreateVVector(len(values))
    vector.FV().NumPy()[:] = values
    return ng.DiagonalMatrix(vector)


def sparse_operator(space: Any, a: Any, penalty: float, problem: Problem, drop: int) -> Any:
    """Returns apply(g, u, out): out = weak form of div(g a u) - eps lap(u)."""
    u, v = space.TnT()
    inner, an = ng.dx(skeleton=True), a * NORMAL
    ju, jv = u - u.Other(), v - v.Other()
    du, dv = (0.5 * NORMAL * (ng.grad(w) + ng.grad(w.Other())) for w in (u, v))
    diffusion = problem.eps * ng.grad(u) * ng.grad(v) * ng.dx
    diffusion += problem.eps * (penalty * ju * jv - du * jv - dv * ju) * inner

    def convection(s: int) -> Any:
        form = -s * u * a * ng.grad(v) * ng.dx
        form += s * an * ng.IfPos(s * an, u, u.Other()) * jv * inner
        return form + ng.IfPos(s * an, s * an, 0) * u * v * ng.ds(skeleton=True)

    if problem.is_hill:
        whole = matrix(convection(1) + diffusion).DeleteZeroElements(10.0**-drop)
        return lambda g, w, out: whole.Mult(w, out)
    forward, backward, viscous = (
        matrix(f).DeleteZeroElements(10.0**-drop)
        for f in (convection(1), convection(-1), diffusion)
    )

    def apply(g: float, w: Any, out: Any) -> None:
        viscous.Mult(w, out)
        (forward if g > 0 else backward).MultAdd(abs(g), w, out)

    return apply


def geomfree_operator(space: Any, a: Any, penalty: float, problem: Problem, order: int) -> Any:
    """As sparse_operator: reference-element products around pointwise and facet factors."""
    mesh, (u, v) = space.mesh, space.TnT()
    # Volume term, evaluated at quadrature points.
    points = ng.comp.IntegrationRuleSpace(mesh, order=order)
    dq = ng.dx(intrules=points.GetIntegrationRules())
    q, r = points.TnT()
    value = matrix(u * r * dq, geom_free=True)
    weight = np.array(ng.LinearForm(r * dq).Assemble().vec)
    volume = []
    for i in range(2):
        d = np.array(ng.LinearForm(-a[i] * r * dq).Assemble().vec) / weight**2
        volume.append(matrix(q * ng.grad(v)[i] * dq, geom_free=True) @ diagonal(d))
    volume = (volume[0] + volume[1]) @ value
    # Facet terms, acting on the mean and the jump of the traces.
    facets = ng.FacetFESpace(mesh, order=order)
    f, g = facets.TnT()
    sign = ng.IfPos(NORMAL * ng.CF((1, 0.3)), 1, -1)
    mass = matrix(f * g * SIDES)
    mass = np.array([mass[i, i] for i in range(facets.ndof)])
    outer = np.array(list(facets.GetDofs(mesh.Boundaries(".*"))))
    unmass, project = diagonal(1 / mass), diagonal(1 / (mass * (1 + outer)))  # zero inflow
    mean, jump = (unmass @ matrix(s * u * g * SIDES, geom_free=True) for s in (1, sign))
    lift = matrix(sign * f * v * SIDES, geom_free=True)
    an = a * NORMAL
    central, upwind = (
        project @ matrix(w * f * g * SIDES).DeleteZeroElements(1e-12)
        for w in (sign * an, ng.IfPos(an, an, -an))
    )
    # Interior penalty, written with the mean trace as a facet variable.
    pair = space * facets
    (u, um), (v, vm) = pair.TnT()
    ju, jv = u - um, v - vm
    sip = ng.grad(u) * ng.grad(v) * ng.dx
    sip += (2 * penalty * ju * jv - ng.grad(u) * NORMAL * jv - ng.grad(v) * NORMAL * ju) * SIDES
    sip = matrix(problem.eps * sip, geom_free=True)
    both, result, flux = sip.CreateRowVector(), sip.CreateRowVector(), mean.CreateColVector()
    cell, face = pair.Range(0), pair.Range(1)
    both_cell, both_face, result_cell, result_face = (
        both[cell],
        both[face],
        result[cell],
        result[face],
    )
    upwind, mean_t = (
        upwind @ jump,
        matrix(f * space.TestFunction() * SIDES, geom_free=True) @ unmass,
    )

    def apply(g: float, w: Any, out: Any) -> None:
        both_cell.data = w
        mean.Mult(w, both_face)
        sip.Mult(both, result)
        flux.data = g * central * both_face + abs(g) * upwind * w
        out.data = result_cell + mean_t * result_face + lift * flux + g * volume * w

    return apply


def run(
    problem: Problem, n: int, order: int, steps: int, mode: str = "sparse", drop: int = 12
) -> tuple[float, float]:
    mesh = MakeStructured2DMesh(
        quads=mode == "sparse",
        nx=n,
        ny=n,
        mapping=lambda x, y: (np.pi * (2 * x - 1), np.pi * (2 * y - 1)),
    )
    space = ng.L2(mesh, order=order, dgjumps=mode == "sparse")
    a = ng.CF(problem.velocity(ng.x, ng.y, ng))
    penalty = (order + 1) ** 2 * n / (2 * np.pi) * (0.5 if mode == "sparse" else 1)
    apply = (
        sparse_operator(space, a, penalty, problem, drop)
        if mode == "sparse"
        else geomfree_operator(space, a, penalty, problem, order)
    )
    if problem.is_hill:
        u0 = ng.exp(-((ng.x - 1.5) ** 2 + ng.y**2) / (2 * problem.width**2))
    else:
        r = ng.sqrt((ng.x - CENTRE) ** 2 + ng.y**2) / problem.radius
        u0 = ng.IfPos(1 - r, HEIGHT * ng.cos(np.pi / 2 * r) ** 6, 0)
    solution = ng.GridFunction(space)
    solution.Set(u0, bonus_intorder=10)
    stage, slope = solution.vec.CreateVector(), solution.vec.CreateVector()
    u, w, k = (z.FV().NumPy() for z in (solution.vec, stage, slope))
    dt = problem.end / steps
    w[:] = 1
    slope.data = space.Mass(1).Inverse() * stage  # the mass matrix is diagonal
    scale = -dt * k
    ready = clock()
    for step in range(steps):
        if step % 16 == 0 and not abs(u).max() < 10:
            raise FloatingPointError("unstable: take more steps")
        w[:], old = u, u.copy()
        for node, weight, ahead in (
            (0, 1 / 6, 0.5),
            (0.5, 1 / 3, 0.5),
            (0.5, 1 / 3, 1),
            (1, 1 / 6, 0),
        ):
            apply(problem.pulse((step + node) * dt), stage, slope)
            k *= scale
            u += weight * k
            w[:] = old + ahead * k
    seconds = clock() - ready
    return seconds, problem.error(
        lambda x: solution(mesh(np.repeat(x, len(x)), np.tile(x, len(x)))).reshape(len(x), -1)
    )
