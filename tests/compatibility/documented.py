"""Uses every Python name, argument, flag, variable and case key in the manual of release 0.1.0.

    python documented.py [PART ...]

It runs in a temporary folder, against whichever sldg_mpi Python finds, and passes on 0.1.0 itself.
It stands for the scripts that users have written, so mend the solver, never the script.
"""

import csv
import json
import logging
import math
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import xarray
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from sldg_mpi import Case, InputError, RunError, Simulation, Snapshot
from sldg_mpi.output.plots.draw import draw_contours, draw_cuts, draw_field, draw_surface
from sldg_mpi.output.snapshot import snapshot_paths

PHASES = {"trace", "gather", "remap", "assemble", "solve", "limit", "measure", "output"}
RAMP = """
title = "A ramp that drifts"

[parameters]
speed = 1

[mesh]
lower = [0, -1]
upper = [2, 0.5]
cells = [4, 3]

[equation]
velocity = ["speed", 0.5]
diffusivity = 0.01
exact = "1 + 2*(x - speed*t) - 3*(y - t/2)"

[boundary]
x = { type = "dirichlet", value = "1 + 2*(x - speed*t) - 3*(y - t/2)" }
y = { type = "dirichlet", value = "1 + 2*(x - speed*t) - 3*(y - t/2)" }

[time]
end = 0.5
dt = 0.125

[output]
interval = 0.25
probes = [[1, 0]]
"""


def ramp(x, y, t):
    return 1 + 2 * (x - t) - 3 * (y - t / 2)


def line(**tables):
    """A periodic interval that holds a constant, with some tables replaced."""
    mesh = {"lower": [0], "upper": [1], "cells": [8]}
    return {"mesh": mesh, "equation": {"initial": 1}, "time": {"end": 1, "dt": 0.25}, **tables}


def run(tables):
    with Simulation(Case.from_dict(tables)) as simulation:
        return simulation.run(tempfile.mkdtemp(dir="."))


def raises(kind, function, *arguments):
    try:
        function(*arguments)
    except kind:
        return True
    return False


