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


RATES = {
    1: "kg/m3/s|kg m-2s-1|molecules cm-2 s-1|m s-2|g S m-2 s-1",
    60: "1/min|kg/m2/mins",
    3600: "kg/(m2 h)|ppb/hr|kg/m3/H|kg/m²/h",
    3 * 3600: "mm/3h|mm (3 h)-1|mm 3hr-1",
    86400: "mg m-3 day-1|mg (m3 d)-1|mg/(m^3*d)|mg C m-3 d-1|mgC/m3/d|mg Chl a m-3 d-1|1e-3 day-1"
    "|KG/M3/DAY|mg per cubic metre per day|kg/day/m2|g/m2 day|% d⁻¹|mm d^{-1}|mg/m3/d (as N)",
    7 * 86400: "/wk|kg week-1",
    365.25 * 86400 / 12: "/mo|kg m-2 month-1",
    365.25 * 86400: "kg m-2 a-1|y-1|Pg C/yr|kg/ha/a|kg/(m2.a)|t per annum",
}


@pytest.mark.parametrize("seconds", RATES)
def test_rates_become_per_second(seconds):
    for text in RATES[seconds].split("|"):
        assert per_second(text) == (pytest.approx(1 / seconds, rel=1e-12, abs=0), ""), text


@pytest.mark.parametrize(
    ("text", "seconds", "doubt"),
    [
        ("ppm", 1, "no time"),
        ("mg chl-a/m3", 1, "no time"),
        ("kg/gridcell", 1, "no time"),
        ("m s-1 day-1", 86400, "per day"),
        ("ms-1", 1e-3, "per millisecond"),
    ],
)
def test_a_rate_that_is_open_to_doubt_says_so(text, seconds, doubt):
    assert per_second(text).factor == pytest.approx(1 / seconds)
    assert doubt in per_second(text).doubt


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("kg/m2/timestep", "'timestep'"),
        ("kg m-3 jour-1", "'jour'"),
        ("mmday-1", "'mmday'"),
        ("kg m-3 day", "'day'"),
        ("mg (m3 d-1", "bracket"),
        ("mm/0h", "no length"),
    ],
)
def test_a_rate_with_an_unknown_time_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        per_second(text)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"ms/()^-*.019 e", "km", "1e99", "year9", "per"])).map("".join))
def test_any_text_gives_a_usable_factor_or_none(text):
    factor = to_si(text, SPEED)
    assert factor is None or 0 < factor < float("inf")
