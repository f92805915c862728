"""A checked problem, as the solver takes it."""

from dataclasses import dataclass
from typing import Literal

from sldg_mpi.dg.basis import Basis
from sldg_mpi.dg.mesh import Mesh
from sldg_mpi.fields.field import Field
from sldg_mpi.model.sides import Side


@dataclass(frozen=True)
class PointSource:
    """A source of no extent."""

    position: tuple[float, ...]
    rate: Field
    """Mass per unit time; it depends on t alone."""


@dataclass(frozen=True)
class Tracer:
    """One substance, with the fields of its own equation."""

    name: str
    initial: Field
    exact: Field | None
    source: Field
    diffusivity: tuple[Field, ...]
    """One per axis."""
    decay: Field
    point_sources: tuple[PointSource, ...]
    side_values: tuple[Field, ...]
    """In the order of `Problem.sides`; the constant 0 where a side takes no value."""

    def value_on(self, side: Side) -> Field:
        return self.side_values[side.index]

    @property
    def is_implicit(self) -> bool:
        """Whether its stages need a matrix."""
        return not all(field.is_zero for field in (*self.diffusivity, self.decay))

    @property
    def has_stages(self) -> bool:
        """Without diffusion, decay or source a step is a single remap."""
        return self.is_implicit or not self.source.is_zero


@dataclass(frozen=True)
class Method:
    """The choices of discretisation."""

    degree: int
    integrator: Literal["be", "dirk2", "dirk3", "dirk4", "sdirk4"]
    upstream: Literal["straight", "curved"]
    fit: Literal["weighted", "uniform"]
    limiter: Literal["none", "positive"]


@dataclass(frozen=True)
class Time:
    """The span of the run, and its step."""

    start: float
    end: float
    cfl: float | None
    dt: float | None
    """Exactly one of `cfl` and `dt` is set."""


@dataclass(frozen=True)
class Solver:
    """The settings of the linear solves and the caches."""

    rtol: float
    options: str
    cache_megabytes: float
    """Per rank, for the geometry of a steady flow."""


@dataclass(frozen=True)
class Output:
    """What is written, and when."""

    directory: str | None
    interval: float | None
    probes: tuple[tuple[float, ...], ...]
    checkpoint_seconds: float
    """Wall-clock time between checkpoints; 0 for none."""
    checkpoints_kept: int


@dataclass(frozen=True)
class Problem:
    """Everything that a run is given."""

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
        return tuple(side.is_periodic for side in self.sides[::2])
