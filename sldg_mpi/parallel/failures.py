"""Puts any exception, PETSc's among them, into one message."""

import re

from sldg_mpi.errors import InputError, RunError, as_failure

_PETSC_OUT_OF_MEMORY = 55


def petsc_reason(error: Exception) -> str:
    """PETSc's text ends with the particular cause, after a call stack."""
    return re.sub(r"^\[\d+\] ", "", str(error).strip().splitlines()[-1]).strip(" .")


def explained(error: Exception) -> InputError | RunError:
    if not type(error).__module__.startswith("petsc4py"):
        return as_failure(error)
    if getattr(error, "ierr", None) == _PETSC_OUT_OF_MEMORY:
        failure = as_failure(MemoryError())
    else:
        failure = RunError(
            f"PETSc failed: {petsc_reason(error)}. Check any options in solver.options, in "
            "PETSC_OPTIONS and after `--`."
        )
    failure.__cause__ = error
    return failure
