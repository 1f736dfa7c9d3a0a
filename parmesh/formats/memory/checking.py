"""A caller's arrays, checked as far as one rank can check them. Nothing here is collective.

`where` ends the subject of each message, and is empty or like " on rank 2".
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from parmesh.arrays import Array, as_array
from parmesh.errors import OptionError
from parmesh.errors.arguments import word
from parmesh.mesh.blocks import Block, from_levels, node_ids, rows_of
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.poly import PolyBlock, offsets_of


@dataclass
class Arrays:
    """One rank's share of a mesh, which may be empty. The arrays may be the caller's own."""

    coords: Array = field(default_factory=lambda: np.zeros((0, 3)))
    # Global node ids, for the types of which this rank has cells, in any order of the types.
    blocks: dict[str, Block] = field(default_factory=dict)
    # Indices into `coords`; and into the cells, which count through `blocks` in order.
    node_groups: dict[str, Array] = field(default_factory=dict)
    cell_groups: dict[str, Array] = field(default_factory=dict)
    # The source's own number for each node, and for each cell, if it has any.
    node_numbers: Array | None = None
    cell_numbers: Array | None = None


def checked_arrays(coords: object, cells: object, where: str) -> Arrays:
    """The nodes and cells that `from_arrays` is given, as `Arrays` without groups."""
    points, blocks = checked_coords(coords, where), dict[str, Block]()
    for name, given in checked_mapping("cells", cells, "cell types", where).items():
        kind = word(f"a type of cells{where}", name, tuple(CELL_TYPES))
        if kind in blocks:
            raise OptionError(f"cells{where} has the type {kind} twice; join the two arrays")
        blocks[kind] = checked_block(kind, given, where)
    return Arrays(points, {kind: block for kind, block in blocks.items() if len(block)})


def checked_mapping(argument: str, given: object, keys: str, where: str) -> Mapping[Any, Any]:
    """An argument that is a mapping, or None or an empty list in place of an empty one."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return {}
    if not isinstance(given, Mapping):
        raise OptionError(
            f"{argument}{where} cannot be of type {type(given).__name__}; give a mapping of "
            f"{keys} to arrays"
        )
    return given


def checked_coords(given: Any, where: str) -> Array:
    """Finite coordinates, as a (nodes, 1 to 3) array of float64."""
    coords = as_array([] if given is None else given)
    if coords.shape[:1] == (0,):
        return np.zeros((0, 3))
    if coords.dtype.kind not in "iuf" or coords.shape[1:] not in ((1,), (2,), (3,)):
        raise OptionError(
            f"coords{where} cannot be {coords.dtype} of shape {coords.shape}; give reals, with a "
            "row for each node and 1 to 3 columns"
        )
    coords = coords.astype(np.float64, copy=False)
    for row in np.flatnonzero(~np.isfinite(coords))[:1] // coords.shape[1]:
        raise OptionError(
            f"row {row} of coords{where} is {coords[row].tolist()}; give finite coordinates"
        )
    return coords


def checked_block(kind: str, given: Any, where: str) -> Block:
    """The cells of one type, with the right shape. Their node ids are checked later."""
    cell, what = CELL_TYPES[kind], f"the {kind} cells{where}"
    if given is not None and cell.is_poly:
        return _poly_block(kind, given, what)
    block = as_array([] if given is None else given)
    if block.shape[:1] == (0,):
        return np.zeros((0, cell.nodes), np.int32)
    if block.ndim == cell.nodes == 1:
        block = block[:, None]
    if block.dtype.kind not in "iu" or block.shape[1:] != (cell.nodes,):
        raise OptionError(
            f"{what} cannot be {block.dtype} of shape {block.shape}; give whole numbers, with a "
            f"row for each cell and {cell.nodes} column{'s' * (cell.nodes > 1)}"
        )
    return block


def _poly_block(kind: str, given: Any, what: str) -> PolyBlock:
    """Polygons or polyhedra, from their flat arrays or from nested lists."""
    solid = CELL_TYPES[kind].dimension == 3
    names = ("offsets", "face_offsets", "nodes") if solid else ("offsets", "nodes")
    remedy = (
        f"give each cell as a list of {'faces, each a list of ' * solid}node ids, or a mapping "
        f"with the arrays {', '.join(names)}"
    )
    try:
        if isinstance(given, Mapping):
            parts = [given[name] for name in names]
        elif hasattr(given, "offsets"):
            parts = [getattr(given, name) for name in names]
        else:
            parts = _flattened(given, len(names) - 1)
    except (KeyError, AttributeError, TypeError):
        raise OptionError(f"{what} are in no known form; {remedy}") from None
    *levels, nodes = arrays = [as_array(part) for part in parts]
    for name, array in zip(names, arrays, strict=True):
        if array.ndim != 1 or (len(array) and array.dtype.kind not in "iu"):
            raise OptionError(
                f"the {name} of {what} cannot be {array.dtype} of shape {array.shape}; {remedy}"
            )
    totals = [*(len(offsets) - 1 for offsets in levels[1:]), len(nodes)]
    step = 2 if kind == "POLYGON2" else 1
    # MED allows a quadratic polygon of two corners, whose edges are arcs.
    rules = [("cell", 4, "faces"), ("face", 3, "nodes")] if solid else [("cell", 2 + step, "nodes")]
    for at, (total, (unit, least, items)) in enumerate(zip(totals, rules, strict=True)):
        offsets = levels[at].astype(np.int64)
        if not len(offsets) or offsets[0] != 0 or offsets[-1] != total:
            raise OptionError(
                f"the {names[at]} of {what} must run from 0 to {total}, the count of their {items}"
            )
        sizes = np.diff(offsets)
        for row in np.flatnonzero((sizes < least) | (sizes % step != 0))[:1]:
            raise OptionError(
                f"{unit} {row} of {what} has {sizes[row]} {items}; give {least} or more"
                + ", and an even number" * (step > 1)
            )
        levels[at] = offsets_of(sizes)
    return from_levels(levels, nodes)


def _flattened(nested: Any, depth: int) -> list[Any]:
    """The offsets of each level of nested lists, followed by their innermost values."""
    if not depth:
        return [nested]
    if isinstance(nested, np.ndarray) and nested.ndim > 1:
        sizes = np.full(len(nested), nested.shape[1])
        inner: Any = nested.reshape(len(nested) * nested.shape[1], *nested.shape[2:])
    else:
        sizes, inner = np.fromiter(map(len, nested), np.int64), list(chain.from_iterable(nested))
    return [offsets_of(sizes), *_flattened(inner, depth - 1)]


def require_known_nodes(kind: str, block: Block, total: int, where: str) -> None:
    """Raise if a cell names a node that is none of the `total` in the whole mesh."""
    ids = node_ids(block)
    if ids.size and not 0 <= int(ids.min()) <= int(ids.max()) < total:
        entry = np.flatnonzero((ids < 0) | (ids >= total))[:1]
        raise OptionError(
            f"row {rows_of(block, entry)[0]} of the {kind} cells{where} names node "
            f"{ids.take(entry)[0]}; the mesh has {total} nodes, so give ids from 0 to {total - 1}"
            + ", counted through the ranks in order"
            * bool(where)
        )
