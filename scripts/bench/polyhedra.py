"""A million polyhedra beside tetrahedra on the same nodes, with as many connectivity entries.

As a program, it makes one of the two meshes: python polyhedra.py polyhedra|tetrahedra FILE [SIDE]
"""

import subprocess
import sys

SIDE = 100


def make(kind, path, side=SIDE):
    """A block of cubes. Each is six tetrahedra, or one polyhedron with six faces: 24 entries."""
    import medcoupling as mc
    from meshes import HEXAHEDRON, TETRAHEDRA, grid

    grid((int(side),) * 3, HEXAHEDRON if kind == "polyhedra" else TETRAHEDRA, path)
    if kind == "polyhedra":
        cells = mc.ReadMeshFromFile(path)
        cells.convertAllToPoly()
        mc.WriteUMesh(path, cells, True)


def polyhedra(bench, table, row):
    """The section of the benchmark."""
    runs = {}
    for kind in ("tetrahedra", "polyhedra"):
        path = bench.folder / f"block-{kind}.med"
        if not path.exists():
            unfinished = path.with_name("unfinished.med")
            subprocess.run([sys.executable, __file__, kind, unfinished], check=True)
            unfinished.rename(path)
        runs[kind] = bench.read(2, path)
    columns = "Time", "Peak per rank", "Time / tetrahedra", "Peak / tetrahedra"
    table("Polyhedra", "Cells", *columns)
    for kind, run in runs.items():
        cells = f"{sum(run['cells'].values()):,} {kind}"
        ratios = (f"{run[key] / runs['tetrahedra'][key]:.2f}" for key in ("seconds", "peak"))
        row(cells, f"{run['seconds']:.2f} s", f"{run['peak'] / 1e6:,.0f} MB", *ratios)


if __name__ == "__main__":
    make(*sys.argv[1:])
