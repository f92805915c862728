"""Compiles a test's own small kernels. They stay out of the cache on disk."""

import numba
import numpy as np

from sldg_mpi.jit.lanes import load, store
from sldg_mpi.jit.symbol import WIDTH

compiled = numba.njit(error_model="numpy")


def on_lanes(function):
    """An unrolled function of one vector, as a compiled function of an array of any length."""

    @compiled
    def loop(values, out):
        for first in range(0, len(values), WIDTH):
            store(out, first, function(load(values, first)))

    def apply(values):
        padded = np.append(np.asarray(values, float), np.zeros(-len(values) % WIDTH))
        out = np.empty_like(padded)
        loop(padded, out)
        return out[: len(values)]

    return apply
