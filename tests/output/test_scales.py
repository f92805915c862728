"""Colour bars, logarithmic scales, and the pixels along a coast."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sldg_mpi import Snapshot
from sldg_mpi.output.plots.draw import draw_contours, draw_cuts, draw_field
from tests.output.stored import OBLONG, write_snapshot
from tests.output.test_export import add_geometry


@pytest.fixture
def ramp(tmp_path):
    """From -1 to 5."""
    return Snapshot(write_snapshot(tmp_path / "a.h5", {"u": lambda x, y: x}, **OBLONG, degree=1))


@pytest.mark.parametrize(
    ("limits", "pointed"),
    [(None, "neither"), ((-1, 5), "neither"), ((0, 9), "min"), ((-2, 4), "max"), ((0, 1), "both")],
)
def test_the_colour_bar_points_to_clipped_values(ramp, limits, pointed):
    draw_field(axes := Figure().add_subplot(), ramp, limits=limits)
    assert axes.images[0].colorbar.extend == pointed


def test_a_logarithmic_scale_spans_six_decades_and_leaves_no_holes(ramp):
    field, cut, contours = Figure().subplots(3)
    draw_field(field, ramp, log=True)
    image = field.images[0]
    assert image.norm([5e-6, 5e-3, 5]).tolist() == pytest.approx([0, 0.5, 1], abs=1e-3)
    assert not np.ma.is_masked(image.norm(image.get_array())) and image.colorbar.extend == "min"
    draw_cuts(cut, ramp, [("y", 11)], log=True)
    assert cut.get_yscale() == "log" and cut.get_ylim()[0] == pytest.approx(5e-6)
    draw_contours(contours, ramp, limits=(2e-4, 2), log=True)
    assert contours.collections[0].levels == pytest.approx([1e-3, 1e-2, 0.1, 1])


def test_no_paper_shows_along_a_coast(ramp):
    add_geometry(ramp.path, land=np.indices((5, 12)).sum(axis=0) % 2)
    canvas = FigureCanvasAgg(Figure(figsize=(7.13, 3), dpi=150))
    draw_field(axes := canvas.figure.add_subplot(), Snapshot(ramp.path), colourbar=False)
    canvas.draw()
    (left, bottom), (right, top) = axes.bbox.get_points().astype(int)
    pixels = np.asarray(canvas.buffer_rgba())[::-1][bottom + 3 : top - 3, left + 3 : right - 3]
    assert pixels[..., 2].max() < 170  # The bluest of the colours and of the land is 163.
