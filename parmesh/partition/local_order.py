"""Choosing which nodes and cells a rank keeps, and in which order, once it has its subdomain."""

from dataclasses import replace
from typing import Any

import numpy as np

from parmesh.arrays import Array, chunks, index_type, sort_with_order, take
from parmesh.mesh.blocks import node_ids, reduce_rows, take_rows
from parmesh.mesh.entities import Entities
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
        for kind, block in cells.blocks.items():
            for rows in chunks(len(block)):
                kept_nodes[node_ids(block[rows][kept[cells.slices[kind]][rows]])] = True

    places = curve_places(nodes.coords) if order == "locality" else nodes.global_ids
    node_rows = _sorted_rows(places, nodes.owned, kept_nodes)
    local = np.empty(len(nodes), index_type(len(nodes)))
    local[node_rows] = np.arange(len(node_rows))
    blocks, cell_rows = {}, [np.zeros(0, np.int32)]
    for kind, block in cells.blocks.items():
        at = cells.slices[kind]
        keys = (
            reduce_rows(np.minimum, places, block) if order == "locality" else cells.global_ids[at]
        )
        picked = _sorted_rows(keys, cells.owned[at], kept[at])
        blocks[kind] = take_rows(block, picked)
        take(local, node_ids(blocks[kind]), node_ids(blocks[kind]))
        cell_rows.append(picked + at.start)
    return replace(
        mesh,
        nodes=replace(
            nodes, **_picked(mesh, nodes, node_rows), coords=take(nodes.coords, node_rows)
        ),
        cells=replace(cells, **_picked(mesh, cells, np.concatenate(cell_rows)), blocks=blocks),
        partition=wanted,
        checks=None,
    )


def curve_places(coords: Array) -> Array:
    """Each point's place, from 0, on a space-filling curve. Not collective."""
    places = np.empty(len(coords), index_type(len(coords)))
    places[sort_with_order(morton_keys(Communicator.serial(), coords))[1]] = np.arange(len(coords))
    return places


def _sorted_rows(keys: Array, owned: Array, kept: Array) -> Array:
    """The owned rows by ascending key, and then likewise the other rows that are kept."""
    keys = keys.astype(np.int64)
    beyond = int(keys.max(initial=0)) + 1
    keys[~owned] += beyond
    keys[~kept] += beyond
    return sort_with_order(keys)[1][: np.count_nonzero(kept)]


def _picked(mesh: Mesh, entities: Entities, rows: Array) -> dict[str, Any]:
    ids, owners = take(entities.global_ids, rows), take(entities.owners, rows)
    return {
        "global_ids": ids,
        "owners": owners,
        "_tags": entities._tags.map(lambda values: take(values, rows)),
        "halo": Halo.connect(mesh._comm, ids, owners),
    }
