"""The tables, pictures and misses of tools/verify and tools/benchmark."""

import argparse
import re
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure

from sldg_mpi.output.plots.style import house_style

DOCS = Path(__file__).resolve().parents[2] / "docs"


class Report:
    """With a `page`, tables also replace the marked ones there, and pictures go beside it."""

    def __init__(self, folder: Path, page: Path | None = None) -> None:
        self.folder, self._page = folder, page
        self.misses: list[str] = []
        folder.mkdir(parents=True, exist_ok=True)

    def on_page(self, name: str) -> "Report":
        """For another page of the manual. Its misses count here too."""
        other = Report(self.folder, self._page and self._page.with_name(f"{name}.md"))
        other.misses = self.misses
        return other

    def check(self, passed: bool, what: str) -> str:
        """Returns a mark for a table's entry."""
        if not passed:
            self.misses.append(what)
        return "" if passed else " **miss**"

    def table(self, name: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [headings, ["---"] * len(headings), *rows]
        text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
        print(f"\n{name}\n{text}", end="", flush=True)
        (self.folder / f"{name}.md").write_text(text)
        if self._page:
            marked = rf"(<!-- table {name} -->\n)(?:\|.*\n)*"
            page, found = re.subn(marked, lambda match: match[1] + text, self._page.read_text())
            self.check(found == 1, f"{self._page.name} has no place for the table {name}")
            self._page.write_text(page)

    @contextmanager
    def figure(self, name: str, width: float, height: float) -> Iterator[Figure]:
        path = self.folder / f"{name}.png"
        with house_style():
            figure = Figure(figsize=(width, height))
            yield figure
            figure.savefig(path, dpi=80)
        if self._page:
            shutil.copy(path, self._page.parent / "pictures")


def run_parts(
    command: str, page: str, description: str, parts: Mapping[str, Callable[[Report], None]]
) -> int:
    parser = argparse.ArgumentParser(prog=command, description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--output", type=Path, default=Path("output", page), metavar="DIR")
    parser.add_argument("--update-docs", action="store_true", help=f"also rewrite docs/{page}.md")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in parts]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(parts)}")
    report = Report(arguments.output, DOCS / f"{page}.md" if arguments.update_docs else None)
    for name in arguments.parts or parts:
        print(f"\n>>> {name}", flush=True)
        began = time.perf_counter()
        parts[name](report)
        print(f"({time.perf_counter() - began:.0f} s)")
    print(f"\nTables and pictures are in {report.folder}.")
    print("\n".join(f"MISS: {miss}" for miss in report.misses) or "Nothing missed.")
    return int(bool(report.misses))
