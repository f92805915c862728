"""The body of tools/run."""

import argparse
import os
import shutil
import signal
import subprocess
import sys

import psutil

from sldg_mpi.environment.launcher import mpiexec_settings

SOLVER = [sys.executable, "-m", "sldg_mpi"]
SHOWCASE = ["swirl_shapes", "--overwrite"]
SERIAL_COMMANDS = {"check", "doctor", "example", "export", "plot", "schema"}
# More would only slow the small cases that people try first.
MOST_DEFAULT_RANKS = 4
USAGE = """usage: tools/run [-n RANKS] [ARGUMENTS]

Runs the solver under mpiexec and draws the result. With no arguments, it runs swirl_shapes.
RANKS defaults to the number of cores, up to 4. The ARGUMENTS are the solver's:
"""


def cores() -> int:
    """Physical ones, as Open MPI counts its slots, or those of a SLURM allocation."""
    if os.environ.get("SLURM_NTASKS", "").isdecimal():
        return int(os.environ["SLURM_NTASKS"])
    physical = psutil.cpu_count(logical=False) or os.cpu_count() or 1
    return min(physical, len(os.sched_getaffinity(0))) if sys.platform == "linux" else physical


def without_petsc_options(arguments: list[str]) -> list[str]:
    return arguments[: arguments.index("--")] if "--" in arguments else arguments


def take_ranks(arguments: list[str]) -> tuple[int | None, list[str]]:
    """Removes `-n 4`, `-np 4` or `-n4` from among the solver's arguments."""
    for index, word in enumerate(without_petsc_options(arguments)):
        if word.startswith("-n"):
            apart = word in ("-n", "-np")
            count = "".join(arguments[index + 1 : index + 2]) if apart else word[2:].lstrip("=")
            if not count.isdecimal() or int(count) < 1:
                print(
                    f"error: -n needs a number of ranks, 1 or more, not {count!r}.", file=sys.stderr
                )
                sys.exit(2)
            return int(count), arguments[:index] + arguments[index + 1 + apart :]
    return None, arguments


def launch(arguments: list[str], ranks: int, checkpoints: bool) -> int:
    """Runs the solver to its end, and returns its exit status."""
    environment = dict(os.environ)
    if sys.stdout.isatty():  # A rank cannot tell: mpiexec always gives it a terminal.
        environment.setdefault("SLDG_MPI_PROGRESS", "bar")
        environment.setdefault("COLUMNS", str(shutil.get_terminal_size().columns))
    if ranks == 1:
        command = [*SOLVER, *arguments]
    elif shutil.which("mpiexec"):
        command = ["mpiexec", "-n", str(ranks), *SOLVER, *arguments]
        environment = mpiexec_settings(oversubscribe=ranks > cores()) | environment
        # Open MPI's epilogue would bury the solver's message. Silencing it silences its reasons
        # for not starting too, so a trial comes first.
        trial = subprocess.run([*command[:3], "true"], env=environment, stdin=subprocess.DEVNULL)
        if trial.returncode:
            return trial.returncode
        if "--debug" not in arguments:
            environment.setdefault("OMPI_MCA_orte_execute_quiet", "1")
    else:
        print("error: No mpiexec is on PATH. Load the MPI module, or use -n 1.", file=sys.stderr)
        return 2
    return supervise(command, environment, parallel=ranks > 1, checkpoints=checkpoints)


def supervise(command: list[str], env: dict[str, str], parallel: bool, checkpoints: bool) -> int:
    # Ctrl-C would make mpiexec kill the ranks. So at a terminal it gets a process group of its
    # own, and the first request to stop reaches it as SIGUSR1, which leaves time for a checkpoint.
    shield = os.setpgrp if os.isatty(0) and parallel else None
    stdin = subprocess.DEVNULL if parallel else None
    job = subprocess.Popen(command, env=env, stdin=stdin, preexec_fn=shield)
    requests = iter([signal.SIGUSR1] if checkpoints else [])
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, lambda *_: job.send_signal(next(requests, signal.SIGTERM)))
    if not parallel:  # A lone rank gets Ctrl-C from the terminal, and must not get it twice.
        signal.signal(signal.SIGINT, lambda *_: os.isatty(0) or job.send_signal(signal.SIGINT))
    for number in (signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, lambda *_: job.terminate())
    status = job.wait()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    status = 128 - status if status < 0 else status
    if 128 < status < 160:
        print(
            f"The solver was ended by a signal: {signal.strsignal(status - 128)}.", file=sys.stderr
        )
    return status


def draw(arguments: list[str]) -> int:
    from sldg_mpi.case.case import Case
    from sldg_mpi.cli.run import add_arguments
    from sldg_mpi.output.folder import folder_for

    parser = argparse.ArgumentParser()
    add_arguments(parser)
    given, _ = parser.parse_known_args(without_petsc_options(arguments))
    case = Case.from_file(given.case, given.set)
    folder = folder_for(case.name, given.output, case.problem.output.directory)
    drawn = subprocess.run([*SOLVER, "plot", "--", str(folder)], stdout=subprocess.PIPE, text=True)
    if drawn.returncode == 0 and not given.quiet:
        print(f"The picture is {drawn.stdout.strip()}")
    return drawn.returncode


def main(words: list[str]) -> int:
    ranks, arguments = take_ranks(words)
    arguments = arguments or SHOWCASE
    if arguments[0] in ("-h", "--help"):
        print(USAGE, flush=True)
    command = arguments[0].lower()
    serial = command in SERIAL_COMMANDS or bool({"-h", "--help", "--version"} & {*arguments})
    is_run = not serial and command != "converge"
    ranks = ranks or (1 if serial else min(cores(), MOST_DEFAULT_RANKS))
    status = launch(arguments, ranks, checkpoints=is_run)
    return draw(arguments) if is_run and status == 0 else status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
