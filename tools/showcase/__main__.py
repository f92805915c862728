"""Runs the shipped examples and the README's case, redraws them, and rewrites docs/gallery.md."""

import argparse
import sys
from pathlib import Path

from tools.lib.report import DOCS
from tools.showcase.entries import ENTRIES
from tools.showcase.page import page
from tools.showcase.pictures import draw_example, draw_readme

NAMES = ["readme", *ENTRIES]

parser = argparse.ArgumentParser(prog="tools/gallery", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help="an example or readme; default: all")
parser.add_argument(
    "--output",
    type=Path,
    default=Path("output", "gallery"),
    metavar="DIR",
    help="holds a folder for each run; default: %(default)s",
)
parser.add_argument(
    "--reuse", action="store_true", help="do not repeat a run that has finished with the same case"
)
parser.add_argument(
    "--docs", type=Path, default=DOCS, metavar="DIR", help="write here, in place of docs"
)
arguments = parser.parse_args()
if unknown := [name for name in arguments.names if name not in NAMES]:
    parser.error(f"there is no example {unknown[0]!r}; choose from {', '.join(NAMES)}")

warnings = []
for name in arguments.names or NAMES:
    print(f">>> {name}", flush=True)
    places = arguments.output / name, arguments.docs / "pictures", arguments.reuse
    found = draw_readme(*places) if name == "readme" else draw_example(name, *places)
    warnings += [f"WARNING from {name}: {warning}" for warning in found]
(arguments.docs / "gallery.md").write_text(page(), encoding="utf-8")
print("\n".join(warnings) or "No run gave a warning.")
sys.exit(int(bool(warnings)))
