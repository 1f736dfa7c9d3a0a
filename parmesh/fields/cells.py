"""Choosing cells by group, name or number."""

import re
from collections.abc import Sequence

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import OptionError, suggestion
from parmesh.fields.selection import Selection, listed
from parmesh.mesh.mesh import Mesh


def choose_cells(mesh: Mesh, selection: Selection) -> Array | None:
    """Mask of the local cells that are listed or in a listed group; None for all. Collective."""
    if selection.cells is None and selection.groups is None:
        return None
    cells = mesh.cells
    chosen = np.zeros(len(cells), bool)
    for name in selection.groups or ():
        if name not in cells.groups:
            nodes = f" ({name} is a group of nodes)" * (name in mesh.nodes.groups)
            hint = nodes or suggestion(name, cells.groups)
            raise OptionError(
                f"the mesh has no group of cells {name!r}{hint}; its groups of cells are: "
                f"{listed(cells.groups)}"
            )
        chosen[cells.groups[name]] = True
    if selection.cells:
        chosen |= _listed_cells(mesh, selection.cells)
    return chosen


def _listed_cells(mesh: Mesh, wanted: Sequence[str | int]) -> Array:
    """A word is the name of a cell; failing that, `12` and `M12` stand for the number 12."""
    names = mesh.cells._tags.names
    chosen, found = np.zeros(len(mesh.cells), bool), np.zeros(len(wanted), bool)
    if names is not None:
        keys = np.array([each.encode() if isinstance(each, str) else b"\n" for each in wanted])
        chosen, found = _among(mesh, names, keys)
    # Where cells have names, M12 is a name or nothing: the cell numbered 12 may be another.
    pattern = r"M?(-?[0-9]{1,18})" if names is None else r"(-?[0-9]{1,18})"
    matches = {at: re.fullmatch(pattern, str(wanted[at])) for at in np.flatnonzero(~found).tolist()}
    numbers = {at: int(match[1]) for at, match in matches.items() if match}
    if numbers:
        numbered, found[list(numbers)] = _among(
            mesh, mesh.cells.numbers, np.array([*numbers.values()])
        )
        chosen |= numbered
    if not found.all():
        missing = listed(each for each, there in zip(wanted, found, strict=True) if not there)
        forms = "12 or M12, since they have no names" if names is None else "names or numbers"
        raise OptionError(f"the mesh has no cell {missing}; give cells as {forms}")
    return chosen


def _among(mesh: Mesh, own: Array, keys: Array) -> tuple[Array, Array]:
    """Which local cells have one of the keys, and which keys some rank has."""
    chosen = np.isin(own, keys)
    return chosen, mesh._comm.max(np.isin(keys, own[chosen]).astype(np.int32)) > 0
