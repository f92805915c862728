"""Draws a small case that mixes the features at random, with what must hold for it.

Formulas are written in X and Y, which run from 0 to 1 across the box, whatever its chart.
"""

import random
from dataclasses import dataclass, field

import sympy
from sympy import cos, exp, pi, sin

x, y, t, X, Y = sympy.symbols("x y t X Y", real=True)
UNIFORM = 2.5
"""The value of the tracer `even`, at the start and on every side."""
SIDES = (("left", "right"), ("bottom", "top"))
SIDE_TYPES = ("wall", "closed", "dirichlet", "neumann", "outflow", "open", "robin")


@dataclass(frozen=True)
class Chart:
    mesh: dict
    inverse: tuple
    """X and Y at a physical point."""
    may_be_periodic: tuple = (True, True)
    lengths: tuple = (1, 1)
    """Of a unit of x and of y."""


def _box(lower, upper, **keys):
    return {"lower": lower, "upper": upper, **keys}


CHARTS = {
    1: {
        "plain": Chart(_box([0], [1]), (x,)),
        "stretched": Chart(_box([0], [1], map=["exp(x) - 1"]), (sympy.log(1 + x),), (False,)),
    },
    2: {
        "plain": Chart(_box([0, 0], [1, 1]), (x, y)),
        "long": Chart(_box([-1, 2], [1, 3]), ((x + 1) / 2, y - 2)),
        "wavy": Chart(
            _box([0, 0], [1, 1], map=["x", "y + sin(2*pi*x)/16"]), (x, y - sin(2 * pi * x) / 16)
        ),
        "sector": Chart(
            _box([1, 0], [2, 1], map=["x*cos(y)", "x*sin(y)"]),
            (sympy.sqrt(x**2 + y**2) - 1, sympy.atan(y / x)),
            (False, False),
        ),
        "sphere": Chart(
            _box([0, 5], [60, 65], coordinates="lonlat", radius=1),
            (x / 60, (y - 5) / 60),
            (True, False),
            (pi / 180 * cos(pi / 180 * y), pi / 180),
        ),
    },
}
LANDS = {
    "island": (X - 0.55) ** 2 + (Y - 0.45) ** 2 < 0.035,
    "cape": (X > 0.4) & (X < 0.65) & (Y < 0.4),
    "dam": (X > 0.45) & (X < 0.62),
}


@dataclass
class Drawn:
    case: dict = field(default_factory=dict)
    choices: dict = field(default_factory=dict)
    stays_uniform: bool = False
    """Whether `even` must."""
    keeps_range: bool = False
    """Whether the exact `patch` and `rest` stay between 0 and 1."""
    is_sealed: bool = False
    """Whether no side lets anything through."""
    bounds: dict = field(default_factory=dict)
    """What the limiter promises, by tracer."""


