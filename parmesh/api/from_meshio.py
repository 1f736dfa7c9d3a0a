"""`from_meshio`: a meshio mesh, slab, partition, distribute, check."""

import os
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np

from parmesh.api.from_arrays import mesh_from_memory
from parmesh.api.read import read
from parmesh.api.stages import give_alarms
from parmesh.errors import OptionError
from parmesh.errors.arguments import PathLike
from parmesh.formats.meshio.converting import slab_of_source
from parmesh.formats.meshio.source import source_of
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.slab import Header, Slab
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.library import MPI

if TYPE_CHECKING:
    import meshio


def from_meshio(
    mesh: "meshio.Mesh | PathLike | None",
    *,
    comm: MPI.Intracomm | None = None,
    unnamed_groups: bool = False,
    **options: Any,
) -> Mesh:
    """Make a mesh from a `meshio.Mesh`, with its sets and integer tags as groups. Collective.

    Args:
        mesh: the whole mesh on one rank, and on each other rank None or the same mesh. Or, on
            every rank, the path of a file for meshio, which gives all that `read` does.
        comm: the communicator, by default `MPI.COMM_WORLD`.
        unnamed_groups: import Gmsh's unnamed physical groups as GM<n>.
        options: as for `from_arrays`, the same on every rank.

    Raises:
        ParmeshError: on every rank, whichever rank found the fault.
    """
    communicator = Communicator(comm)

    def slab_of_rank(header: Header) -> Slab:
        rank = _holder(communicator, mesh)
        source = source_of(mesh) if rank == communicator.rank else None
        return slab_of_source(communicator, header, source, rank, unnamed_groups)

    with communicator.sharing_errors("from_meshio"):
        communicator.require_same("unnamed_groups", bool(unnamed_groups))
        path = os.fspath(mesh) if isinstance(mesh, str | os.PathLike) else None
        communicator.require_same("the file", path)
        if path is None:
            made = mesh_from_memory(communicator, "meshio", slab_of_rank, options)
            give_alarms(communicator, made.alarms)
        else:
            options |= {"format": "meshio", "unnamed_groups": unnamed_groups}
            made = read(path, comm=comm, **options)
    return made


def _holder(comm: Communicator, mesh: Any) -> int:
    """The lowest rank that passes a mesh; the others pass the same one, or None. Collective."""
    if mesh is not None and not hasattr(mesh, "cell_sets"):
        raise OptionError(f"mesh cannot be of type {type(mesh).__name__}; give a meshio.Mesh")
    holders = np.flatnonzero(comm.allgather([mesh is not None])).tolist()
    if not holders:
        raise OptionError("every rank has passed None; give the meshio mesh on one rank")
    if len(holders) > 1:
        sums = comm.allgather([0 if mesh is None else _checksum(mesh)])[:, 0]
        for rank in (rank for rank in holders if sums[rank] != sums[holders[0]]):
            raise OptionError(
                f"ranks {holders[0]} and {rank} pass different meshes; give the whole mesh on one "
                "rank and None on the others, or give each rank's share to from_arrays"
            )
    return int(holders[0])


def _checksum(mesh: Any) -> int:
    """A number that tells meshes apart by their points, their cells and their sets' names."""
    outline = [(block.type, len(block.data)) for block in mesh.cells]
    value = zlib.crc32(ascii((outline, [*mesh.point_sets], [*mesh.cell_sets])).encode())
    for array in (mesh.points, *(block.data for block in mesh.cells)):
        if isinstance(array, np.ndarray) and not array.dtype.hasobject:
            value = zlib.crc32(np.ascontiguousarray(array).data, value)
    return value
