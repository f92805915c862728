"""`solution.xdmf`, the index through which ParaView and VisIt read the snapshots' cell means."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from sldg_mpi.dg.mesh import AXES, Mesh
from sldg_mpi.output.files import replace_text
from sldg_mpi.output.folder import XDMF
from sldg_mpi.output.header import NODES

_FLOAT = 'NumberType="Float" Precision="8"'
_OPENING = """\
<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="2.0">
<Domain>
<Grid Name="solution" GridType="Collection" CollectionType="Temporal">
"""
_CLOSING = "</Grid>\n</Domain>\n</Xdmf>\n"


class Entry(NamedTuple):
    """A snapshot in the index."""

    file: str
    time: float
    has_nodes: bool = True
    """Those of release 0.1.0 have none, and the index then spells them out."""


def write_xdmf(folder: Path, mesh: Mesh, tracers: Sequence[str], entries: Sequence[Entry]) -> None:
    """Replaces the index at one stroke."""
    replace_text(folder / XDMF, _pieces(mesh, tracers, entries))


def _pieces(mesh: Mesh, tracers: Sequence[str], entries: Sequence[Entry]) -> Iterator[str]:
    # A slab one cell thick: VTK puts a 2D mesh in the y-z plane, and drops the cell data of a 3D
    # one with no thickness. XDMF lists sizes as z, y, x.
    missing, half = 3 - mesh.dimension, min(mesh.spacing) / 2
    cells = (1,) * missing + mesh.cells[::-1]
    nodes = " ".join(str(count + 1) for count in cells)
    thickness = _listed([-half, half]) * missing
    yield _OPENING
    for file, time, has_nodes in entries:
        # Not an origin and a spacing: ParaView takes those as z, y, x, and VisIt as x, y, z.
        yield (
            f'<Grid Name="mesh" GridType="Uniform">\n  <Time Value="{float(time)!r}"/>\n'
            f'  <Topology TopologyType="3DRectMesh" Dimensions="{nodes}"/>\n'
            '  <Geometry GeometryType="VXVYVZ">\n'
        )
        for axis, count in enumerate(mesh.cells):
            if has_nodes:
                yield _item([count + 1], "HDF", f"{file}:/{NODES}/{AXES[axis]}_node")
            else:
                yield _listed(mesh.coordinate(axis, np.arange(count + 1.0)).tolist())
        yield f"{thickness}  </Geometry>\n"
        for name in tracers:
            yield (
                f'  <Attribute Name={quoteattr(name)} AttributeType="Scalar" Center="Cell">\n'
                f"{_item(cells, 'HDF', f'{file}:/{name}')}  </Attribute>\n"
            )
        yield "</Grid>\n"
    yield _CLOSING


def _item(shape: Sequence[int], form: str, text: str) -> str:
    attributes = f'Dimensions="{" ".join(map(str, shape))}" {_FLOAT} Format="{form}"'
    return f"    <DataItem {attributes}>{escape(text)}</DataItem>\n"


def _listed(values: list[float]) -> str:
    return _item([len(values)], "XML", " ".join(repr(float(value)) for value in values))
