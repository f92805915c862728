"""The text of docs/gallery.md."""

from sldg_mpi import Case
from tools.showcase.entries import THEMES, Entry

_HEAD = """\
# Gallery

Every shipped example, with the two commands that give its picture. `sldg-mpi example NAME` prints
the case, to read or to copy. Most run in seconds on one core, and a few take a minute or so.

The last column says what a test or `tools/verify` holds the example to, and its links lead to the
measured figures. Some tests take a coarser mesh or a shorter run. Each linear example is also run
with [automatic steps beside fixed ones](verification.md#automatic-steps). "The paper" is that of
Ding, Cai, Guo and Qiu.

"""
_FOOT = """
## Redrawing this page

`tools/gallery [NAMES]` runs the examples as shipped, draws each with its command, scales the
picture down, and writes this page from `tools/showcase/entries.py`. The name `readme` does the same
for the README's case. It exits with 1 if a run gives a warning.

| Option | Meaning |
|---|---|
| `--output DIR` | Holds a folder for each run. Default: `output/gallery` |
| `--reuse` | Does not repeat a run that has finished there with the same case |
| `--docs DIR` | Writes the page and its pictures there, in place of `docs` |
"""


def _row(entry: Entry) -> str:
    name, title = entry.name, Case.from_file(entry.name).title
    picture = f'<img src="pictures/gallery/{name}.png" width="300" alt="{title}">'
    draw = f"sldg-mpi plot output/{name} {entry.options}".strip()
    about = f"**{title}.** {entry.shows}<br><br>`sldg-mpi {name}`<br>`{draw}`"
    return f"| {picture} | {about} | {entry.checked} |\n"


def page() -> str:
    links = (f"[{theme}](#{theme.lower().replace(',', '').replace(' ', '-')})" for theme in THEMES)
    tables = (
        f"\n## {theme}\n\n| Picture | Example | Checked against |\n|---|---|---|\n"
        + "".join(map(_row, entries))
        for theme, entries in THEMES.items()
    )
    return _HEAD + " ·\n".join(links) + "\n" + "".join(tables) + _FOOT
