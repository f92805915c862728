"""The manual's commands, scripts and case files, run as a reader would."""

import os
import re
import sys

import pytest

from sldg_mpi import Case
from tests import launch

PAGES = [launch.ROOT / "README.md", *sorted((launch.ROOT / "docs").glob("*.md"))]
# These install software or submit jobs; tests/install and tests/jobs run them.
TESTED_ELSEWHERE = ("README.md", "install.md", "cluster.md")
QUICK = ("python.md",)


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=() if page.name in QUICK else pytest.mark.slow)
        for page in PAGES
        if page.name not in TESTED_ELSEWHERE and blocks(page, "sh|python")
    ],
    ids=lambda page: page.name,
)
def test_a_page_runs_from_top_to_bottom(page, tmp_path):
    env = {"PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])}
    for language, text in blocks(page, "sh|python|toml"):
        if language != "toml":
            command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
            job = launch.run(command, cwd=tmp_path, env=env, timeout=240)
            assert job.returncode == 0 and "error:" not in job.stderr, f"{text}\n{job.stderr}"
        elif name := re.match(r"# (\w+\.toml)\n", text):
            (tmp_path / name[1]).write_text(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_whole_cases_are_valid(page, tmp_path):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
    for _, text in blocks(page, "toml"):
        if "[mesh]" in text and not text.startswith("#"):
            (tmp_path / "case.toml").write_text(text)
            assert Case.from_file(tmp_path / "case.toml").warnings == ()
