"""A user's arrays, checked and copied into the blocks of a field."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import OptionError
from parmesh.fields.blocks import NODES, Block, Blocks, exceeds_reals
from parmesh.fields.info import checked_name
from parmesh.fields.quadrature import Rules, checked_rules, most_points
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.communicator import Communicator

# The key of an array with a row for every local cell.
_ALL_CELLS = "*"


def checked_blocks(
    mesh: Mesh,
    name: str,
    location: str,
    values: Any,
    components: Any,
    defined: Any,
    quadrature: Any,
    rule_indices: Any,
) -> tuple[tuple[str, ...], Blocks]:
    """The names of the components, and the blocks of a field. Collective.

    Each rank passes the arguments of `Field`, and gets new arrays with a row for each local node or
    cell, in which ghosts have their owners' values. A field per cell comes as one block.
    """
    comm, cells, what = mesh._comm, mesh.cells, f"field {name}, rank {mesh._comm.rank}"
    rules: dict[str, Rules] = {}
    if location == "gauss":
        rules = checked_rules(what, list(cells.blocks), quadrature)
        comm.require_same(f"the quadrature of field {name}", rules)
    elif quadrature or rule_indices is not None:
        raise OptionError(f'{what}: `quadrature` and `rule_indices` need location="gauss"')
    # The shape that a cell of each type has in the values, without the components.
    points: dict[str, tuple[int, ...]] = dict.fromkeys(cells.blocks, ())
    if location == "gauss":
        points = {kind: (most_points(rules.get(kind, ())),) for kind in points}
    elif location == "cell_nodes":
        points = {kind: (CELL_TYPES[kind].nodes,) for kind in points}
    given = _given(mesh, what, location, values, points)
    width = comm.max(max((array.shape[-1] for array in given.values()), default=0))
    names = _components(name, components, width)
    comm.require_same(f"the components of field {name}", names)
    for array in given.values():
        if len(array) and array.shape[-1] != len(names):
            raise OptionError(
                f"{what}: the values have {array.shape[-1]} components, but the field has "
                f"{len(names)}: {', '.join(names)}"
            )
    entities = mesh.nodes if location == "nodes" else cells
    mask = _mask(what, defined, len(entities), len(names))
    slices = {NODES: slice(None), _ALL_CELLS: slice(None), **cells.slices}
    if isinstance(values, Mapping):
        for kind in cells.blocks.keys() - given.keys():
            mask[slices[kind]] = False
    entities.halo.push(mask)
    counted = mask & entities.owned[:, None]
    dtype = _value_type(comm, what, [(a, counted[slices[k]]) for k, a in given.items()])
    blank = 0 if dtype is np.int64 else np.nan

    if location in ("nodes", "cells"):
        table: Array = np.full(mask.shape, blank, dtype)
        for key, array in given.items():
            if len(array):
                np.copyto(table[slices[key]], array, "unsafe", mask[slices[key]])
        entities.halo.push(table)
        return names, {NODES if location == "nodes" else _ALL_CELLS: Block(table, mask)}
    indices, blocks = _rule_indices(mesh, what, rules, rule_indices, counted), {}
    for kind, rows in cells.slices.items():
        table = np.full((len(mask[rows]), *points[kind], len(names)), blank, dtype)
        block = Block(table, mask[rows], rules.get(kind, ()))
        if indices is not None and len(block.rules) > 1:
            block = replace(block, rule_indices=indices[rows])
        if table.size and kind in given:
            np.copyto(table, given[kind], "unsafe", block.present())
        blocks[kind] = block
    _fill_ghost_cells(mesh, {kind: block.values for kind, block in blocks.items()})
    return names, blocks


def _rule_indices(
    mesh: Mesh, what: str, rules: dict[str, Rules], given: Any, counted: Array
) -> Array | None:
    """For each local cell the index of its rule, or None if no type has several. Collective.

    `counted` is the mask of the owned values that exist. Other cells get 0.
    """
    several, cells = [kind for kind in rules if len(rules[kind]) > 1], mesh.cells
    if not several:
        return None
    array = _numbers(f"{what}: the entries of `rule_indices`", [] if given is None else given)
    if array.shape != (len(cells),) or (len(array) and array.dtype.kind not in "iu"):
        raise OptionError(
            f"{what}: {several[0]} has several rules, so give `rule_indices`: for each of the "
            f"{len(cells)} local cells, the index of its rule among those of its type"
        )
    indices = np.zeros(len(cells), np.int32)
    for kind in several:
        rows, count = cells.slices[kind], len(rules[kind])
        own = np.where(counted[rows].any(axis=1), array[rows], 0)
        if len(wrong := own[(own < 0) | (own >= count)]):
            raise OptionError(
                f"{what}: `rule_indices` holds {wrong[0]} for a {kind} cell; that type has the "
                f"rules 0 to {count - 1}"
            )
        indices[rows] = own
    cells.halo.push(indices)
    return indices


def _value_type(comm: Communicator, what: str, given: list[tuple[Array, Array]]) -> type:
    """complex, or int64 if float would round some value, or else float.

    Each array comes with the mask, by row and component, of the values that count.
    """
    large, kinds = [], {array.dtype.kind for array, _ in given if len(array)}
    for array, mask in given:
        if len(array) and array.dtype.kind in "iu":
            large.append(array[exceeds_reals(array) & (mask[:, None] if array.ndim == 3 else mask)])
    is_complex = any(np.iscomplexobj(array) for array, _ in given)
    flags = [is_complex, any(map(len, large)), "f" in kinds]
    is_complex, has_large, has_reals = comm.max(np.array(flags, int)).tolist()
    if not has_large:
        return complex if is_complex else float
    if is_complex or has_reals or any(int(each.max(initial=0)) >= 2**63 for each in large):
        raise OptionError(
            f"{what}: some integers are too large to be held as reals; give all values as int64, "
            "or round them with astype(float)"
        )
    return np.int64


def _given(
    mesh: Mesh, what: str, location: str, values: Any, points: dict[str, tuple[int, ...]]
) -> dict[str, Array]:
    """The arrays by key, each with an axis of components; those without rows have none."""
    blocks = mesh.cells.blocks
    if not isinstance(values, Mapping):
        if location == "nodes":
            return {NODES: _shaped(what, values, (len(mesh.nodes),), "local node")}
        if location == "cells":
            return {_ALL_CELLS: _shaped(what, values, (len(mesh.cells),), "local cell")}
        raise OptionError(
            f"{what}: at {location}, give a dict by cell type of arrays "
            f"(cells, {'points' if location == 'gauss' else 'nodes'} of a cell, components)"
        )
    if location == "nodes":
        raise OptionError(
            f'{what}: values by cell type need location="cell_nodes" or location="cells"'
        )
    given = {}
    for kind, array in values.items():
        if kind not in blocks:
            raise OptionError(
                f"{what}: the mesh has no cells of type {kind!r}; it has {', '.join(blocks)}"
            )
        array, count = _numbers(f"{what}: the values", array), len(blocks[kind])
        if points[kind] == (0,) and array.size:
            raise OptionError(
                f"{what}: `quadrature` has no rule for the values on {kind} cells; add one"
                if location == "gauss"
                else f"{what}: {kind} cells have no fixed number of nodes, and MED has no values "
                'at their nodes; leave them out, or use location="nodes" or "cells"'
            )
        if location == "gauss" and array.size and array.shape[1:2] not in ((), points[kind]):
            raise OptionError(
                f"{what}: the values on {kind} cells have {array.shape[1]} points, but their "
                f"quadrature has {points[kind][0]}; give ({count}, {points[kind][0]}, components)"
            )
        if points[kind] != (0,):
            given[kind] = _shaped(what, array, (count, *points[kind]), f"local {kind} cell")
    return given


def _numbers(what: str, data: Any) -> Array:
    if isinstance(data, np.ma.MaskedArray):
        raise OptionError(f"{what} cannot be a masked array; say where it exists with `defined`")
    try:
        array = np.asarray(data)
    except (ValueError, TypeError) as error:
        raise OptionError(f"{what} do not make an array ({error})") from None
    if array.dtype.kind not in "biufc":
        raise OptionError(f"{what} must be numbers, not {array.dtype}")
    return array


def _shaped(what: str, values: Any, shape: tuple[int, ...], entry: str) -> Array:
    array = _numbers(f"{what}: the values", values)
    if array.shape[:1] == shape[:1] == (0,):
        return np.zeros((*shape, array.shape[-1] * (array.ndim > len(shape))), array.dtype)
    if shape not in (array.shape, array.shape[:-1]):
        raise OptionError(
            f"{what}: the values have the shape {array.shape}; give a row per {entry}, ghosts "
            f"included: ({', '.join(map(str, shape))}, components)"
        )
    return array[..., None] if array.shape == shape else array


def _components(name: str, components: Any, width: int) -> tuple[str, ...]:
    if components is None:
        if width > 3:
            return tuple(f"X{number + 1}" for number in range(width))
        return ("DX", "DY", "DZ")[:width] if width > 1 else (name,)
    if isinstance(components, str) or not isinstance(components, Iterable):
        components = [components]
    names = tuple(checked_name(f"a component of field {name}", each) for each in components)
    if not names or len(set(names)) < len(names):
        raise OptionError(f"field {name} cannot have the components {names}; name each once")
    return names


def _mask(what: str, defined: Any, rows: int, width: int) -> Array:
    if defined is None:
        return np.ones((rows, width), bool)
    array, mask = (
        _numbers(f"{what}: the entries of `defined`", defined),
        np.zeros((rows, width), bool),
    )
    if array.dtype == bool and array.shape in ((rows,), (rows, width)):
        mask[:] = array if array.ndim == 2 else array[:, None]
    elif array.dtype.kind in "iu" and array.ndim == 1 and ((array >= 0) & (array < rows)).all():
        mask[array] = True
    elif array.dtype == bool or array.shape != (0,):
        raise OptionError(
            f"{what}: `defined` must hold local indices from 0 to {rows - 1}, or be a boolean "
            f"mask of shape ({rows},) or ({rows}, {width})"
        )
    return mask


def _fill_ghost_cells(mesh: Mesh, blocks: dict[str, Array]) -> None:
    """Blocks differ in width, so the halo serves one point of all cells at a time."""
    if mesh._comm.size == 1:
        return
    slices = mesh.cells.slices
    for node in range(max((block.shape[1] for block in blocks.values()), default=0)):
        wide = {kind: block[:, node] for kind, block in blocks.items() if node < block.shape[1]}
        some = next(iter(wide.values()))
        table = np.zeros((len(mesh.cells), some.shape[1]), some.dtype)
        for kind, column in wide.items():
            table[slices[kind]] = column
        mesh.cells.halo.push(table)
        for kind, column in wide.items():
            column[:] = table[slices[kind]]
