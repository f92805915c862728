"""The templates in jobs/, submitted with the real sbatch."""

import csv
import json
import math
import sys

import numpy as np
import pytest

from sldg_mpi import Snapshot
from tests.jobs.cluster import LAUNCHERS, private_slurm, wait_until
from tests.launch import ROOT, python

pytestmark = pytest.mark.slurm

JOBS = ROOT / "jobs"
WAVE = """
[parameters]
eps = 1e-3
[mesh]
lower = [0, 0]
upper = ["2*pi", "2*pi"]
cells = [24, 20]
[equation]
velocity = [1, 1]
diffusivity = "eps"
exact = "sin(x + y - 2*t) * exp(-2*eps*t)"
[time]
dt = 0.125
end = {end}
"""


@pytest.fixture(scope="module")
def cluster():
    with private_slurm() as running:
        yield running


@pytest.fixture
def folder(cluster, tmp_path):
    """Holds `my wave.toml`. The spaces try the templates' quoting."""
    path = tmp_path / "job folder"
    path.mkdir()
    (path / "my wave.toml").write_text(WAVE.format(end=1))
    yield path
    cluster.clear()
    print(logs(path))


def logs(folder):
    return "".join(path.read_text() for path in sorted(folder.glob("*.out")))


def summary(results):
    return json.loads((results / "summary.json").read_text())


def steps(results):
    if not (results / "history.csv").exists():
        return []
    with (results / "history.csv").open() as file:
        return [int(row["step"]) for row in csv.DictReader(file)]


def assert_is_the_wave(results, end, eps=1e-3):
    snapshot = Snapshot.open(max(results.glob("snapshot_*.h5")))
    x, y = np.random.default_rng(1).uniform(0, 2 * np.pi, (2, 200))
    assert snapshot.time == end
    exact = np.sin(x + y - 2 * end) * math.exp(-2 * eps * end)
    np.testing.assert_allclose(snapshot.evaluate(x, y), exact, atol=0.01)


def start_endless(cluster, folder, template, launcher):
    (folder / "my wave.toml").write_text(WAVE.format(end=1e5))
    job = cluster.submit(JOBS / template, "my wave.toml", cwd=folder, launcher=launcher)
    results = folder / "output" / "my wave"
    wait_until(lambda: len(steps(results)) > 2, "the first steps")
    return job, results


def test_daemons_listen_on_loopback_only(cluster):
    sockets = [socket for daemon in cluster.daemons for socket in daemon.net_connections()]
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}


@pytest.mark.parametrize("launcher", LAUNCHERS)
@pytest.mark.parametrize(("template", "ranks"), [("one_node", 2), ("many_nodes", 4)])
def test_single_run(cluster, folder, template, ranks, launcher):
    words = [JOBS / f"{template}.sbatch", "my wave.toml", "--set", "time.end = 0.5"]
    assert cluster.wait(cluster.submit(*words, cwd=folder, launcher=launcher, ranks=ranks)) == [0]
    results = folder / "output" / "my wave"
    assert (summary(results)["ranks"], summary(results)["parallel_io"]) == (ranks, True)
    assert_is_the_wave(results, 0.5)
    assert "\r" not in logs(folder) and "\x1b" not in logs(folder)


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_time_limit_warning_gives_a_checkpoint(cluster, folder, launcher):
    job, results = start_endless(cluster, folder, "one_node.sbatch", launcher)
    cluster.command("scancel", "--batch", "--signal=USR1", job)
    assert cluster.wait(job) == [75]
    assert Snapshot.open(max(results.glob("checkpoint_*.h5"))).step == steps(results)[-1]


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_requeued_job_goes_on_from_its_checkpoint(cluster, folder, launcher):
    job, results = start_endless(cluster, folder, "requeue.sbatch", launcher)
    # The partition is closed so that the job waits while its end is brought within reach.
    cluster.command("scontrol", "update", "PartitionName=main", "State=DOWN")
    try:
        cluster.command("scancel", "--batch", "--signal=USR1", job)
        wait_until(lambda: cluster.show(job)[0]["JobState"] == "PENDING", "the requeue", 60)
        assert summary(results)["status"] == "stopped"
        first_written = (results / "snapshot_000000.h5").stat().st_mtime_ns
        last_step = steps(results)[-1] + 4
        (folder / "my wave.toml").write_text(WAVE.format(end=last_step / 8))
    finally:
        cluster.command("scontrol", "update", "PartitionName=main", "State=UP")
    assert cluster.wait(job) == [0]
    assert cluster.show(job)[0]["Restarts"] == "1"
    assert (results / "snapshot_000000.h5").stat().st_mtime_ns == first_written
    assert steps(results) == list(range(last_step + 1))
    assert_is_the_wave(results, last_step / 8)
    assert "goes back into the queue" in logs(folder)


