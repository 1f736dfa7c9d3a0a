"""Slabs into an XDMF file, and the HDF5 file beside it that has the arrays."""

import json
import os
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import OutputError
from parmesh.formats.fitting import listed, require_finite
from parmesh.formats.hdf5.sink import Sink, open_sink
from parmesh.formats.output import whole_file
from parmesh.formats.units import lost_units
from parmesh.formats.xdmf.grids import Cells, Grid, make_grids
from parmesh.mesh.slab import Share, Slab
from parmesh.mesh.vtk_cells import vtk_columns
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges

# XDMF's name for each type, and the numbers that start such a cell in a mixed topology. Nodes are
# in VTK's order.
_TYPES = {
    "POI1": ("PolyVertex", (1, 1)),
    "SEG2": ("PolyLine", (2, 2)),
    "SEG3": ("Edge_3", (34,)),
    "TRIA3": ("Triangle", (4,)),
    "TRIA6": ("Triangle_6", (36,)),
    "QUAD4": ("Quadrilateral", (5,)),
    "QUAD8": ("Quadrilateral_8", (37,)),
    "QUAD9": ("Quadrilateral_9", (35,)),
    "TETRA4": ("Tetrahedron", (6,)),
    "TETRA10": ("Tetrahedron_10", (38,)),
    "PENTA6": ("Wedge", (8,)),
    "PENTA15": ("Wedge_15", (40,)),
    "PENTA18": ("Wedge_18", (41,)),
    "PYRAM5": ("Pyramid", (7,)),
    "PYRAM13": ("Pyramid_13", (39,)),
    "HEXA8": ("Hexahedron", (9,)),
    "HEXA20": ("Hexahedron_20", (48,)),
    "HEXA27": ("Hexahedron_27", (50,)),
}
_NOT_IN_DOLFINX = ("POI1", "QUAD8", "PENTA15", "PENTA18", "PYRAM5", "PYRAM13")

# This rank's range of some rows, and what turns a piece of them into the rows to store.
_Rows = tuple[Ranges, Array, Callable[[Array], Array]]


@dataclass(frozen=True)
class _Dataset:
    """An array of the HDF5 file: several runs of rows, one after the other."""

    name: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    runs: Sequence[_Rows]

    def write(self, sink: Sink, group: str) -> None:
        """Collective. An array of one dimension takes the values of each row in turn."""
        dataset = sink.dataset(f"{group}/{self.name}".encode(), self.dtype, self.shape)

        def stored(convert: Callable[[Array], Array], rows: Array) -> Array:
            return np.ascontiguousarray(convert(rows), self.dtype)

        def store(at: int, stride: int, values: Array, start: int, transfer: Any) -> None:
            rows = values.reshape(len(values) * stride, *self.shape[1:])
            sink.write_rows(dataset, at + start * stride, rows, transfer)

        at = 0
        for ranges, rows, convert in self.runs:
            stride = 1 if len(self.shape) > 1 else convert(rows[:0]).shape[1]
            sink.fill(ranges, rows, partial(stored, convert), partial(store, at, stride))
            at += ranges.total * stride


class _Document:
    """The XML, and the datasets that it refers to. Nothing here is collective."""

    def __init__(self, nodes: Share) -> None:
        self.root = Element("Xdmf", Version="3.0")
        self.domain = SubElement(self.root, "Domain")
        self.datasets: dict[str, _Dataset] = {}
        # XDMF has no geometry of one coordinate.
        columns = max(nodes.values.shape[1], 2)
        pad = partial(np.pad, pad_width=((0, 0), (0, columns - nodes.values.shape[1])))
        shape, runs = (nodes.ranges.total, columns), [(nodes.ranges, nodes.values, pad)]
        self._geometry = _Dataset("geometry", np.dtype(float), shape, runs)

    def add_grid(self, name: str, grid: Grid) -> Element:
        """Add a grid under `name`, with its tags as an attribute."""
        element = SubElement(self.domain, "Grid", Name=name, GridType="Uniform")
        count = sum(cells.ranges.total for cells in grid.cells)
        topology = SubElement(element, "Topology", NumberOfElements=str(count))
        mixed = len(grid.cells) > 1
        runs = [(each.ranges, each.nodes, partial(_cell_rows, each, mixed)) for each in grid.cells]
        widths = [convert(rows[:0]).shape[1] for _, rows, convert in runs]
        shape: tuple[int, ...] = (count, widths[0])
        if mixed:
            shape = (sum(width * run[0].total for width, run in zip(widths, runs, strict=True)),)
        else:
            topology.set("NodesPerElement", str(widths[0]))
        topology.set("TopologyType", "Mixed" if mixed else _TYPES[grid.cells[0].kind][0])
        stored = f"{grid.name}_{'mixed' if mixed else grid.cells[0].kind}"
        self._refer(topology, _Dataset(stored, np.dtype(np.int64), shape, runs))
        axes = "XYZ"[: self._geometry.shape[1]]
        self._refer(SubElement(element, "Geometry", GeometryType=axes), self._geometry)
        tags = [(cells.ranges, cells.tags) for cells in grid.cells]
        self.add_values(element, grid.name, "Cell", tags)
        return element

    def add_values(
        self, grid: Element, name: str, center: str, values: Sequence[tuple[Ranges, Array]]
    ) -> None:
        """Add to a grid an integer for each "Cell" or "Node"."""
        attribute = SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center=center)
        runs: list[_Rows] = [(ranges, rows[:, None], np.asarray) for ranges, rows in values]
        shape = (sum(ranges.total for ranges, _ in values), 1)
        self._refer(attribute, _Dataset(name, values[0][1].dtype, shape, runs))

    def _refer(self, parent: Element, dataset: _Dataset) -> None:
        self.datasets[dataset.name] = dataset
        SubElement(
            parent,
            "DataItem",
            Dimensions=" ".join(map(str, dataset.shape)),
            DataType="Float" if dataset.dtype.kind == "f" else "Int",
            Precision=str(dataset.dtype.itemsize),
            Format="HDF",
        ).text = dataset.name

    def finish(self, data_name: str) -> tuple[str, bytes]:
        """The HDF5 group for the datasets, and the text that refers to them in file `data_name`.

        The group is named after the text. Should a job be killed between the renaming of the two
        files, an older text then finds no arrays, rather than arrays that it does not describe.
        """
        ElementTree.indent(self.root)
        group = f"/Mesh_{zlib.crc32(ElementTree.tostring(self.root)):08x}"
        for item in self.root.iter("DataItem"):
            item.text = f"{data_name}:{group}/{item.text}"
        return group, ElementTree.tostring(self.root, "utf-8", xml_declaration=True) + b"\n"