def command(words, status=0, **variables):
    """What `sldg-mpi WORDS` prints, on both streams."""
    job = subprocess.run(
        [sys.executable, "-m", "sldg_mpi", *words.split()],
        env=os.environ | variables,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert job.returncode == status, f"{words}\n{job.stdout}{job.stderr}"
    return job.stdout + job.stderr


def python_case():
    case = Case.from_file(path="ramp.toml", overrides=["parameters.speed=2"])
    assert (case.name, case.title, list(case.warnings)) == ("ramp", "A ramp that drifts", [])
    assert "speed = 2" in case.toml
    assert "speed = 3" in case.with_overrides(overrides=["parameters.speed=3"]).toml
    assert Case.from_file("wave_1d").name == "wave_1d"
    assert raises(InputError, Case.from_dict, line(mesh={"cels": 4}))
    case.with_overrides(
        [
            "mesh.cells=[40,40]",
            "time.cfl=2",
            "time.dt=dx/2",
            "equation.velocity[0]=-speed*y",
            "boundary.x={type=dirichlet,value=sin(t)}",
        ]
    )

    square = {"lower": (0, 0), "upper": np.ones(2), "cells": [np.int64(4), 4]}
    for velocity in (lambda x, y, t: (1, 0 * x), ["1", lambda x, y, t: 0]):
        equation = {
            "velocity": velocity,
            "initial": lambda x, y, t: 2 + 0 * x,
            "point_sources": [{"position": [0.3, 0.6], "rate": lambda t: 2 * t}],
        }
        tables = line(mesh=square, equation=equation, output={"directory": Path("unused")})
        assert "<Python function>" in Case.from_dict(tables).toml
        assert_allclose(run(tables)["tracers"]["u"]["mass"], 3)
    assert_allclose(run(line(equation={"initial": lambda x, t: x}))["tracers"]["u"]["mass"], 0.5)


def python_simulation():
    from mpi4py import MPI

    simulation = Simulation(case=Case.from_file("ramp.toml"), comm=MPI.COMM_WORLD.Split(0))
    simulation.advance(time=0.125)
    assert simulation.time == 0.125
    assert simulation.run(directory="out", max_walltime=1e-9)["status"] == "stopped"
    simulation.close()
    for options in ({"resume": True}, {"overwrite": True}):
        with Simulation(Case.from_file("ramp.toml")) as simulation:
            assert simulation.run("out", **options)["status"] == "finished"
    with Simulation(Case.from_dict(line(output={"directory": "chosen"}))) as simulation:
        simulation.run()
    assert Path("chosen/summary.json").exists()

    records = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = records.append
    logging.getLogger("sldg_mpi").addHandler(handler)
    assert run(line(equation={"initial": "sin(200*x)"}))["warnings"] and records
    logging.getLogger("sldg_mpi").removeHandler(handler)

    equation = {"initial": "sin(2*pi*x)", "diffusivity": "2 + cos(2*pi*x)"}
    hopeless = line(equation=equation, solver={"options": "-ksp_max_it 1 -pc_type none"})
    assert raises(RunError, run, hopeless)


def results():
    with Simulation(Case.from_file("ramp.toml")) as simulation:
        summary = simulation.run("out")
    paths = snapshot_paths("out")
    assert [path.name for path in paths] == [f"snapshot_00000{n}.h5" for n in range(3)]
    assert Path("out/solution.xdmf").exists()

    last = Snapshot.open(paths[-1])
    assert (last.time, last.step, last.title) == (0.5, 4, "A ramp that drifts")
    assert (list(last.tracers), last.path, last.basis.degree) == (["u"], paths[-1], 2)
    assert "[mesh]" in last.case and not any(last.periodic)
    assert_allclose(
        [last.mesh.lower, last.mesh.upper, last.mesh.cells], [[0, -1], [2, 0.5], [4, 3]]
    )
    x, y = np.array([0.25, 0.75, 1.25, 1.75]), np.array([[-0.75], [-0.25], [0.25]])
    for values in (
        last.evaluate(x, y),
        last.evaluate(x=x, y=y, tracer="u"),
        last.means(tracer="u"),
        last.coefficients(tracer="u")[..., 0],
        xarray.load_dataset(paths[-1], engine="netcdf4")["u"].transpose("y", "x"),
    ):
        assert_allclose(values, ramp(x, y, 0.5), atol=1e-3)
    slopes = np.array([2, -3]) * 0.25 / math.sqrt(3)
    assert_allclose(last.coefficients()[1, 1, 1:], [*slopes, 0, 0, 0], atol=1e-3)
    assert raises(InputError, last.evaluate, 3, 0)
    assert raises(InputError, Snapshot.open, "ramp.toml")

    figure = Figure()
    draw_field(figure.add_subplot(2, 2, 1), last, limits=(0, 1))
    draw_contours(figure.add_subplot(2, 2, 2), last)
    draw_surface(figure.add_subplot(2, 2, 3, projection="3d"), last)
    draw_cuts(axes := figure.add_subplot(2, 2, 4), last, [("x", 1.0)], label="mine")
    assert axes.lines[0].get_label() == "mine"

    modes = xarray.load_dataset(paths[-1], engine="netcdf4", group="coefficients")
    assert modes["u"].dims == ("y", "x", "mode")
    with h5py.File(paths[-1]) as file:
        assert {"time", "x", "y", "mode", "u", "coefficients"} <= set(file)
        assert {"step", "case", "title", "tracers", "degree", "progress"} <= set(file.attrs)
        assert {"format_version", "lower", "upper", "periodic"} <= set(file.attrs)
        bits = file["coefficients/u"][()].ravel().view(np.uint64).tolist()
        checksum = sum((2 * i + 1) * word for i, word in enumerate(bits)) % 2**64
        assert int(file["coefficients/u"].attrs["checksum"]) == checksum

    rows = list(csv.DictReader(Path("out/history.csv").read_text().splitlines()))
    assert len(rows) == 5 and {"step", "time", "dt", "gmres_iterations"} <= set(rows[0])
    for name in ("mass", "l2", "min", "max", "probe_0", "added", "decayed", "boundary"):
        assert f"u_{name}" in rows[0]

    assert summary == json.loads(Path("out/summary.json").read_text())
    assert [summary[key] for key in ("time", "steps", "dt", "ranks")] == [0.5, 4, 0.125, 1]
    assert {"status", "split_steps", "parallel_io", "warnings"} <= set(summary)
    assert {"setup", "stepping", "output"} <= set(summary["seconds"])
    assert set(summary["phase_seconds"]) >= PHASES
    assert {"solves", "iterations"} <= set(summary["gmres"])
    tracer = summary["tracers"]["u"]
    assert {"mass_initial", "mass", "min", "max"} <= set(tracer)
    assert {"held", "added", "decayed", "boundary", "residual"} <= set(tracer["budget"])
    assert {"l1", "l2", "linf"} <= set(tracer["error"])


def case_keys():
    own = {
        "diffusivity": ["0.01*(1 + x)", 0.02],
        "decay": 0.1,
        "source": "x*y*t",
        "point_sources": [{"position": [0.3, 0.6], "rate": "where(t < 2, 1, 0)"}],
        "initial": 1,
        "exact": 1,
    }
    everything = {
        "title": "Every key",
        "parameters": {"step": "half*dx + 0*dy", "half": 0.5},
        "mesh": {"lower": [0, 0], "upper": [1, 1], "cells": [4.0, "4"]},
        "equation": {"velocity": ["y", 0], **own},
        "tracers": {"salt": {}, "dye": own},
        "boundary": {
            "left": {"type": "dirichlet", "value": {"salt": "1 + t", "dye": 1}},
            "right": {"type": "outflow", "value": {"salt": 1}},
            "bottom": "wall",
            "top": {"type": "neumann", "value": 0},
        },
        "time": {"start": 1, "end": 1.25, "dt": "step"},
        "solver": {"rtol": 1e-8, "options": "-ksp_gmres_restart 40", "cache_megabytes": 1},
        "output": {
            "directory": "out",
            "interval": 0.125,
            "probes": [[0.5, 0.5]],
            "checkpoint_interval": 0,
            "checkpoints_kept": 1,
        },
    }
    assert list(run(everything)["tracers"]) == ["salt", "dye"]

    for kind in ("periodic", "zero", "wall", "outflow"):
        run(line(boundary={"x": kind}, output={"probes": [0.5]}))
        Case.from_dict({**everything, "boundary": {"y": kind}})
    choices = {
        "integrator": ["be", "dirk2", "dirk3", "dirk4", "sdirk4"],
        "upstream": ["curved", "straight"],
        "fit": ["weighted", "uniform"],
        "limiter": ["none", "positive"],
    }
    wave = {"velocity": 1, "diffusivity": 0.01, "exact": "2 + exp(-0.04*pi^2*t)*sin(2*pi*(x - t))"}
    for key, values in choices.items():
        for value in values:
            summary = run(line(equation=wave, method={key: value}, time={"end": 1, "cfl": 1}))
            assert summary["steps"] == 8 and summary["tracers"]["u"]["error"]["l2"] < 0.02
    for degree in range(7):
        Case.from_dict(line(method={"degree": degree}))
    Case.from_dict(line(METHOD={"Fit": "Uniform"}))


def expressions():
    expected = {
        "-2^2 + 2**3^2": 508,
        "+7 % -4 * 3 / 2 - 1": -2.5,
        "(1 < 2 <= 2) + (3 > 2 >= 3) + (1 == 1) + (1 != 1)": 2,
        "not 0 and 0 or 5": 1,
        "pi + e + dx": math.pi + math.e + 0.125,
        "1d-3 + .5 + 1.": 1.501,
        "np.sin(math.pi/2) + SIN(0)": 1,
        "\u22122\u00d7\u03c0\u00f74 + 3\u00b2 + (1\u22642)\u00b7(2\u22651)": 10 - math.pi / 2,
        "abs(-2) + absolute(-3) + fabs(-4) + sign(-5)": 8,
        "min(3, 1, 2) + max(3, 5, 4) + minimum(1, 2) + maximum(1, 2)": 9,
        "power(2, 3) + pow(3, 2) + mod(7, 4) + hypot(3, 4)": 25,
        "logical_and(1, 0) + logical_or(1, 0) + logical_not(0)": 2,
        "where(x > 2, sqrt(x - 2), 7)": 7,
        "erfcx(0.3)": math.exp(0.09) * math.erfc(0.3),
        "atan2(1, 2) + arctan2(1, 2)": 2 * math.atan(0.5),
    }
    for name in ("asin", "acos", "atan"):
        expected[f"{name}(0.3) + arc{name[1:]}(0.3)"] = 2 * getattr(math, name)(0.3)
    for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt"):
        expected[f"{name}(0.3)"] = getattr(math, name)(0.3)
    for name in ("floor", "ceil", "erf", "erfc"):
        expected[f"{name}(1.3)"] = getattr(math, name)(1.3)
    tracers = {f"c{number}": {"initial": text} for number, text in enumerate(expected)}
    masses = [tracer["mass_initial"] for tracer in run(line(tracers=tracers))["tracers"].values()]
    assert_allclose(masses, list(expected.values()), rtol=1e-12)


def gridded_data():
    def variable(value, units):
        layers = np.full((2, 3, 3), float(value))
        return ("depth", "lat", "lon"), layers * [[[1]], [[9]]], {"units": units}

    xarray.Dataset(
        {
            "u": variable(10, "cm/s"),
            "v": variable(0, "m s-1"),
            "kh": variable(1, "m2 s-1"),
            "dye": variable(2, "mg m-3"),
            "rate": variable(864, "mg m-3 day-1"),
        },
        {
            "depth": ("depth", [0, 5], {"units": "m"}),
            "lat": ("lat", [49, 50, 51], {"units": "degrees_north"}),
            "lon": ("lon", [9, 10, 11], {"units": "degrees_east"}),
        },
    ).to_netcdf("sea.nc")
    surface = {"file": "sea.nc", "select": {"depth": 0}}
    equation = {
        "velocity": {**surface, "variables": ["u", "v"]},
        "diffusivity": {**surface, "variable": "kh"},
        "initial": {**surface, "variable": "dye"},
        "source": {**surface, "variable": "rate"},
        "exact": "2 + t/100",
    }
    mesh = {"lower": [0, 0], "upper": [100, 100], "cells": [4, 4], "origin": [10, 50]}
    tables = {"mesh": mesh, "equation": equation, "time": {"end": 100, "dt": 50}}
    with Simulation(Case.from_dict(tables)) as simulation:
        assert simulation.run("first")["tracers"]["u"]["error"]["linf"] < 1e-8

    equation["velocity"]["file"] = ["sea.nc", "sea.nc"]
    equation["initial"] = {"file": "first/snapshot_000001.h5", "variable": "u"}
    tables["time"] = {"start": 100, "end": 200, "dt": 50}
    assert run(tables)["tracers"]["u"]["error"]["linf"] < 1e-8


def running():
    assert "PETSc" in command("--version")
    stop = "ramp.toml --output out --set method.degree=2 --set time.end=1 --max-walltime 0.001"
    assert "\x1b[" in command(stop, status=75, SLDG_MPI_PROGRESS="bar")
    assert Path("out/checkpoint_000000001.h5").exists()
    assert "Traceback" in command("ramp.toml --output out --debug", status=2)
    printed = command(
        "ramp.toml --output out --resume --max-walltime 01:00:00 -- -log_view -options_left",
        SLDG_MPI_PROGRESS="lines",
        OMP_NUM_THREADS="1",
        HDF5_USE_FILE_LOCKING="FALSE",
    )
    assert "\x1b[" not in printed
    assert {"setup:", "stepping:"} | (PHASES - {"limit"}) <= set(printed.split())
    assert command("ramp.toml --output out --overwrite --quiet --max-walltime 1-12:00:00") == ""

    command("ramp.toml -- -ksp_max_it 1 -pc_type none -ksp_converged_reason", status=1)
    summary = json.loads(Path("output/ramp/summary.json").read_text())
    assert summary["status"] == "failed" and summary["message"]


def studying():
    for name in ("", "check", "converge", "plot", "example", "doctor"):
        assert "--debug" in command(f"{name} --help")
    assert "wave_2d" in command("example")
    Path("copy.toml").write_text(command("example wave_2d"))
    assert "1024 x 1024" in command("check copy.toml --ranks 64 --set mesh.cells=[1024,1024]")

    command("converge variable_1d --cells 10 20 --reference-cells 50 --json a.json --plot a.png")
    command("converge variable_1d --cfl 8 4 --reference-cfl 1 --json b.json")
    for name in ("a.json", "b.json"):
        study = json.loads(Path(name).read_text())
        assert {"varied", "against"} <= set(study) and len(study["rows"]) == 2
        assert {"tracer", "cells", "cfl", "dt", "steps", "error", "order"} <= set(study["rows"][1])
    assert Path("a.png").exists()


def plotting():
    command("ramp.toml --output out")
    for words, written in {
        "out": "out/field.png",
        "out --kind animation": "out/animation.gif",
        "out --kind field --tracer u --limits 0 1 -o a.jpg": "a.jpg",
        "out --kind contours --time pi/12 -o a.pdf": "a.pdf",
        "out/snapshot_000001.h5 --kind surface -o a.tif": "a.tif",
        "out --kind cuts --cut x=pi/2 --cut y=0 -o a.svg": "a.svg",
        "out --kind history -o a.eps": "a.eps",
    }.items():
        assert written in command(f"plot {words}") and Path(written).exists()
    command("plot out -o a.mp4", status=0 if shutil.which("ffmpeg") else 2)


def kernel_cache():
    variables = {"SLDG_MPI_CACHE": "", "NUMBA_CACHE_DIR": ""}
    for name, inner in (
        ("XDG_CACHE_HOME", "sldg_mpi"),
        ("NUMBA_CACHE_DIR", "sldg_mpi"),
        ("SLDG_MPI_CACHE", ""),
    ):
        variables[name] = str(Path.cwd() / name)
        assert str(Path.cwd() / name / inner) in command("doctor", **variables)


PARTS = {
    part.__name__: part
    for part in (
        python_case,
        python_simulation,
        results,
        case_keys,
        expressions,
        gridded_data,
        running,
        studying,
        plotting,
        kernel_cache,
    )
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            Path("ramp.toml").write_text(RAMP)
            PARTS[name]()
            os.chdir(os.sep)
        print(name, "passed")