class Drawing:
    def __init__(self, seed):
        self.random, self.drawn = random.Random(seed), Drawn()
        self.dimension = self.choose("dimension", 1, 2, 2, 2, 2)
        charts = CHARTS[self.dimension]
        self.chart = charts[self.choose("chart", "plain", *charts)]
        self.sides = {}
        for names, may_wrap in zip(
            SIDES, self.chart.may_be_periodic[: self.dimension], strict=False
        ):
            wraps = may_wrap and self.random.random() < 0.4
            self.sides |= {
                name: self.choose(name, *(["periodic"] if wraps else ["wall", *SIDE_TYPES]))
                for name in names
            }

    def choose(self, name, *options):
        self.drawn.choices[name] = self.random.choice(options)
        return self.drawn.choices[name]

    def physical(self, formula):
        inverse = (*self.chart.inverse, sympy.Rational(3, 8))
        return sympy.sympify(formula).subs({X: inverse[0], Y: inverse[1]}, simultaneous=True)

    def text(self, formula):
        return str(self.physical(formula)).replace("&", "and")

    def slope(self, formula, axis):
        return self.physical(formula).diff((x, y)[axis]) / self.chart.lengths[axis]

    def profile(self, axis):
        """Of a stream function along an axis: zero at a wall, and periodic where the sides are."""
        low, high = (self.sides[name] for name in SIDES[axis])
        along = (X, Y)[axis]
        if low == "periodic":
            return sympy.Rational(1, 2) + sin(2 * pi * along + 1) / 3
        start, stop = 0 if low == "wall" else 0.6, pi if high == "wall" else 2.2
        return sin(start + (stop - start) * along)

    def mesh(self):
        mesh = self.chart.mesh | {"cells": [self.random.randint(7, 12) for _ in self.chart.inverse]}
        lands = LANDS if self.dimension == 2 else ["dam"]
        if land := self.choose("land", *[None] * len(lands), None, *lands):
            mesh["land"] = self.text(LANDS[land])
        return mesh

    def capacity(self):
        smooth = 1 + cos(2 * pi * X) * sin(2 * pi * Y) / 3
        options = {"none": 1, "constant": 0.3, "smooth": smooth, "tidal": smooth + sin(4 * t) / 5}
        return options[self.choose("capacity", "none", "smooth", *options)]

    def velocity(self, capacity):
        """Its components, the potentials that it needs, and whether div(m a) is zero."""
        axes, m = range(self.dimension), self.physical(capacity)
        driven = ("stream", "head") if self.dimension == 2 else ("head",)
        flow = self.choose("flow", "balanced", "balanced", "divergent", "aquifer", *driven)
        pulse = {"steady": 1, "turning": cos(5 * t)}[self.choose("pulse", "steady", "turning")]
        if flow == "divergent":
            parts = [pulse * (-1) ** axis * self.profile(axis) for axis in axes]
            # The cofactors of the chart, so that each part runs along its own lines of the mesh.
            if self.dimension == 1:
                return [self.text(parts[0])], {}, False
            velocity = [
                parts[0] * self.slope(Y, 1) - parts[1] * self.slope(X, 1),
                parts[1] * self.slope(X, 0) - parts[0] * self.slope(Y, 0),
            ]
            return [self.text(part) for part in velocity], {}, False
        if flow == "balanced" and self.dimension == 1:
            return [self.text(pulse * int("wall" not in self.sides.values()) / m)], {}, True
        if flow == "balanced":
            stream = pulse * self.profile(0) * self.profile(1) / 2
            curl = self.slope(stream, 1) / m, -self.slope(stream, 0) / m
            return [self.text(part) for part in curl], {}, True
        if flow == "stream":
            velocity = [f"ddy(p)/({m})", f"-ddx(p)/({m})"]
            return velocity, {"p": {"source": "8*patch"}}, True
        # A tracer or steady rain raises a head, which drains through every side but the walls.
        kinds = {"periodic": "periodic", "wall": "wall"}
        boundary = {name: kinds.get(kind, "zero") for name, kind in self.sides.items()}
        source = "patch" if flow == "head" else self.text(1 + sin(2 * pi * X))
        velocity = [f"-dd{'xy'[axis]}(p)" for axis in axes]
        return velocity, {"p": {"source": source, "boundary": boundary}}, False

    def diffusion(self):
        options = {
            "none": {},
            "weak": {"diffusivity": 1e-3},
            "strong": {"diffusivity": 0.2},
            "varying": {"diffusivity": self.text((1.1 + sin(2 * pi * X + t)) / 100)},
            "dispersion": {"diffusivity": 1e-4, "dispersivity": [0.05, 0.01][: self.dimension]},
        }
        if self.drawn.choices["flow"] in ("stream", "head") and self.dimension == 2:
            del options["dispersion"]  # A new matrix in every iteration takes minutes.
        if self.dimension == 2:
            options["tensor"] = {"diffusivity": [[0.02, 0.01], [0.01, 0.01]]}
        return options[self.choose("diffusion", "none", *options)]

    def boundary(self):
        values = {"patch": self.text(0.5 + sin(2 * pi * (X + Y) + 3 * t) / 4), "rest": 0.25}
        tables = {
            "neumann": {"value": 0},
            **{
                kind: {"value": values | {"even": UNIFORM}}
                for kind in SIDE_TYPES[2:]
                if kind != "neumann"
            },
        }
        tables["robin"] |= {"transfer": 0.3}
        return {name: {"type": kind, **tables.get(kind, {})} for name, kind in self.sides.items()}

    def tracers(self):
        bump = exp(2 * cos(2 * pi * (X - 0.25)) + 2 * cos(2 * pi * (Y - 0.6)) - 4)
        shape = {"smooth": bump, "sharp": bump > 0.2}[self.choose("shape", "smooth", "sharp")]
        patch, rest = {"initial": self.text(shape)}, {"initial": self.text(0.5 - bump / 2)}
        reaction = self.choose("reaction", "none", "decay", "source", "well", "exchange", "stiff")
        if reaction == "decay":
            patch["decay"] = self.text(2 + sin(2 * pi * X))
        elif reaction == "source":
            patch["source"] = self.text(2 * sin(2 * pi * X) * cos(3 * t))
        elif reaction == "well":
            corner, other = self.chart.mesh["lower"], self.chart.mesh["upper"]
            place = [
                a + share * (b - a) for a, b, share in zip(corner, other, (0.2, 0.77), strict=False)
            ]
            bent = [sympy.sympify(line) for line in self.chart.mesh.get("map", "xy"[: len(place)])]
            position = [float(line.subs(dict(zip("xy", place, strict=False)))) for line in bent]
            patch["point_sources"] = [{"position": position, "rate": 0.02}]
        elif reaction != "none":
            rate = f"{3 if reaction == 'exchange' else 300}*(patch*abs(patch) - rest)"
            patch["source"], rest["source"] = f"-{rate}", rate
        return {"patch": patch, "rest": rest, "even": {"initial": UNIFORM}}

    def time(self, velocity):
        options = {
            "short": {"dt": 0.05, "end": 0.2},
            "long": {"dt": 0.25, "end": 0.6},
            "cfl": {"cfl": 2, "end": 0.4},
            "automatic": {"end": 0.3},
            "tolerance": {"tolerance": 0.01, "end": 0.3},
        }
        if velocity == ["0"]:
            options["cfl"] = options["short"]
        return options[self.choose("steps", *options)]

    def case(self):
        drawn, choices = self.drawn, self.drawn.choices
        mesh, capacity = self.mesh(), self.capacity()
        velocity, potentials, is_balanced = self.velocity(capacity)
        form = self.choose("form", "conservative", "advective")
        equation = {"velocity": velocity, "capacity": self.text(capacity), "form": form}
        tracers, kinds = self.tracers(), set(self.sides.values())
        # The flow is stopped at a coast or a closed side, and what it carries gathers there.
        is_balanced &= choices["capacity"] != "tidal" and not choices["land"]
        drawn.stays_uniform = form == "advective" or (is_balanced and "closed" not in kinds)
        drawn.keeps_range = drawn.stays_uniform and choices["reaction"] not in ("source", "well")
        drawn.is_sealed = kinds <= {"periodic", "wall", "closed"}
        limiter = self.choose("limiter", "none", "positive", "bounded")
        for name, tracer in tracers.items():
            has_top = limiter == "bounded" and drawn.keeps_range
            top = (UNIFORM if name == "even" else 1) if has_top else float("inf")
            drawn.bounds |= {name: (0, top)} if limiter != "none" else {}
            if limiter == "bounded":
                tracer["bounds"] = [0, str(top)]
        time = self.time(velocity)
        method = {"degree": self.choose("degree", 0, 1, 1, 2, 2, 2, 3), "limiter": limiter}
        method["integrator"] = self.choose("integrator", "auto", "auto", "dirk2", "kick4")
        drawn.case = {
            "mesh": mesh,
            "equation": equation | self.diffusion(),
            "tracers": tracers,
            **({"potentials": potentials} if potentials else {}),
            "boundary": self.boundary(),
            "method": method,
            "time": time,
            "solver": {"rtol": 1e-13},
            "output": {"interval": time["end"] * 0.6},
        }
        return drawn


def draw(seed):
    return Drawing(seed).case()
