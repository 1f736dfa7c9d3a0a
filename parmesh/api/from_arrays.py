"""`from_arrays`: arrays, slab, partition, distribute, check."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from parmesh.api.options import OPTIONS
from parmesh.api.settings import agreed_options, rename_groups
from parmesh.api.stages import add_abscissa, give_alarms, make_mesh, run_checks
from parmesh.errors import OptionError
from parmesh.errors.arguments import word
from parmesh.formats.memory.checking import checked_arrays
from parmesh.formats.memory.members import groups_of_share
from parmesh.formats.memory.slab import slab_of_arrays
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.slab import Header, Slab
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.library import MPI

_FILE_OPTIONS = ("format", "io", "unnamed_groups", "color_groups")


def from_arrays(
    coords: ArrayLike | None,
    cells: Mapping[str, Any] | None,
    *,
    node_groups: Mapping[str, ArrayLike] | None = None,
    cell_groups: Mapping[str, ArrayLike | Mapping[str, ArrayLike]] | None = None,
    group_ids: str | None = None,
    comm: MPI.Intracomm | None = None,
    **options: Any,
) -> Mesh:
    """Make a mesh from arrays, which are copied. Collective.

    Each rank passes any share of the nodes and of the cells, or None, and the same options. It
    gets what `read` would give for a file with all the shares in rank order. A rank may leave out
    the types and groups of which it has no members.

    Args:
        coords: (nodes, 1 to 3) coordinates. Node ids count from 0 through the ranks in order.
        cells: by type, (cells, nodes of the type) global node ids in code_aster's node order.
            Polygons and polyhedra are nested lists, or a mapping with the arrays `offsets`,
            `nodes` and, for polyhedra, `face_offsets`.
        node_groups: by name, a mask of this rank's `coords`, or a list of members.
        cell_groups: by name, a mask of this rank's cells, which count through `cells` in the order
            given, or a list of members; or a mapping of types to such masks or lists.
        group_ids: "local" if those lists hold indices into this rank's share, or "global" if they
            hold global ids, of any rank's entries. By default they are indices if all of them can
            be, and else global ids, with an alarm where there is doubt.
        comm: the communicator, by default `MPI.COMM_WORLD`.
        options: those of `read` that concern no file, such as `partitioner`. `name` names the mesh.

    Raises:
        OptionError: on every rank, whichever rank's arguments are wrong.
    """
    communicator = Communicator(comm)
    where = f" on rank {communicator.rank}" * (communicator.size > 1)

    def slab_of_rank(header: Header) -> Slab:
        meaning = None if group_ids is None else word("group_ids", group_ids, ("local", "global"))
        communicator.require_same("group_ids", meaning)
        arrays = checked_arrays(coords, cells, where)
        for side, given, groups in (
            ("node", node_groups, arrays.node_groups),
            ("cell", cell_groups, arrays.cell_groups),
        ):
            found, alarms = groups_of_share(communicator, side, given, arrays, meaning, where)
            groups.update(found)
            header.alarms += [f"{header.source}: {alarm}" for alarm in alarms]
        return slab_of_arrays(communicator, header, arrays, where)

    with communicator.sharing_errors("from_arrays"):
        mesh = mesh_from_memory(communicator, "arrays", slab_of_rank, options)
        give_alarms(communicator, mesh.alarms)
    return mesh


def mesh_from_memory(
    comm: Communicator,
    format: str,
    slab_of_rank: Callable[[Header], Slab],
    given: Mapping[str, object],
) -> Mesh:
    """Collective: each rank makes its slab under a new header, and gets its share of the mesh."""
    for option in (option for option in _FILE_OPTIONS if option in given):
        raise OptionError(f"{option} applies only to a mesh that is read from a file; leave it out")
    options = agreed_options(comm, given, [name for name in OPTIONS if name not in _FILE_OPTIONS])

    def read() -> Slab:
        # The first of the inputs counts as the mesh's own file, which no result may pass for.
        header = Header(f"from_{format}", format, options.name or "MESH", inputs=[os.devnull])
        with comm.stages("read"):
            slab = slab_of_rank(header)
            rename_groups(slab.header, options)
        return slab

    mesh = make_mesh(comm, read, options)
    run_checks(mesh, options)
    add_abscissa(mesh, options)
    return mesh
