"""The README's case, the gallery, and the script that draws them."""

import json
import os
import re
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.ndimage import zoom

from sldg_mpi.case.examples import example_paths
from tests import launch
from tests.netcdf.forms import END, flow
from tests.pictures import colour_levels, coloured_areas
from tests.solving import solve
from tools.lib.report import DOCS
from tools.showcase.entries import THEMES
from tools.showcase.page import page
from tools.showcase.pictures import MOST_BYTES, README, readme_case

PICTURES = DOCS / "pictures"


def gallery(*words, cwd):
    return launch.python(["-m", "tools.showcase"], *words, "--docs", "docs", cwd=cwd)


def distance(first, second):
    """The mean difference of two pictures of a field, over the range of its colours.

    Only the fields are compared, since the margins depend on Matplotlib's version.
    """
    fields = (coloured_areas(colour_levels(path))[0] for path in (first, second))
    a, b = (zoom(field, 200 / np.array(field.shape), order=0) for field in fields)
    return np.nanmean(abs(a - b))


def test_every_example_has_one_entry_and_a_small_picture():
    names = sorted(example_paths())
    assert sorted(entry.name for entries in THEMES.values() for entry in entries) == names
    assert sorted(path.stem for path in (PICTURES / "gallery").iterdir()) == names
    for name in names:
        assert (PICTURES / "gallery" / f"{name}.png").stat().st_size <= MOST_BYTES


def test_the_page_is_what_the_script_writes():
    text = (DOCS / "gallery.md").read_text(encoding="utf-8")
    assert text == page(), "Edit tools/showcase, and run tools/gallery wave_1d."
    shown = re.findall(r'<img src="(.*?)"', text)
    assert len(shown) == len(example_paths()) and all((DOCS / path).exists() for path in shown)


def test_the_readmes_commands_give_its_picture(tmp_path):
    name, case = readme_case()
    (tmp_path / name).write_text(case)
    text = README.read_text(encoding="utf-8")
    (commands,) = re.findall(r"^```sh\n(sldg-mpi .*?)^```", text, re.M | re.S)
    env = {"PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])}
    job = launch.run(["bash", "-ec", commands], cwd=tmp_path, env=env, timeout=240)
    assert job.returncode == 0, job.stderr
    drawn = tmp_path / job.stdout.splitlines()[-1]
    assert json.loads(drawn.with_name("summary.json").read_text())["warnings"] == []
    (shown,) = re.findall(r'<img src="(.*?)"', text)
    assert distance(drawn, README.parent / shown) < 0.03, "Run tools/gallery readme."


@pytest.mark.slow
def test_the_script_runs_draws_and_reuses(tmp_path):
    folder = tmp_path / "output" / "gallery" / "inflow_2d"
    picture = tmp_path / "docs" / "pictures" / "gallery" / "inflow_2d.png"
    # A finished run of another case must not be taken for the example.
    assert launch.solver("inflow_2d", "--set", "time.end=0.5", "--output", folder).returncode == 0
    job = gallery("inflow_2d", "--reuse", cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["time"] == 7
    assert distance(picture, PICTURES / "gallery" / "inflow_2d.png") < 0.03
    assert (tmp_path / "docs" / "gallery.md").read_text(encoding="utf-8") == page()

    picture.unlink()
    (folder / "summary.json").write_text(json.dumps(summary | {"warnings": ["Kept."]}))
    job = gallery("inflow_2d", "--reuse", cwd=tmp_path)
    assert job.returncode == 1 and "WARNING from inflow_2d: Kept." in job.stdout
    assert picture.exists()
    assert gallery("inflow_2d", cwd=tmp_path).returncode == 0


def test_the_script_refuses_an_unknown_name(tmp_path):
    job = gallery("wave", cwd=tmp_path)
    assert job.returncode == 2 and "there is no example 'wave'" in job.stderr
    assert not list(tmp_path.iterdir())


def test_meander_carries_its_patch_along_trajectories():
    start = np.random.default_rng(0).normal([[-9e3], [3e3]], 3e3, (2, 200))
    paths = solve_ivp(
        lambda t, at: np.ravel(flow(*at.reshape(2, -1), t)), (0, END), start.ravel(), rtol=1e-9
    )
    carried = np.exp(-((start[0] + 9e3) ** 2 + (start[1] - 3e3) ** 2) / (2 * 3e3**2))
    assert abs(solve("meander").at(*paths.y[:, -1].reshape(2, -1)) - carried).max() < 0.01
