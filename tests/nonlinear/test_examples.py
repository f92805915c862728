"""The shipped examples against their known answers, on meshes that are just enough."""

import pytest

from tests.marks import slow
from tools.verification.nonlinear import EXAMPLES, finish

CHEAPER = {
    "walsh": [],
    "shear": ["time.end=4"],
    "kelvin": ["mesh.cells=[24, 32]", "time.end=25", "time.cfl=3"],
    "landau": ["mesh.cells=[12, 64]", "time.end=16", "time.dt=0.2"],
    "strong": ["mesh.cells=[24, 48]", "time.end=8", "time.dt=0.125"],
    "streams": ["mesh.cells=[16, 64]", "time.end=34"],
    "porous": ["mesh.cells=[12, 12]", "time.end=0.3"],
    "mantle": ["mesh.cells=[20, 20]", "time.end=0.2", "time.cfl=6"],
    "burgers": ["time.dt=0.005"],
    "patterns": ["time.end=150"],
}
QUICK = "landau", "kelvin"


@pytest.mark.parametrize("name", [*QUICK, *slow(*(one for one in EXAMPLES if one not in QUICK))])
def test_an_example_gives_its_known_answer(name):
    example = EXAMPLES[name]
    run = finish(example.name, [*example.changes, *CHEAPER[name], "time.check=false"])
    for answer in example.check(run):
        assert answer.miss <= answer.within, answer
