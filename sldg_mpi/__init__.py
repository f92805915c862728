"""Convection-diffusion at large time steps by the semi-Lagrangian DG / local DG method."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sldg_mpi.case.case import Case
    from sldg_mpi.errors import InputError, RunError
    from sldg_mpi.output.snapshot import Snapshot
    from sldg_mpi.simulation import Simulation

__version__ = "0.2.0"
__all__ = ["Case", "InputError", "RunError", "Simulation", "Snapshot"]

# Imported on first use, so that reading results needs neither MPI nor PETSc.
_HOMES = {
    "Case": "case.case",
    "InputError": "errors",
    "RunError": "errors",
    "Simulation": "simulation",
    "Snapshot": "output.snapshot",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
