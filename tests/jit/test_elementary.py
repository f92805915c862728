"""Sine, cosine and exponential against NumPy's, over the whole range that they claim."""

import numpy as np
import pytest

from sldg_mpi.jit import elementary
from sldg_mpi.jit.elementary import EXP_RANGE, TRIG_RANGE
from tests.jit.compiling import on_lanes


def arguments(limit, landmark):
    """Every size up to the limit, and at and beside the multiples of a landmark."""
    sizes = np.append(np.geomspace(1e-300, limit, 5000), np.linspace(0, limit, 50_001))
    multiples = landmark * np.floor(np.geomspace(1, limit / landmark, 2000))
    sizes = np.concatenate([sizes, np.linspace(0, 7, 5000), multiples, np.nextafter(multiples, 0)])
    return np.append(sizes, -sizes)


@pytest.mark.parametrize(
    ("name", "limit", "landmark"),
    [
        ("sin", TRIG_RANGE, np.pi / 2),
        ("cos", TRIG_RANGE, np.pi / 2),
        ("exp", EXP_RANGE, np.log(2) / 2),
    ],
)
def test_relative_error_is_round_off_even_beside_a_zero(name, limit, landmark):
    function, x = on_lanes(getattr(elementary, name)), arguments(limit, landmark)
    expected = getattr(np, name)(x)
    # Two units of round-off are ours, and NumPy's vector code may add as many.
    np.testing.assert_allclose(function(x), expected, rtol=4 * np.finfo(float).eps, atol=0)
    assert np.isnan(function([np.nan])).all()
