"""Decorators for compiled code. Neither allows allocation, and Numba enforces that."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event

from sldg_mpi.jit.cache import cache_folder

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """An entry point, called from Python and cached on disk."""
    users_choice = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(cache_folder())  # type: ignore[attr-defined]
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_choice  # type: ignore[attr-defined]


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only compiled code calls."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


@contextmanager
def announcing(announce: Callable[[], None]) -> Iterator[None]:
    """Calls `announce` if a kernel is compiled rather than loaded from the cache."""

    class Listener(event.Listener):
        """Hears from Numba whenever a compilation starts."""

        def on_start(self, happening: Any) -> None:
            announce()

        def on_end(self, happening: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
