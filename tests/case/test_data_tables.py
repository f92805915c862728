"""From a case's { file, variable, select } to fields."""

import numpy as np
import pytest
import xarray

from tests.case.samples import changed, load, refusal

GRIDDED = changed(
    '["-y", "x"]', '{ file = "my data/flow.nc", variables = ["u", "v"], select = { depth = 5 } }'
).replace(
    '"sin(pi*x)^2"', '{ File = "my data/flow.nc", variable = "v", select = { depth = "1e4*eps" } }'
)


@pytest.fixture
def folder(tmp_path):
    """Holds u = depth * x and v = depth * y."""
    axes = {"depth": [5.0, 10.0], "y": np.linspace(0, 4, 5), "x": np.linspace(-1, 1, 3)}
    depth, y, x = np.meshgrid(*axes.values(), indexing="ij")
    dataset = xarray.Dataset(
        {"u": (tuple(axes), depth * x, {"units": "m/s"}), "v": (tuple(axes), depth * y)},
        {name: (name, values, {"units": "m"}) for name, values in axes.items()},
    )
    (tmp_path / "my data").mkdir()
    dataset.to_netcdf(tmp_path / "my data" / "flow.nc")
    return tmp_path


def test_paths_start_at_the_case_file_and_are_stored_absolute(folder):
    case = load(folder, GRIDDED)
    (folder / "elsewhere").mkdir()
    again = load(folder / "elsewhere", case.toml)
    assert again.toml == case.toml
    fields = *again.problem.velocity, again.problem.tracers[0].initial
    values = [field((np.array([0.5]), np.array([1.5])), 0.0)[0] for field in fields]
    assert values == pytest.approx([2.5, 7.5, 15])
    assert any("no units" in warning for warning in case.warnings)


def test_one_file_or_one_per_variable_is_the_same_case(folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder))
    both = "equation.velocity.file=['~/my data/flow.nc', './my data/../my data/flow.nc']"
    assert load(folder, GRIDDED, both).toml == load(folder, GRIDDED).toml


def test_units_supply_and_correct_those_of_the_file(folder):
    units = 'equation.velocity.units={ u = "cm/s", v = "km/h" }'
    case = load(folder, GRIDDED, units, "equation.velocity.units.x=2 m")
    assert case.warnings == ()
    for one in (case, load(folder, case.toml)):
        values = [field((np.array(0.5), np.array(1.5)), 0.0) for field in one.problem.velocity]
        assert values == pytest.approx([0.0125, 7.5 / 3.6])


def test_set_keeps_the_letter_case_of_a_name_in_units(folder):
    text = GRIDDED.replace("{ depth = 5 }", '{ depth = 5 }, units = { u = "cm/s" }')
    assert "units names 'U'" in refusal(folder, text, "equation.velocity.units.U=km/h")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('flow.nc", variables', 'flo.nc", variables', "Did you mean flow.nc?"),
        ('["u", "v"]', '"u"', "two entries"),
        ("variables", "variable", "Did you mean variables?"),
        ("{ depth = 5 }", "5", "{ depth = 0 }"),
        ('["u", "v"]', '["u", "speed"]', "speed"),
        ('flow.nc", variables', 'his_*.nc", variables', "no file matches"),
        ('"my data/flow.nc", variables', "[], variables", "this is empty"),
        ("select = { depth = 5 }", 'select = { depth = 5 }, units = "cm/s"', '{ u = "cm/s" }'),
        ("{ depth = 5 }", '{ depth = 5 }, units = { U = "cm/s" }', "units names 'U'"),
        ("{ depth = 5 }", '{ depth = 5 }, units = { u = "cubits" }', "'cubits'"),
    ],
)
def test_faults_have_their_line(folder, old, new, expected):
    message = refusal(folder, changed(old, new, GRIDDED))
    assert message.startswith("/case.toml: line 12: equation.velocity") and expected in message
