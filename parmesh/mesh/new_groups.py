"""Groups that a caller makes: checking their members, and adding them to a mesh."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parmesh.arrays import Array, as_array
from parmesh.errors import OptionError, suggestion
from parmesh.mesh.blocks import node_ids
from parmesh.mesh.edits import require_local_nodes
from parmesh.mesh.entities import Cells, Entities, Nodes
from parmesh.mesh.groups import Families, Label
from parmesh.mesh.slab import Header
from parmesh.parallel.communicator import Communicator


def checked_name(name: object) -> str:
    """The name of a new group, as a plain string. Not collective."""
    if not isinstance(name, str) or not name.strip() or "\0" in name:
        raise OptionError(f"a group cannot be named {name!r}; give a string that is not blank")
    return str(name)


def as_members(given: Any) -> Array:
    """A list, a mask, a set, what `np.where` returns, or None for no members, as an array."""
    if isinstance(given, tuple) and len(given) == 1 and isinstance(given[0], np.ndarray):
        return given[0]
    return as_array(list(given) if isinstance(given, Set) else [] if given is None else given)


def checked_members(what: str, given: ArrayLike, count: int, among: str) -> Array:
    """The indices that `given` lists or masks, among `count` entries. Not collective.

    A message calls the group `what`, and the entries `among`, such as "local nodes of rank 2".
    """
    members = as_members(given)
    is_mask = members.dtype.kind == "b"
    if members.shape == (0,) and not is_mask:
        return np.zeros(0, np.int64)
    if is_mask and members.shape == (count,):
        return np.flatnonzero(members)
    if members.ndim != 1 or members.dtype.kind not in "iu":
        raise OptionError(
            f"{what} cannot be {members.dtype} of shape {members.shape}; give a list of indices "
            f"into the {count} {among}, or a mask with an entry for each"
        )
    for index in members[(members < 0) | (members >= count)][:1].tolist():
        raise OptionError(
            f"{what} cannot hold index {index}; give indices, counted from 0, into the {count} "
            f"{among}"
        )
    return members.astype(np.int64, copy=False)


def add_group(
    comm: Communicator,
    header: Header,
    name: str,
    sides: Mapping[str, tuple[Entities, ArrayLike | None]],
) -> Header:
    """Give the entities a new group, and return a new header that has it too. Collective.

    For "node" and for "cell", each rank passes its entities, and the local indices or the mask of
    the members, or None if that side gets no group. Nothing changes unless all ranks succeed.
    """
    given = {side: members for side, (_, members) in sides.items() if members is not None}
    changed = {}
    with comm.sharing_errors(header.source):
        comm.require_same("the name of the group", name := checked_name(name))
        comm.require_same(
            "what add_group is given (an empty list stands for no members)",
            " and ".join(f"{side}s=" for side in given),
        )
        if not given:
            raise OptionError(f"the group {name!r} needs members; give nodes= or cells=")
        for side, members in given.items():
            entities = sides[side][0]
            if name in entities.groups:
                raise OptionError(f"there is a {side} group {name!r} already; choose another name")
            inside = np.zeros(len(entities), bool)
            among = f"local {side}s of rank {comm.rank}"
            inside[checked_members(f"the group {name!r}", members, len(inside), among)] = True
            inside = _on_any_rank(entities, inside)
            changed[side] = _with_group(comm, entities, name, inside, _fixed_labels(header))
    for side, (families, family_of) in changed.items():
        entities = sides[side][0]
        # Other meshes may share the old tags and the old header, so neither is edited.
        entities._families, entities._tags = families, replace(entities._tags, families=family_of)
        vars(entities).pop("groups", None)
    nodes, cells = sides["node"][0], sides["cell"][0]
    return replace(header, node_families=nodes._families, cell_families=cells._families)


def _on_any_rank(entities: Entities, mask: Array) -> Array:
    """Given a mask of local entries, that of the ones which any rank marks. Collective."""
    marks = mask.astype(np.int32)
    entities.halo.add_up(marks)
    entities.halo.push(marks)
    return marks > 0


def _fixed_labels(header: Header) -> set[Label]:
    """The MED families that may hold more than the nodes, or than the cells, and so must stay."""
    nodes, cells = (set(f.labels.values()) for f in (header.node_families, header.cell_families))
    return nodes & cells if header.structural is None else nodes | cells


def _with_group(
    comm: Communicator, entities: Entities, name: str, inside: Array, fixed: set[Label]
) -> tuple[Families, Array]:
    """The families with one more group, and the family of each local entry. Collective.

    A family that lies wholly in the group joins it, and keeps its MED number and name. Of any
    other, the members in the group become a new family, to which a writer gives a free number.
    """
    old, family_of = entities._families, entities._tags.families
    used = np.zeros((2, len(old.groups)), np.int32)
    used[0, family_of[~inside]] = used[1, family_of[inside]] = 1
    stays, joins = comm.max(used) > 0
    stays[[0, *(family for family, label in old.labels.items() if label in fixed)]] = True
    groups, becomes = list(old.groups), np.arange(len(old.groups), dtype=np.int32)
    for family in np.flatnonzero(joins).tolist():
        if stays[family]:
            becomes[family] = len(groups)
            groups.append(())
        groups[becomes[family]] = (*old.groups[family], len(old.names))
    families = Families((*old.names, name), tuple(groups), old.labels)
    return families, np.where(inside, becomes[family_of], family_of)


def nodes_of(comm: Communicator, nodes: Nodes, cells: Cells, names: Sequence[Any]) -> Array:
    """The ascending local indices of the nodes of these cell groups, with ghosts. Collective.

    Each rank passes its nodes and cells. A node counts even if its cell is on another rank only.
    """
    with comm.sharing_errors():
        if len(names) == 1 and isinstance(names[0], list | tuple | Set):
            names = list(names[0])
        if not names or not all(isinstance(name, str) for name in names):
            raise OptionError("nodes_of takes the names of one or more cell groups, as strings")
        comm.require_same("the groups of nodes_of", sorted(set(names)))
        require_local_nodes(cells.blocks, len(nodes))
        chosen = np.zeros(len(cells._families.groups), bool)
        for name in names:
            if name not in cells.groups:
                remedy = "see cells.groups"
                if name in nodes.groups:
                    remedy = f"it is a group of nodes, so use nodes.groups[{name!r}]"
                hint = suggestion(name, cells.groups)
                raise OptionError(f"there is no cell group {name!r}{hint}; {remedy}")
            chosen[cells._families.of_group[name]] = True
        touched = np.zeros(len(nodes), bool)
        for kind, rows in cells.slices.items():
            touched[node_ids(cells.blocks[kind][chosen[cells._tags.families[rows]]])] = True
        found = np.flatnonzero(_on_any_rank(nodes, touched))
    return found
