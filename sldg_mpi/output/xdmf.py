"""`solution.xdmf`, the index through which ParaView and VisIt read the snapshots' cell means."""

from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from sldg_mpi.dg.mesh import Mesh

_FLOAT = 'NumberType="Float" Precision="8"'
_OPENING = """\
<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="2.0">
<Domain>
<Grid Name="solution" GridType="Collection" CollectionType="Temporal">
"""
_CLOSING = "</Grid>\n</Domain>\n</Xdmf>\n"


def write_xdmf(
    folder: Path, mesh: Mesh, tracers: Sequence[str], snapshots: Sequence[tuple[str, float]]
) -> None:
    """Replace the index at one stroke. `snapshots` has each one's file name and time."""
    # A slab one cell thick: VTK puts a 2DCoRectMesh in the y-z plane, and drops the cell data of a
    # 3D one with no thickness. XDMF lists axes as z, y, x.
    missing = 3 - mesh.dimension
    cells = (1,) * missing + mesh.cells[::-1]
    spacing = (min(mesh.spacing),) * missing + mesh.spacing[::-1]
    origin = (-spacing[0] / 2,) * missing + mesh.lower[::-1]
    nodes = " ".join(str(count + 1) for count in cells)
    geometry = (
        f'  <Topology TopologyType="3DCoRectMesh" Dimensions="{nodes}"/>\n'
        f'  <Geometry GeometryType="ORIGIN_DXDYDZ">\n{_triple(origin)}{_triple(spacing)}'
        "  </Geometry>\n"
    )
    item = f'<DataItem Dimensions="{" ".join(map(str, cells))}" {_FLOAT} Format="HDF">'
    attributes = [
        (
            f'  <Attribute Name={quoteattr(name)} AttributeType="Scalar" Center="Cell">{item}',
            f":/{escape(name)}</DataItem></Attribute>\n",
        )
        for name in tracers
    ]
    temporary = folder / ".writing-xdmf.tmp"
    try:
        with temporary.open("w", encoding="utf-8") as index:
            index.write(_OPENING)
            for file, time in snapshots:
                source = escape(file)
                fields = "".join([before + source + after for before, after in attributes])
                index.write(
                    f'<Grid Name="mesh" GridType="Uniform">\n  <Time Value="{float(time)!r}"/>\n'
                    f"{geometry}{fields}</Grid>\n"
                )
            index.write(_CLOSING)
        temporary.replace(folder / "solution.xdmf")
    finally:
        temporary.unlink(missing_ok=True)


def _triple(values: tuple[float, ...]) -> str:
    numbers = " ".join(repr(float(value)) for value in values)
    return f'    <DataItem Dimensions="3" {_FLOAT} Format="XML">{numbers}</DataItem>\n'
