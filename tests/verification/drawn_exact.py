"""Draws a mix of features as `drawn` does, and manufactures the case from a chosen solution.

SymPy differentiates in physical space, so nothing here knows of the solver's box or its pullback.
"""

import sympy
from sympy import Matrix, cos, pi, sin

from tests.verification.drawn import SIDES, Drawing, X, Y, t, x, y

FLAT = ("wall", "closed", "outflow", "open")
"""Nothing diffuses through these, so the solution has no slope there."""
TRANSFER = 0.3
LONGEST_FORMULA = 8000


def parsed(text):
    return sympy.sympify(text, locals={"x": x, "y": y, "t": t})


class ExactDrawing(Drawing):
    def gradient(self, formula):
        return Matrix([self.slope(formula, axis) for axis in range(self.dimension)])

    def divergence(self, vector):
        lengths = self.chart.lengths
        area = sympy.sympify(lengths[0] * lengths[1])
        terms = ((area * part / lengths[n]).diff((x, y)[n]) for n, part in enumerate(vector))
        return sum(terms) / area

    def wave(self, phase, flat):
        """Periodic where the sides are, and with a double root at sides of the `flat` types."""
        result = sympy.Integer(1)
        for names, along in zip(SIDES[: self.dimension], (X, Y), strict=False):
            low, high = (self.sides[name] for name in names)
            result *= sin((2 * pi if low == "periodic" else 3) * along + phase)
            roots = [along] * (low in flat) + [1 - along] * (high in flat)
            result *= sympy.prod(len(roots) * root for root in roots) ** 2
        return self.physical(result)

    def field(self, formula):
        """A formula, or a function where that would be too long."""
        if len(text := str(formula)) < LONGEST_FORMULA and not formula.has(sympy.DiracDelta):
            return text
        return sympy.lambdify((*(x, y)[: self.dimension], t), formula, cse=True)

    def flow(self, m, u):
        """The velocity as the case gives it, its potentials, and its true value."""
        velocity, potentials, _ = self.velocity(m)
        kind = self.drawn.choices["flow"]
        if not potentials:
            return velocity, {}, Matrix([parsed(part) for part in velocity])
        pulse = 1 if kind == "aquifer" else 1 + sin(3 * t) / 2
        if kind == "stream":
            p = self.physical(pulse * self.profile(0) * self.profile(1) / 2)
            true, walls = Matrix([self.slope(p, 1), -self.slope(p, 0)]) / m, ("periodic",)
        else:
            p = pulse * self.wave(2, ["wall"]) / 20
            true, walls = -self.gradient(p), ("periodic", "wall")
        source = str(-self.divergence(self.gradient(p)))
        source += f" + 2*(patch - ({u}))" * (kind != "aquifer")
        held = {"type": "dirichlet", "value": str(p)}
        boundary = {name: side if side in walls else held for name, side in self.sides.items()}
        return velocity, {"p": {"source": source, "boundary": boundary}}, true

    def tensor(self, keys, a):
        given, unit = keys.get("diffusivity", 0), sympy.eye(self.dimension)
        tensor = Matrix(given) if isinstance(given, list) else parsed(given) * unit
        if lengths := keys.get("dispersivity"):
            speed = sympy.sqrt(a.dot(a))
            tensor += lengths[-1] * speed * unit + (lengths[0] - lengths[-1]) * a * a.T / speed
        return tensor

    def side(self, name, u, a, tensor):
        kind = self.sides[name]
        if kind in ("periodic", "wall", "closed"):
            return kind
        axis = int(name in SIDES[1])
        normal = self.gradient((X, Y)[axis]) * (-1) ** (name == SIDES[axis][0])
        normal /= sympy.sqrt(normal.dot(normal))
        diffused = normal.dot(tensor * self.gradient(u))
        if kind == "neumann":
            return {"type": kind, "value": self.field(diffused / normal.dot(tensor * normal))}
        if kind == "robin":
            inward = (abs(a.dot(normal)) - a.dot(normal)) / 2
            value = self.field(u + diffused / (inward + TRANSFER))
            return {"type": kind, "value": value, "transfer": TRANSFER}
        return {"type": kind, "value": str(u)}

    def case(self):
        choices = self.drawn.choices
        cells = [self.random.randint(9, 12) for _ in self.chart.inverse]
        m = self.physical(self.capacity())
        exact = {
            "patch": 1.5 + sin(2 * t) / 4 + self.wave(1 - 2 * t, FLAT) / 2,
            "rest": 1 + cos(t) * self.wave(t, FLAT) / 3,
        }
        velocity, potentials, a = self.flow(m, exact["patch"])
        diffusion = self.diffusion()
        tensor = self.tensor(diffusion, a)
        # An inlet needs a value, unless diffusion is strong enough to carry a slope upstream.
        for name, kind in self.sides.items():
            if kind in ("neumann", "closed") and choices["diffusion"] != "strong":
                self.sides[name] = "dirichlet"
        # What gathers at a closed side in conservative form is no smooth solution.
        forms = ["advective", *["conservative"] * 2 * ("closed" not in self.sides.values())]
        form = self.choose("form", *forms)
        decays = {"none": "0", "decay": self.text(2 + sin(2 * pi * X)), "reaction": "3*rest*patch"}
        decay = (decays | {"stiff": "100*rest"})[self.choose("reaction", *decays, "stiff")]
        tracers = {}
        for name, u in exact.items():
            own = decay if name == "patch" else "0"
            if form == "advective":
                change = u.diff(t) + a.dot(self.gradient(u))
            else:
                change = ((m * u).diff(t) + self.divergence(m * a * u)) / m
            source = change - self.divergence(m * tensor * self.gradient(u)) / m
            tracers[name] = {
                "exact": str(u),
                "decay": own,
                "source": self.field(source + parsed(own).subs(exact) * u),
                "boundary": {side: self.side(side, u, a, tensor) for side in self.sides},
            }
        steps = {"fixed": {"dt": 0.02}, "long": {"dt": 0.1}, "automatic": {}}
        self.drawn.case = {
            "mesh": self.chart.mesh | {"cells": cells},
            "equation": {"velocity": velocity, "capacity": str(m), "form": form, **diffusion},
            "tracers": tracers,
            **({"potentials": potentials} if potentials else {}),
            "method": {
                "degree": self.choose("degree", 2, 2, 3),
                "limiter": self.choose("limiter", "none", "none", "positive"),
            },
            "time": {"end": 0.3, **steps[self.choose("steps", *steps)]},
        }
        return self.drawn


def draw_exact(seed):
    return ExactDrawing(seed).case()
