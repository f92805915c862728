"""Snapshots written from the description of the format alone, with none of the product's code."""

import h5py
import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

OBLONG = {"lower": (-1.0, 10.0), "upper": (5.0, 12.0), "cells": (12, 5)}
LINE = {"lower": (-1.0,), "upper": (5.0,), "cells": (12,)}


def cubic(x, y=11.5):
    """No symmetry at all, and held exactly from degree 3 up."""
    return 1 + 2 * x - 3 * (y - 10) + 0.5 * x * (y - 10) - 0.25 * x**2 * (y - 10) + (y - 10) ** 3


def project(function, lower, upper, cells, degree):
    nodes, weights = leggauss(degree + 2)
    rule = legvander(nodes, degree) * np.sqrt(2 * np.arange(degree + 1) + 1) * weights[:, None] / 2
    x, *y = (
        a + (np.arange(n)[:, None] + (nodes + 1) / 2) * (b - a) / n
        for a, b, n in zip(lower, upper, cells, strict=True)
    )
    if not y:
        return (function(x) + 0 * x) @ rule
    values = function(*np.broadcast_arrays(x[None, :, None, :], y[0][:, None, :, None]))
    tensor = rule.T @ values @ rule
    modes = [tensor[..., b, total - b] for total in range(degree + 1) for b in range(total + 1)]
    return np.stack(modes, axis=-1)


def write_snapshot(
    path, fields, *, lower, upper, cells, degree=3, time=0.0, step=0, periodic=None, title=""
):
    """`fields` maps names to functions. None leaves a tracer zero, taking no room on disk."""
    shape = cells[::-1]
    modes = degree + 1 if len(cells) == 1 else (degree + 1) * (degree + 2) // 2
    with h5py.File(path, "w") as file:
        file.attrs.update(
            format_version=1,
            step=step,
            case="[time]\nend = 1\n",
            title=title,
            degree=degree,
            lower=np.array(lower, float),
            upper=np.array(upper, float),
            periodic=np.array(periodic or [0] * len(cells), int),
            tracers=",".join(fields),
            progress="{}",
        )
        file["time"] = float(time)
        file["mode"] = np.arange(modes, dtype=float)
        for name, a, b, n in zip("xy", lower, upper, cells, strict=False):
            file[name] = a + (np.arange(n) + 0.5) * (b - a) / n
        scales = [*"xy"[: len(cells)][::-1], "mode"]
        for name in scales:
            file[name].make_scale(name)
        for name, function in fields.items():
            means = file.create_dataset(name, shape, float)
            stored = file.create_dataset(f"coefficients/{name}", (*shape, modes), float)
            stored.attrs["checksum"] = np.uint64(0)
            if function is not None:
                values = project(function, lower, upper, cells, degree)
                means[...], stored[...] = values[..., 0], values
                bits = values.ravel().view(np.uint64)
                factors = 2 * np.arange(bits.size, dtype=np.uint64) + np.uint64(1)
                stored.attrs["checksum"] = (bits * factors).sum(dtype=np.uint64)
            for dataset in (means, stored):
                for dimension, scale in zip(dataset.dims, scales, strict=False):
                    dimension.attach_scale(file[scale])
    return path