def _cell_rows(cells: Cells, mixed: bool, rows: Array) -> Array:
    rows = rows.take(vtk_columns(cells.kind), axis=1)
    if not mixed:
        return rows
    return np.hstack([np.tile(_TYPES[cells.kind][1], (len(rows), 1)), rows])


def write_slab(comm: Communicator, slab: Slab, path: str) -> list[str]:
    """Write a mesh with its groups as tags. Collective: each rank passes its slab, gets alarms."""
    data_path = _data_path(path)
    require_finite(path, slab.nodes)
    if not slab.cells:
        raise OutputError(f"{path}: an XDMF mesh needs cells, and this one has none; write MED")
    for kind in (kind for kind in slab.cells if kind not in _TYPES):
        raise OutputError(f"{path}: XDMF has no type for {kind} cells; write MED or VTKHDF")
    grids = make_grids(comm, slab)
    document = _document(slab, grids)
    group, text = document.finish(os.path.basename(data_path))
    # The arrays get their name first, and only when the text is written too.
    with whole_file(comm, path, slab.header.inputs) as temporary:
        if comm.is_root:
            with open(temporary, "wb") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
        with (
            whole_file(comm, data_path, slab.header.inputs) as data_temporary,
            open_sink(comm, data_temporary, data_path) as sink,
        ):
            sink.group(group.encode())
            for dataset in document.datasets.values():
                dataset.write(sink, group)
    return _alarms(path, grids) + lost_units(path, slab.header)


def _data_path(path: str) -> str:
    """The HDF5 file, under the only name at which DOLFINx looks for it."""
    stem, ending = os.path.splitext(path)
    name = os.path.basename(stem)
    if ending.lower() == ".h5":
        raise OutputError(f"{path}: that is the name of the arrays' file; end the name in .xdmf")
    if ":" in name or not name.isprintable() or name != name.lstrip():
        raise OutputError(
            f"{path}: XDMF cannot refer to a file whose name has a colon or a control code, or "
            "starts with a blank; choose another name"
        )
    return stem + ".h5"


def _document(slab: Slab, grids: list[Grid]) -> _Document:
    document = _Document(slab.nodes)
    mesh = document.add_grid("mesh", grids[0])
    highest = [slab.cells[cells.kind] for cells in grids[0].cells]
    for center, shares in (("Node", [slab.nodes]), ("Cell", highest)):
        if numbers := [(s.ranges, s.tags.numbers) for s in shares if s.tags.numbers is not None]:
            document.add_values(mesh, f"{center.lower()}_numbers", center, numbers)
    for grid in grids:
        if grid.cells[0].ranges.total:
            document.add_grid(grid.name, _readable_tags(grid))
    table = {
        grid.name: {name: sorted(set(tags)) for name, tags in sorted(grid.groups.items())}
        for grid in grids
    }
    SubElement(document.domain, "Information", Name="groups", Value=json.dumps(table))
    return document


def _readable_tags(grid: Grid) -> Grid:
    """DOLFINx reads tags on the facets of HEXA20 cells only if they list just their corners."""
    cells = grid.cells[0]
    if grid.name != "facet_tags" or cells.kind != "QUAD8":
        return grid
    return replace(grid, cells=[replace(cells, kind="QUAD4", nodes=cells.nodes[:, :4])])


def _alarms(path: str, grids: list[Grid]) -> list[str]:
    kinds, alarms = [cells.kind for cells in grids[0].cells], []
    if len(kinds) > 1 or kinds[0] in _NOT_IN_DOLFINX:
        cause = "reads only one type of cells" if len(kinds) > 1 else "does not read this type"
        alarms.append(
            f"{path}: the mesh is made of {', '.join(kinds)} cells, and DOLFINx's XDMFFile {cause}"
            "; ParaView opens the file, but for DOLFINx mesh with one type, such as tetrahedra"
        )
    elif kinds == ["PENTA6"] and any(grid.name.startswith("facet_tags") for grid in grids):
        alarms.append(
            f"{path}: DOLFINx reads a mesh of prisms and its cell tags, but not the tags of its "
            "facets; mesh with tetrahedra or hexahedra if you need those"
        )
    for grid in grids:
        if grid.name.startswith("other_"):
            (cells,) = grid.cells
            groups = f" (in {listed(sorted(grid.groups))})" * bool(grid.groups)
            alarms.append(
                f"{path}: {cells.ranges.total} of the {cells.kind} cells{groups} match no side of "
                f"the {', '.join(kinds)} cells, so DOLFINx cannot tag them on the mesh; they are "
                f"in the grid {grid.name!r}"
            )
    return alarms
