"""Exodus II files as meshio meshes.

meshio's own reader drops the element blocks' names, the side sets and unnamed node sets, and
refuses common types such as TETRA4. So the netCDF arrays are read here.
"""

from itertools import count
from typing import Any

import meshio
import numpy as np

from parmesh.arrays import Array, distinct
from parmesh.errors import InputError, SetupError
from parmesh.formats.meshio.source import Sides, Source
from parmesh.formats.text.stream import decode
from parmesh.mesh.cell_types import corner_sets

# By the first three letters of an element type: meshio's name, and the corners of each side.
_TYPES = {
    "SPH": ("vertex", ""),
    "CIR": ("vertex", ""),
    "BAR": ("line", ""),
    "BEA": ("line", ""),
    "TRU": ("line", ""),
    "EDG": ("line", ""),
    "TRI": ("triangle", "01 12 20"),
    "QUA": ("quad", "01 12 23 30"),
    "SHE": ("quad", "01 12 23 30"),
    "TET": ("tetra", "013 123 032 021"),
    "WED": ("wedge", "0143 1254 0352 021 345"),
    "PYR": ("pyramid", "014 124 234 304 0321"),
    "HEX": ("hexahedron", "0154 1265 2376 0473 0321 4567"),
}


def read_exodus(path: str) -> Source:
    """The mesh, with its element blocks, node sets and side sets as groups. Not collective."""
    try:
        import netCDF4
    except ImportError as error:
        raise SetupError(
            f"{path}: Exodus files need netCDF4; install it with `pip install netCDF4`, or "
            "parmesh with its extra `meshio`"
        ) from error

    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        arrays = file.variables
        axes = [arrays[name][:] for name in ("coordx", "coordy", "coordz") if name in arrays]
        points = np.column_stack(axes) if axes else arrays["coord"][:].T
        source = Source(meshio.Mesh(points, []), "exodus")
        sides = _read_blocks(source, file)
        for at, name in _named(file, "ns", "num_node_sets", "nodeset"):
            nodes = _indices(path, arrays, f"node_ns{at}", len(points))
            source.node_groups.append((name, nodes))
        _read_side_sets(path, source, file, sides)
        for side, key in (("node", "node_num_map"), ("cell", "elem_num_map")):
            setattr(source, f"{side}_numbers", arrays[key][:] if key in arrays else None)
        for key in ("name_nod_var", "name_elem_var", "name_glo_var"):
            source.unread_fields += [f"the variable {name!r}" for name in _names(arrays, key)]
        for dimension, what in (("es", "edge"), ("fs", "face"), ("els", "element")):
            if f"{dimension}_prop1" in arrays:
                source.alarms.append(f"the {what} sets are left out; export node or side sets")
    return source


def _names(arrays: Any, key: str) -> list[str]:
    rows = arrays[key][:] if key in arrays else ()
    return [decode(row.tobytes().partition(b"\0")[0]).strip() for row in rows]


def _named(file: Any, prefix: str, dimension: str, noun: str) -> list[tuple[int, str]]:
    """The place, from 1, and the name of each block or set. One with no name goes by its id."""
    total = len(file.dimensions.get(dimension, ()))
    names, key = _names(file.variables, f"{prefix}_names") or [""] * total, f"{prefix}_prop1"
    ids = file.variables[key][:].tolist() if key in file.variables else count(1)
    named = zip(count(1), names, ids)
    return [(at, name or f"{noun}_{id}") for at, name, id in named]


def _indices(path: str, arrays: Any, key: str, total: int) -> Array:
    """An array of entries that count from 1, as indices. An empty set has no array."""
    entries = arrays[key][:].astype(np.int64) if key in arrays else np.zeros(0, np.int64)
    for entry in entries[(entries < 1) | (entries > total)][:1].tolist():
        raise InputError(f"{path}: {key} names entry {entry} of {total}; export the mesh again")
    return entries - 1


def _read_blocks(source: Source, file: Any) -> list[tuple[int, int, list[Any]]]:
    """Add the cells, and return each block's range of cells with its sides; None is the cell."""
    found, start = [], 0
    for at, name in _named(file, "eb", "num_el_blk", "block"):
        size = len(file.dimensions.get(f"num_el_in_blk{at}", ()))
        source.cell_groups.append((name, np.arange(start, start + size)))
        if size:
            variable = file.variables[f"connect{at}"]
            theirs = variable.elem_type.upper()
            kind, corners = _TYPES.get(theirs[:3], (theirs, ""))
            nodes = variable[:].astype(np.int64) - 1
            if kind == "quad" and nodes.shape[1] in (2, 3, 6):
                flat = source.mesh.points.shape[1] < 3
                kind, corners = _TYPES["BAR" if flat else "TRI"]
            if nodes.ndim == 1:
                nodes = np.zeros((size, 0), np.int64)
            source.mesh.cells.append(meshio.CellBlock(kind, nodes))
            # The first two sides of a shell are its faces.
            in_space = kind == "triangle" and source.mesh.points.shape[1] == 3
            faces = [None] * 2 * ("SHELL" in theirs or in_space or kind == "line")
            found.append((start, start + size, [*faces, *corner_sets(corners)]))
        start += size
    return found


def _read_side_sets(
    path: str, source: Source, file: Any, blocks: list[tuple[int, int, list[Any]]]
) -> None:
    for at, name in _named(file, "ss", "num_side_sets", "sideset"):
        cells = _indices(path, file.variables, f"elem_ss{at}", blocks[-1][1] if blocks else 0)
        numbers = _indices(path, file.variables, f"side_ss{at}", 2**31)
        source.cell_groups.append((name, cells[:0]))
        for start, stop, sides in blocks:
            inside = (cells >= start) & (cells < stop)
            for number in distinct(numbers[inside]).tolist():
                chosen = cells[inside & (numbers == number)]
                if number >= len(sides):
                    source.alarms.append(
                        f"the side set {name!r} lacks side {number + 1} of {len(chosen)} elements, "
                        "whose type has no such side in parmesh"
                    )
                elif sides[number] is None:
                    source.cell_groups.append((name, chosen))
                else:
                    source.sides.append(Sides(name, chosen, sides[number]))
