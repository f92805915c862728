"""The quicker part of tools/verify."""

import pytest

from tools.lib.report import Report
from tools.verification import tables, time_orders
from tools.verification.published import PAPER
from tools.verification.runs import UNIT_STEP


@pytest.mark.parametrize("name", UNIT_STEP)
def test_published_errors(name, tmp_path):
    report, one_axis = Report(tmp_path), name.endswith("1d")
    tables.paper_table(report, name, most_cells=160 if one_axis else 60, reference_cells=150)
    assert report.misses == []
    rows = (5 if one_axis else 2) * sum(key[0] == name for key in PAPER)
    assert len((tmp_path / f"{name}.md").read_text().splitlines()) == 2 + rows


def test_errors_of_the_authors_code(tmp_path):
    tables.authors_code(report := Report(tmp_path))
    assert report.misses == []


def test_a_miss_is_reported(tmp_path, monkeypatch):
    monkeypatch.setitem(PAPER["wave_1d", 2, "straight"], 10, (2.3e-4, 3.19e-4, 1.08e-3))
    tables.paper_table(report := Report(tmp_path), "wave_1d", most_cells=10)
    (miss,) = report.misses
    assert miss.startswith("wave_1d, degree 2, 10 cells: L1")


@pytest.mark.slow
def test_slopes_in_time():
    found = time_orders.curves(time_orders.STUDIES[1])
    slopes = [time_orders.slope(errors, min(found["sdirk4"])) for errors in found.values()]
    assert slopes == pytest.approx([2, 3, 4, 4], abs=time_orders.SHORTFALL)
