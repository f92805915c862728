import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sldg_mpi.netcdf.rates import per_second
from sldg_mpi.netcdf.units import DIFFUSIVITY, LENGTH, SPEED, to_si

SPELLINGS = [
    (SPEED, 1, "m/s|m s-1|m.s-1|m s^-1|m s**-1|ms-1|M/S|m s⁻¹|m*s^(-1)|Meters per Second|m/sec"),
    (SPEED, 0.01, "cm/s|cms-1|centimeter second-1|centimetres/second|0.01 m/s|1e-2 m s-1"),
    (SPEED, 1 / 3.6, "km/h|km hr-1|kmh-1"),
    (SPEED, 1852 / 3600, "knots|kt|kts"),
    (SPEED, 1 / 86400, "m/day|m d-1"),
    (LENGTH, 1000, "km|KM|kilometers"),
    (LENGTH, 1e5, "100  km"),
    (DIFFUSIVITY, 1, "m2/s|m^2 s^-1|m²/s|meter2 second-1|m2s-1|m**2 s**-1"),
    (DIFFUSIVITY, 1e-4, "cm2/s"),
]


@pytest.mark.parametrize(("dimension", "factor", "spellings"), SPELLINGS)
def test_known_units(dimension, factor, spellings):
    for text in spellings.split("|"):
        assert to_si(text, dimension) == pytest.approx(factor), text


@pytest.mark.parametrize("text", ["furlong/fortnight", "m", "m/s2", "m2/s", "K", "Mm/s", "kg m/s"])
def test_other_units_are_no_speed(text):
    assert to_si(text, SPEED) is None


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("mg m-3 day-1", 86400), ("kg/(m2 h)", 3600), ("kg/m3/s", 1), ("1/min", 60), ("ppm", 1)],
)
def test_rates_become_per_second(text, seconds):
    assert per_second(text).factor == pytest.approx(1 / seconds)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"ms/()^-*.019 e", "km", "1e99", "year9", "per"])).map("".join))
def test_any_text_gives_a_usable_factor_or_none(text):
    factor = to_si(text, SPEED)
    assert factor is None or 0 < factor < float("inf")
