"""If the mpiexec on PATH belongs to another MPI than mpi4py's, puts the right one in .venv/bin."""

import os
import shlex
import shutil
import sys
from pathlib import Path

from sldg_mpi.environment.inventory import try_mpiexec


def joins_ranks(mpiexec: str) -> bool:
    found, _ = try_mpiexec(mpiexec, ["mpi4py"])
    return found.get("mpi4py", {}).get("ranks") == 2


def main() -> None:
    wrapper = Path(sys.prefix) / "bin" / "mpiexec"
    default = shutil.which("mpiexec")
    # Fedora keeps MPI off the PATH, and only tools/setup has added it.
    if default and joins_ranks(default) and not default.startswith("/usr/lib64/"):
        return
    names = ("mpiexec", "mpiexec.openmpi", "mpiexec.mpich")
    others = (shutil.which(name, path=folder) for folder in os.get_exec_path() for name in names)
    right = next(filter(joins_ranks, filter(None, others)), None)
    if right is None:
        print("setup: No mpiexec here could start two ranks. `tools/run -n 1 doctor` says why.")
    elif right != str(wrapper):
        print(f"setup: The launcher for this MPI is {right}; {wrapper} calls it.")
        wrapper.unlink(missing_ok=True)
        wrapper.write_text(f'#!/bin/sh\nexec {shlex.quote(right)} "$@"\n')
        wrapper.chmod(0o755)


if __name__ == "__main__":
    main()
