"""One BLAS thread per rank, unless the user says otherwise: the ranks already fill the cores."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def _chosen() -> bool:
    return any(os.environ.get(name) for name in _VARIABLES)


def start_with_one_blas_thread() -> None:
    """For a process that has not yet imported NumPy."""
    if not _chosen():
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))


def one_blas_thread() -> AbstractContextManager[Any]:
    """For one that has. The old setting returns at the end of the block."""
    if _chosen():
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, user_api="blas")
