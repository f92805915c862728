"""Reads pictures back: values from a file's pixels, and curves from a figure as it is saved."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

_VIRIDIS = KDTree(255 * colormaps["viridis"](np.linspace(0, 1, 256))[:, :3])


def pixels(path, frame=0):
    """Indexed [y, x, colour], with y rising as it does on a plot."""
    with Image.open(path) as picture:
        picture.seek(frame)
        return np.asarray(picture.convert("RGB"))[::-1].astype(float)


def colour_levels(path, frame=0):
    """Each pixel's place on the colour map, from 0 to 1; NaN if its colour is not on the map."""
    distance, index = _VIRIDIS.query(pixels(path, frame), distance_upper_bound=12)
    return np.where(np.isfinite(distance), index / 255, np.nan)


def coloured_areas(levels):
    """The rectangle round each connected area of colour, largest first."""
    labels, _ = ndimage.label(np.isfinite(levels))
    return sorted((levels[box] for box in ndimage.find_objects(labels)), key=np.size, reverse=True)


def read_field(path, extent, limits, frame=0):
    """x, y and the value at each pixel of a picture of one field, going by its colours alone.

    `extent` is (left, right, bottom, top). Pixels under a probe's mark are left out.
    """
    levels = coloured_areas(colour_levels(path, frame))[0]
    left, right, bottom, top = extent
    rows, columns = levels.shape
    # The frame hides about a pixel all round.
    x, y = np.meshgrid(
        np.linspace(left, right, columns + 2)[1:-1], np.linspace(bottom, top, rows + 2)[1:-1]
    )
    clear = ndimage.binary_erosion(np.isfinite(levels), iterations=3)
    assert clear.mean() > 0.9, "the largest area of colour is not a filled rectangle"
    return x[clear], y[clear], limits[0] + levels[clear] * (limits[1] - limits[0])


def read_curve(path, frame=0):
    """The pixels of a plot's first curve, as fractions of the width and height of its axes."""
    colours = pixels(path, frame)
    dark = colours.max(axis=2) < 140
    columns = np.flatnonzero(dark.sum(axis=0) > 0.9 * dark.sum(axis=0).max())
    rows = np.flatnonzero(dark.sum(axis=1) > 0.9 * dark.sum(axis=1).max())
    y, x = np.nonzero(np.abs(colours - (31, 119, 180)).max(axis=2) < 25)
    return (x - columns[0]) / np.ptp(columns), (y - rows[0]) / np.ptp(rows)


@contextmanager
def saved_figures():
    """A list that gains each figure saved in this process. The files are still written."""
    figures, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    with patch.object(Figure, "savefig", keep):
        yield figures
