"""Choosing which nodes and cells a rank keeps, and in which order, once it has its subdomain."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from parmesh.arrays import Array, chunks, index_type, join, sort_with_order, take
from parmesh.mesh.blocks import node_ids, reduce_rows, take_rows
from parmesh.mesh.entities import Cells, Nodes
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.halo import Halo
from parmesh.partition.curve import morton_keys
from parmesh.partition.ghosts import needed_cells


def arranged(mesh: Mesh, ghosts: str, order: str) -> Mesh:
    """The mesh with this rule for ghosts and this local order, without its checks. Collective.

    Each rank passes a subdomain that has its ghosts by nodes or by that rule already, or a whole
    mesh, which stays whole. Owned entries come first, for cells within each block.
    """
    nodes, cells, before = mesh.nodes, mesh.cells, mesh.partition
    layers = before.ghost_layers
    wanted = replace(before, ghosts=ghosts, order=order)
    narrowed = ghosts != before.ghosts and layers is not None
    if order == before.order and not narrowed:
        return replace(mesh, partition=wanted)
    kept, kept_nodes = np.ones(len(cells), bool), np.ones(len(nodes), bool)
    if narrowed:
        kept = needed_cells(ghosts, layers or 0, cells.blocks, cells.owned, nodes.owned)
        kept_nodes = nodes.owned.copy()
        for kind, at in cells.slices.items():
            for rows in chunks(at.stop - at.start):
                kept_nodes[node_ids(cells.blocks[kind][rows][kept[at][rows]])] = True

    places = curve_places(nodes.coords) if order == "locality" else nodes.global_ids
    node_rows = _sorted_rows(places, nodes.owned, kept_nodes)
    local = np.empty(len(nodes), index_type(len(nodes)))
    local[node_rows] = np.arange(len(node_rows))
    keys = (
        reduce_rows(np.minimum, places, block) if order == "locality" else cells.global_ids[at]
        for block, at in zip(cells.blocks.values(), cells.slices.values(), strict=True)
    )
    picked = {
        kind: _sorted_rows(each, cells.owned[at], kept[at])
        for (kind, at), each in zip(cells.slices.items(), keys, strict=True)
    }
    cell_rows = join([node_rows[:0], *(picked[k] + at.start for k, at in cells.slices.items())])

    # From here on, each old array is dropped as soon as its successor is made.
    comm, rest = mesh._comm, _attributes(mesh)
    rest.update(partition=wanted, checks=None)
    of_nodes, of_cells = _attributes(rest.pop("nodes")), _attributes(rest.pop("cells"))
    blocks = of_cells["blocks"] = dict(of_cells["blocks"])
    del mesh, nodes, cells, keys, places, kept
    for kind in blocks:
        blocks[kind] = take_rows(blocks[kind], picked.pop(kind))
        take(local, node_ids(blocks[kind]), node_ids(blocks[kind]))
    of_nodes["coords"] = take(of_nodes["coords"], node_rows)
    _pick(comm, of_nodes, node_rows)
    _pick(comm, of_cells, cell_rows)
    return Mesh(**rest, nodes=Nodes(**of_nodes), cells=Cells(**of_cells))


def curve_places(coords: Array) -> Array:
    """Each point's place, from 0, on a space-filling curve. Not collective."""
    places = np.empty(len(coords), index_type(len(coords)))
    places[sort_with_order(morton_keys(Communicator.serial(), coords))[1]] = np.arange(len(coords))
    return places


def _sorted_rows(keys: Array, owned: Array, kept: Array) -> Array:
    """The owned rows by ascending key, and then likewise the other rows that are kept."""
    order = sort_with_order(keys)[1]
    first = take(owned, order)
    return np.concatenate([order[first], order[take(kept, order) & ~first]])


def _attributes(instance: Any) -> dict[str, Any]:
    return {each.name: getattr(instance, each.name) for each in fields(instance)}


def _pick(comm: Communicator, entities: dict[str, Any], rows: Array) -> None:
    """Keep some rows of the attributes that nodes and cells have alike. Collective."""
    for name in ("global_ids", "owners"):
        entities[name] = take(entities[name], rows)
    entities["_tags"] = entities["_tags"].map(lambda values: take(values, rows))
    entities["halo"] = Halo.connect(comm, entities["global_ids"], entities["owners"])
