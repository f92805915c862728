"""The tour of the Python interface, through a real Jupyter kernel."""

import base64
import json
import re
import sys

import nbformat
import numpy as np
import pytest

from tests import launch, pictures

TOUR = launch.ROOT / "docs" / "tour.ipynb"
EXECUTE = """
import sys, nbclient, nbformat
notebook = nbformat.read(sys.argv[1], as_version=4)
nbclient.execute(notebook, kernel_name="tour", timeout=200)
nbformat.write(notebook, sys.argv[2])
"""


def test_the_tour_is_stored_clean_and_its_links_lead_somewhere():
    notebook = nbformat.read(TOUR, as_version=4)
    nbformat.validate(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    for cell in notebook.cells:
        assert not cell.get("outputs") and not cell.get("execution_count") and not cell.metadata
        for link in re.findall(r"\]\(([^)#]+)", cell.source) * (cell.cell_type == "markdown"):
            assert (TOUR.parent / link).exists()


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_the_tour_runs_and_shows_its_figures(tmp_path):
    # A kernel of its own, since the user's "python3" may be another Python.
    kernel, work = tmp_path / "kernels" / "tour", tmp_path / "work"
    kernel.mkdir(parents=True)
    work.mkdir()
    start = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": start, "display_name": "tour", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    env = dict.fromkeys(("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"), tmp_path)
    executed = tmp_path / "executed.ipynb"
    job = launch.python(
        ["-c", EXECUTE], TOUR, executed, cwd=work, env=env | {"MPLBACKEND": None}, timeout=240
    )
    assert job.returncode == 0, job.stderr
    assert not list(work.iterdir())

    cells = [cell for cell in nbformat.read(executed, as_version=4).cells if "outputs" in cell]
    for cell in cells:
        assert [output.text for output in cell.outputs if output.get("name") == "stderr"] == []
        shown = [output.data for output in cell.outputs if "image/png" in output.get("data", {})]
        assert len(shown) == cell.source.count("plt.subplots"), cell.source
        if "draw_field(" in cell.source:
            (tmp_path / "shown.png").write_bytes(base64.b64decode(shown[0]["image/png"]))
            assert np.isfinite(pictures.colour_levels(tmp_path / "shown.png")).mean() > 0.3
