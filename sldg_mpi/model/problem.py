"""A checked problem, as the solver takes it."""

from dataclasses import dataclass
from typing import Literal

from sldg_mpi.dg.basis import Basis
from sldg_mpi.dg.mesh import Mesh
from sldg_mpi.fields.field import Field

SideKind = Literal["periodic", "dirichlet", "neumann", "wall", "outflow"]
SIDE_NAMES = (("left", "right"), ("bottom", "top"))


@dataclass(frozen=True)
class Side:
    """One end of one axis. `zero` is `dirichlet` with the value 0."""

    axis: int
    end: int
    """0 for the lower end and 1 for the upper."""
    kind: SideKind
    values: tuple[Field, ...]
    """One per tracer; the constant 0 where the kind takes no value."""

    @property
    def name(self) -> str:
        return SIDE_NAMES[self.axis][self.end]

    @property
    def outward(self) -> int:
        return 1 if self.end else -1

    @property
    def is_open(self) -> bool:
        """Whether a tracer can enter or leave the domain here."""
        return self.kind not in ("periodic", "wall")

    @property
    def brings_value(self) -> bool:
        """Whether flow that enters here carries the side's value."""
        return self.kind in ("dirichlet", "outflow")


@dataclass(frozen=True)
class PointSource:
    position: tuple[float, ...]
    rate: Field
    """Mass per unit time; it depends on t alone."""


@dataclass(frozen=True)
class Tracer:
    name: str
    initial: Field
    exact: Field | None
    source: Field
    diffusivity: tuple[Field, ...]
    """One per axis."""
    decay: Field
    point_sources: tuple[PointSource, ...]

    @property
    def is_implicit(self) -> bool:
        """Whether its stages need a matrix."""
        return not all(field.is_zero for field in (*self.diffusivity, self.decay))

    @property
    def has_uniform_coefficients(self) -> bool:
        return all(field.is_uniform for field in (*self.diffusivity, self.decay))

    @property
    def has_stages(self) -> bool:
        """Without diffusion, decay or source a step is a single remap."""
        return self.is_implicit or not self.source.is_zero


@dataclass(frozen=True)
class Method:
    degree: int
    integrator: Literal["be", "dirk2", "dirk3", "dirk4", "sdirk4"]
    upstream: Literal["straight", "curved"]
    fit: Literal["weighted", "uniform"]
    limiter: Literal["none", "positive"]


@dataclass(frozen=True)
class Time:
    start: float
    end: float
    cfl: float | None
    dt: float | None
    """Exactly one of `cfl` and `dt` is set."""


@dataclass(frozen=True)
class Solver:
    rtol: float
    options: str
    cache_megabytes: float
    """Per rank, for the geometry of a steady flow."""


@dataclass(frozen=True)
class Output:
    directory: str | None
    interval: float | None
    probes: tuple[tuple[float, ...], ...]
    checkpoint_seconds: float
    """Wall-clock time between checkpoints; 0 for none."""
    checkpoints_kept: int


@dataclass(frozen=True)
class Problem:
    mesh: Mesh
    velocity: tuple[Field, ...]
    tracers: tuple[Tracer, ...]
    sides: tuple[Side, ...]
    """Left and right, then bottom and top. An axis is periodic at both ends, or at neither."""
    method: Method
    time: Time
    solver: Solver
    output: Output

    @property
    def basis(self) -> Basis:
        return Basis(self.method.degree, self.mesh.dimension)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return tuple(side.kind == "periodic" for side in self.sides[::2])
