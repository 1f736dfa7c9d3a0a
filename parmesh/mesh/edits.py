"""Refusing the edits of a mesh that no file would get. Nothing here is collective."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import OptionError, suggestion
from parmesh.mesh.blocks import Block, node_ids, rows_of

EDITABLE = "of a mesh, only the values of nodes.coords and of cells.blocks can be changed"


def read_only(array: Array) -> Array:
    """A view of an array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def checked_coords(coords: Any, count: int) -> Array:
    """New coordinates for `count` local nodes, as a mesh holds them."""
    array = np.asarray(coords)
    if array.dtype.kind not in "iuf" or array.shape not in [(count, axes) for axes in (1, 2, 3)]:
        raise OptionError(
            f"coords cannot be {array.dtype} of shape {array.shape}; give reals, with a row for "
            f"each of the {count} local nodes and 1 to 3 columns"
        )
    return np.ascontiguousarray(array, np.float64)


def require_local_nodes(blocks: Mapping[str, Block], count: int) -> None:
    """Raise if an edit has left a cell with a node that is none of the `count` local ones."""
    for kind, block in blocks.items():
        ids = node_ids(block)
        if ids.size and not 0 <= ids.min() <= ids.max() < count:
            at = np.flatnonzero((ids < 0) | (ids >= count))[:1]
            row, node = rows_of(block, at)[0], ids.take(at)[0]
            raise OptionError(
                f"row {row} of cells.blocks[{kind!r}] names node {node}; give local "
                f"indices of nodes, from 0 to {count - 1}"
            )


class ByType(dict[str, Any]):
    """A dict by cell type whose keys and values stay."""

    def _refuse(self, *_arguments: Any, **_options: Any) -> NoReturn:
        raise TypeError(f"the types and counts of cells are fixed; {EDITABLE}")

    def __missing__(self, kind: str) -> NoReturn:
        hint, present = suggestion(kind, self), ", ".join(self) or "none"
        raise KeyError(f"the mesh has no cells of type {kind!r}{hint}; its types: {present}")

    __delitem__ = clear = pop = popitem = setdefault = _refuse

    def __setitem__(self, kind: str, value: Any) -> None:
        self._refuse()

    def update(self, *others: Any, **named: Any) -> None:
        for kind, value in dict(*others, **named).items():
            self[kind] = value

    def __ior__(self, other: Mapping[str, Any]) -> "ByType":  # type: ignore[override, misc]
        self.update(other)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy belongs to no mesh, so it is a plain dict."""
        return dict, (dict(self),)


class CellBlocks(ByType):
    """Connectivity by cell type. An array may be replaced by one of the same shape.

    Polygons and polyhedra cannot be replaced; their `nodes` are edited in place.
    """

    def __setitem__(self, kind: str, value: Any) -> None:
        if kind in self and value is self[kind]:
            return
        if kind not in self or not isinstance(self[kind], np.ndarray):
            self._refuse()
        block = np.asarray(value)
        if block.shape != self[kind].shape or block.dtype.kind not in "iu":
            self._refuse()
        dict.__setitem__(self, kind, np.ascontiguousarray(block, self[kind].dtype))
