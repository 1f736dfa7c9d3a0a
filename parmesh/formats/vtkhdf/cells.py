"""The cells of an unstructured grid: their types, their nodes, and the faces of polyhedra."""

from functools import partial
from typing import Any

import numpy as np

from parmesh.arrays import Array, index_type, take
from parmesh.formats.hdf5.sink import Sink
from parmesh.formats.vtkhdf.tables import Run, Table, write_small
from parmesh.mesh.blocks import distinct_nodes, map_nodes
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.poly import Polygons, Polyhedra
from parmesh.mesh.vtk_cells import VTK_TYPES, vtk_columns
from parmesh.parallel.ranges import Ranges

# The first version of the format that has polyhedra, and what they add to a series of steps.
POLYHEDRA_VERSION = (2, 5)
POLYHEDRA_STEPS = ("FaceConnectivityOffsets", "FaceOffsetsOffsets", "PolyhedronToFaceIdOffsets")


def write_cells(sink: Sink, mesh: Mesh, runs: dict[str, Run]) -> None:
    """Write the cells in global order. Collective: each rank passes its subdomain."""
    comm, cells = mesh._comm, mesh.cells
    node_ids = mesh.nodes.global_ids.astype(index_type(mesh.nodes.total))

    def share(kind: str) -> Any:
        return runs[kind].share(map_nodes(cells.blocks[kind], partial(take, node_ids)))

    # VTK lists the nodes of a polyhedron once, as it does a polygon's, and its faces elsewhere.
    listed: dict[str, Polygons] = {kind: share(kind) for kind in runs if CELL_TYPES[kind].is_poly}
    if isinstance(polyhedra := listed.get("POLYHEDRON"), Polyhedra):
        _write_faces(sink, mesh, runs["POLYHEDRON"], polyhedra)
        listed["POLYHEDRON"] = distinct_nodes(polyhedra)
    del polyhedra
    entries = {kind: Ranges.of_counts(comm, len(block.nodes)) for kind, block in listed.items()}
    size = sum(total * CELL_TYPES[kind].nodes for kind, total in cells.totals.items())
    size += sum(ranges.total for ranges in entries.values())
    write_small(sink, "NumberOfCells", [cells.total])
    write_small(sink, "NumberOfConnectivityIds", [size])
    integer = index_type(max(size, mesh.nodes.total))
    types = Table(sink, "Types", np.uint8, cells.total)
    offsets = Table(sink, "Offsets", integer, cells.total + 1)
    connectivity = Table(sink, "Connectivity", integer, size)
    start = 0
    for kind, run in runs.items():
        ranges, width = run.ranges, CELL_TYPES[kind].nodes
        types.put(run.first, ranges, np.full(ranges.count, VTK_TYPES[kind][0], np.uint8))
        if kind in listed:
            _put_offsets(
                offsets, run.first, ranges, listed[kind].offsets, start + entries[kind].start
            )
            connectivity.put(start, entries[kind], listed[kind].nodes)
            start += entries[kind].total
            continue
        places = np.arange(ranges.start, ranges.stop, dtype=integer)
        offsets.put(run.first, ranges, start + places * width)
        in_vtk_order = partial(np.take, indices=vtk_columns(kind), axis=1)
        connectivity.put(start, ranges, share(kind), in_vtk_order)
        start += ranges.total * width
    offsets.put_small(cells.total, np.array([size]))


def _put_offsets(table: Table, at: int, ranges: Ranges, offsets: Array, first: int) -> None:
    """Write where this rank's rows start, given their offsets from its `first` entry."""
    table.put(at, ranges, offsets[:-1], lambda piece: piece + np.int64(first))


def _write_faces(sink: Sink, mesh: Mesh, run: Run, block: Polyhedra) -> None:
    """Write the faces of the polyhedra, which are a mesh's last cells, each rank its range."""
    comm, total = mesh._comm, mesh.cells.total
    faces = Ranges.of_counts(comm, int(block.offsets[-1]))
    entries = Ranges.of_counts(comm, len(block.nodes))
    write_small(sink, "NumberOfFaces", [faces.total])
    write_small(sink, "NumberOfPolyhedronToFaceIds", [faces.total])
    write_small(sink, "NumberOfFaceConnectivityIds", [entries.total])
    integer = index_type(max(entries.total, mesh.nodes.total))

    of_cells = Table(sink, "PolyhedronOffsets", integer, total + 1)
    others = Ranges.even(comm, run.first)
    of_cells.put(0, others, np.broadcast_to(0, others.count))
    _put_offsets(of_cells, run.first, run.ranges, block.offsets, faces.start)
    of_cells.put_small(total, np.array([faces.total]))
    numbers = np.arange(faces.start, faces.stop, dtype=integer)
    Table(sink, "PolyhedronToFaces", integer, faces.total).put(0, faces, numbers)

    of_faces = Table(sink, "FaceOffsets", integer, faces.total + 1)
    _put_offsets(of_faces, 0, faces, block.face_offsets, entries.start)
    of_faces.put_small(faces.total, np.array([entries.total]))
    Table(sink, "FaceConnectivity", integer, entries.total).put(0, entries, block.nodes)