def test_cancelled_job_is_not_requeued(cluster, folder):
    job, results = start_endless(cluster, folder, "requeue.sbatch", "srun")
    cluster.command("scancel", job)
    cluster.wait(job)
    assert Snapshot.open(max(results.glob("checkpoint_*.h5"))).step == steps(results)[-1]
    assert (cluster.show(job)[0]["JobState"], cluster.show(job)[0]["Restarts"]) == (
        "CANCELLED",
        "0",
    )


def test_sigterm_to_the_requeueing_script_alone_gives_a_checkpoint(cluster, folder):
    job, results = start_endless(cluster, folder, "requeue.sbatch", "srun")
    cluster.command("scancel", "--batch", "--signal=TERM", job)
    assert cluster.wait(job) == [75] and cluster.show(job)[0]["Restarts"] == "0"
    assert summary(results)["status"] == "stopped"


def test_bad_case_is_not_requeued(cluster, folder):
    job = cluster.submit(JOBS / "requeue.sbatch", "absent.toml", cwd=folder)
    assert cluster.wait(job) == [2]
    assert cluster.show(job)[0]["Restarts"] == "0"


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_sweep(cluster, folder, launcher):
    words = ["my wave.toml", "parameters.eps", "0.5", "1/10", "--set", "time.end=0.5"]
    job = cluster.submit(
        "--array=0-2", JOBS / "sweep.sbatch", *words, cwd=folder, launcher=launcher
    )
    assert cluster.wait(job) == [0, 0, 2]
    assert "--array=0-1" in logs(folder)
    sweep = folder / "output" / "my wave_sweep"
    assert_is_the_wave(sweep / "0_parameters.eps=0.5", 0.5, eps=0.5)
    assert_is_the_wave(sweep / "1_parameters.eps=1_10", 0.5, eps=0.1)


@pytest.mark.parametrize(("launcher", "case"), [("srun", []), ("mpiexec", ["my wave.toml"])])
def test_scaling_study(cluster, folder, launcher, case):
    sizes = {"STRONG_CELLS": 24, "WEAK_CELLS": 12}
    words = [JOBS / "scaling.sbatch", *case]
    job = cluster.submit(*words, cwd=folder, launcher=launcher, ranks=3, env=sizes)
    assert cluster.wait(job) == [0]
    study = folder / "output" / f"scaling_{job}"
    drawn = python(JOBS / "plot_scaling.py", study)
    rows = [line.split()[:2] for line in drawn.stdout.splitlines() if line.endswith("%")]
    sides = [(1, 24), (2, 24), (3, 24), (1, 12), (2, 17), (3, 21)]
    assert rows == [[str(ranks), str(side**2)] for ranks, side in sides], drawn.stderr
    assert (study / "scaling.png").exists()


def test_srun_without_pmix_is_refused_once(cluster, folder):
    words = [JOBS / "one_node.sbatch", "my wave.toml"]
    assert cluster.wait(cluster.submit(*words, cwd=folder, launcher="srun --mpi=none")) == [2]
    assert logs(folder).count("srun --mpi=pmix") == 1
    assert not (folder / "output").exists()


@pytest.mark.parametrize("prefix", ["", "srun --ntasks=1 --mpi=none"])
def test_one_rank_inside_a_larger_allocation(cluster, folder, prefix):
    line = f"{prefix} '{sys.executable}' -m sldg_mpi 'my wave.toml'"
    assert cluster.wait(cluster.submit("--wrap", line, cwd=folder, ranks=4)) == [0]
    assert summary(folder / "output" / "my wave")["ranks"] == 1
