"""Whether the mesh that a result was made on is the mesh that it is read onto."""

import os

import numpy as np

from parmesh.errors import InputError
from parmesh.mesh.blocks import node_set_keys
from parmesh.mesh.mesh import Mesh, to_slab
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator

# Nodes that differ by less than this, over the largest coordinate, were merely rounded.
_ROUNDING = 1e-5


def is_origin(mesh: Mesh, path: str) -> bool:
    """Whether the mesh was read from this file. Collective."""
    origins = mesh._header.inputs[:1]
    return mesh._comm.on_root(lambda: os.path.realpath(path) in map(os.path.realpath, origins))


def compare_meshes(mesh: Mesh, theirs: Slab) -> tuple[list[str], str]:
    """Raise unless a result's mesh has the cells of `mesh`, or else its nodes. Collective.

    Returns:
        An alarm if the nodes have moved; and how the cells differ, if they do.
    """
    comm, origin, count = mesh._comm, mesh._header.source, theirs.nodes.ranges.total
    its_mesh = f"{theirs.header.source}: its mesh {theirs.header.name}"
    if count != mesh.nodes.total:
        difference = f"it has {count} nodes, not {mesh.nodes.total}"
    else:
        ours = to_slab(mesh)
        shift, difference = _shift(comm, theirs, ours), _other_cells(comm, theirs, ours)
        if not difference:
            alarm = f"{its_mesh} has the same cells, but nodes up to {shift:.3g} away"
            return [alarm] * bool(shift), ""
        if not shift:
            return [], f"other cells than {origin} ({difference})"
    raise InputError(
        f"{its_mesh} is not the mesh from {origin}: {difference}; read the mesh from where the "
        "result is"
    )


def _shift(comm: Communicator, theirs: Slab, ours: Slab) -> float:
    """The largest difference between coordinates, or 0 if it is only rounding."""
    axes = min(theirs.nodes.values.shape[1], ours.nodes.values.shape[1])
    there, here = theirs.nodes.values[:, :axes], ours.nodes.values[:, :axes]
    shift = comm.max(float(np.abs(there - here).max(initial=0)))
    return shift * (shift > _ROUNDING * comm.max(float(np.abs(there).max(initial=0))))


def _other_cells(comm: Communicator, theirs: Slab, ours: Slab) -> str:
    """The first difference between the cells, if there is one."""
    there, here = theirs.cell_totals(), ours.cell_totals()
    for kind in {**there, **here}:
        if there.get(kind) != here.get(kind):
            return f"it has {there.get(kind, 0)} {kind} cells, not {here.get(kind, 0)}"
    for kind, share in theirs.cells.items():
        # No value on a polygon or polyhedron depends on the order of its nodes.
        one, other = (
            block if isinstance(block, np.ndarray) else node_set_keys(block)
            for block in (share.values, ours.cells[kind].values)
        )
        rows = np.flatnonzero((one != other).any(axis=1))
        first = comm.min(share.ranges.start + int(rows[0]) if len(rows) else there[kind])
        if first < there[kind]:
            return f"{kind} cell {first + 1} has other nodes"
    return ""
