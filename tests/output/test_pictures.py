"""The files that `plot` writes, read back pixel by pixel and compared with exact values."""

import numpy as np
import pytest
from mpl_toolkits.mplot3d.proj3d import proj_transform
from numpy.testing import assert_allclose
from scipy import ndimage

from sldg_mpi.output.plots.picture import make_picture
from tests.output.stored import write_snapshot
from tests.pictures import colour_levels, coloured_areas, read_curve, read_field, saved_figures

PLANE = {"lower": (-1.0, 10.0), "upper": (5.0, 14.0), "cells": (24, 16)}
LINE = {"lower": (-1.0,), "upper": (5.0,), "cells": (24,)}
EXTENT = (-1, 5, 10, 14)
TIMES = (0, 1, 2)


def hill(x, y, t):
    """It moves right and down and grows, and is never on a line of symmetry of the domain."""
    return (1 + t) * np.exp(-((x - 1.5 * t) ** 2) - 2 * (y - 13 + 0.9 * t) ** 2)


def write_run(folder, mesh):
    for number, t in enumerate(TIMES):
        fields = {"u": lambda x, y=13 - 0.9 * t, t=t: hill(x, y, t)}
        write_snapshot(folder / f"snapshot_{number:06d}.h5", fields, **mesh, time=t, degree=4)
    return folder


@pytest.fixture
def plane(tmp_path):
    return write_run(tmp_path, PLANE)


@pytest.fixture
def line(tmp_path):
    return write_run(tmp_path, LINE)


def assert_shows_hill(x, y, values, t):
    assert_allclose(values, hill(x, y, t), atol=0.08)
    top = values > 0.9 * values.max()
    assert (x[top].mean(), y[top].mean()) == pytest.approx((1.5 * t, 13 - 0.9 * t), abs=0.03)


def assert_traces(curve, function, span, limits):
    """Nearly all of a curve's pixels lie on the graph, from end to end. The rest are a legend's."""
    across, up = curve
    low, high = limits[0] - 0.05 * np.ptp(limits), limits[1] + 0.05 * np.ptp(limits)
    expected = (function(span[0] + across * np.ptp(span)) - low) / (high - low)
    on_graph = abs(up - expected) < 0.02
    assert on_graph.mean() > 0.9 and np.ptp(across[on_graph]) > 0.98


def test_colours_give_the_values_of_the_last_snapshot(plane):
    assert_shows_hill(*read_field(make_picture(plane), EXTENT, (0, 3)), t=2)


def test_colours_follow_the_time_and_limits_asked_for(plane):
    picture = make_picture(plane, time=1, limits=(-1, 4))
    assert_shows_hill(*read_field(picture, EXTENT, (-1, 4)), t=1)


def test_the_colour_bar_runs_over_the_same_values(plane):
    with saved_figures() as figures:
        picture = make_picture(plane)
    assert figures[0].axes[1].get_ylim() == pytest.approx((0, 3), abs=0.01)
    field, bar, *_ = coloured_areas(colour_levels(picture))
    assert_allclose(np.nanmedian(bar[2:-2], axis=1), np.linspace(0, 1, len(bar))[2:-2], atol=0.02)
    assert field.shape[0] / field.shape[1] == pytest.approx(4 / 6, abs=0.01)


def test_an_animation_follows_the_hill_in_one_range_of_colours(plane):
    movie = make_picture(plane, kind="animation")
    for frame, t in enumerate(TIMES):
        assert_shows_hill(*read_field(movie, EXTENT, (0, 3), frame), t)


def test_contours_ring_the_peak_in_the_colours_of_their_values(plane):
    with saved_figures() as figures:
        levels = colour_levels(make_picture(plane, kind="contours"))
    # The figure knows where its axes are. All else is from the file.
    box = figures[0].axes[0].get_position()
    rows, columns = np.nonzero(np.isfinite(levels))
    x = -1 + 6 * ((columns + 0.5) / levels.shape[1] - box.x0) / box.width
    y = 10 + 4 * ((rows + 0.5) / levels.shape[0] - box.y0) / box.height
    inside = x < 5
    # Lines leave out the palest 12% of the colour map.
    values = 3 * levels[rows, columns][inside] / 0.88
    assert np.quantile(abs(values - hill(x[inside], y[inside], 2)), 0.95) < 0.1
    assert values.min() < 0.3 and values.max() > 2.7


@pytest.mark.slow
def test_a_surface_has_its_brightest_point_at_the_peak(plane):
    with saved_figures() as figures:
        levels = colour_levels(make_picture(plane, kind="surface"))
    axes = figures[0].axes[0]
    peak = axes.transData.transform(proj_transform(3, 11.2, 3, axes.get_proj())[:2])
    found = np.array(ndimage.center_of_mass(levels > 0.98)) / levels.shape
    assert_allclose(found[::-1], figures[0].transFigure.inverted().transform(peak), atol=0.015)


def test_a_cut_traces_the_values_along_its_line(plane):
    curve = read_curve(make_picture(plane, cuts=[("x", 2.5)], limits=(0, 3)))
    assert_traces(curve, lambda y: hill(2.5, y, 2), (10, 14), (0, 3))


def test_curves_in_one_dimension_still_and_moving(line):
    still, movie = make_picture(line), make_picture(line, kind="animation")
    curves = [(2, read_curve(still)), *((t, read_curve(movie, frame=t)) for t in TIMES)]
    for t, curve in curves:
        assert_traces(curve, lambda x, t=t: hill(x, 13 - 0.9 * t, t), (-1, 5), (0, 3))
