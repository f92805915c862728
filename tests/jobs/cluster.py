"""A private SLURM of one node, which listens on loopback only."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
import pytest

from tests.launch import environment, run

LAUNCHERS = {"srun": "srun --mpi=pmix", "mpiexec": "mpiexec"}
_ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL"}
# A requeued job waits for its old credential to expire, by default for two minutes.
_CONFIGURATION = """
ClusterName=private
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket={home}/munge.socket,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
KillWait=10
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 State=UNKNOWN
PartitionName=main Nodes=localhost Default=YES State=UP
"""
# SLURM binds to the address of the machine's name, so its daemons and jobs get a name of their own.
_ON_LOCALHOST = ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "sh"]


def wait_until(condition, what, timeout=180):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"Waited {timeout} s for {what}.")
        time.sleep(0.2)
    return result


class Cluster:
    def __init__(self, home: Path):
        self.env = {
            "SLURM_CONF": home / "slurm.conf",
            "SLDG_MPI_PYTHON": sys.executable,
            "OMPI_MCA_oob_tcp_if_include": "lo",
        }
        self.daemons: list[psutil.Process] = []

    def command(self, *words, cwd=None, env=None) -> str:
        result = run(words, cwd=cwd, env=self.env | (env or {}))
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def submit(self, *words, cwd, launcher="srun", ranks=2, env=None) -> str:
        """sbatch, with the template's size cut to this node. Returns the job's id."""
        size = ["--nodes=1", f"--ntasks={ranks}", f"--ntasks-per-node={ranks}"]
        env = {"SLDG_MPI_LAUNCHER": LAUNCHERS.get(launcher, launcher), **(env or {})}
        return self.command("sbatch", "--parsable", *size, *words, cwd=cwd, env=env)

    def show(self, job: str) -> list[dict[str, str]]:
        """What SLURM knows of the job, or of each task of an array."""
        lines = self.command("scontrol", "--oneliner", "show", "job", job).splitlines()
        return [dict(word.partition("=")[::2] for word in line.split()) for line in lines]

    def wait(self, job: str) -> list[int]:
        """The exit status of the job, or of each task of an array. A signal counts from 128."""
        wait_until(lambda: {task["JobState"] for task in self.show(job)} <= _ENDED, f"job {job}")
        tasks = sorted(self.show(job), key=lambda task: int(task.get("ArrayTaskId", 0)))
        codes = (map(int, task["ExitCode"].split(":")) for task in tasks)
        return [128 + signal if signal else status for status, signal in codes]

    def clear(self) -> None:
        self.command("scancel", "--partition=main")
        wait_until(lambda: not self.command("squeue", "--noheader"), "an empty queue")


def _free_ports() -> tuple[int, int]:
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


@contextmanager
def _daemon(cluster: Cluster, home: Path, name: str, *options):
    log = home / f"{name}.log"
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin")
    assert path, f"{name} is missing. Install the packages that .ci/run names."
    with log.open("w") as stream:
        process = psutil.Popen(
            [*_ON_LOCALHOST, path, *options],
            env=environment(cluster.env),
            stdin=subprocess.DEVNULL,
            stdout=stream,
            stderr=stream,
        )
    cluster.daemons.append(process)
    try:
        yield
    finally:
        with suppress(psutil.Error):
            process.terminate()
            process.wait(20)
        with suppress(psutil.Error):
            process.kill()
        print(f"--- {name}\n{log.read_text()}")


@contextmanager
def private_slurm():
    assert os.geteuid() == 0, "SLURM's daemons need root."
    with ExitStack() as stack:
        # Not under pytest's folder: munge wants a short path that all may enter.
        home = Path(stack.enter_context(TemporaryDirectory(prefix="slurm-", dir="/tmp")))
        home.chmod(0o755)
        (home / "spool").mkdir()
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        controller_port, node_port = _free_ports()
        (home / "slurm.conf").write_text(
            _CONFIGURATION.format(home=home, controller_port=controller_port, node_port=node_port)
        )
        cluster = Cluster(home)
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = ["--foreground", f"--socket={home}/munge.socket", *files]
        stack.enter_context(_daemon(cluster, home, "munged", *munge))
        wait_until((home / "munge.socket").exists, "munged", 30)
        stack.enter_context(_daemon(cluster, home, "slurmctld", "-D"))
        stack.enter_context(_daemon(cluster, home, "slurmd", "-D", "-N", "localhost"))
        state = ["sinfo", "--noheader", "--format=%t"]
        wait_until(lambda: run(state, env=cluster.env).stdout.strip() == "idle", "the node", 60)
        stack.callback(cluster.clear)
        yield cluster
