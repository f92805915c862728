"""main.py MODULE...: runs each of their tuned settings, and prints a line of JSON for each."""

import json
import sys
from importlib import import_module

from channel import Channel
from nonlinear_problems import NONLINEAR
from problems import PROBLEMS

REPEATS, LONG_SECONDS = 5, 3

problems = {**PROBLEMS, **NONLINEAR, "channel": Channel()}
for solver in map(import_module, sys.argv[1:]):
    for (name, target), options in solver.TUNED.items():
        runs: list[tuple[float, float]] = []
        while len(runs) < REPEATS and sum(seconds for seconds, _ in runs) < LONG_SECONDS:
            runs.append(solver.run(problems[name], **options))
        seconds, error = min(runs)
        print(json.dumps([name, target, seconds, error]), flush=True)
