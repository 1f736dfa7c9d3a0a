"""`transfer`: values from one partition of a mesh to another."""

from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from parmesh.arrays import Array, as_array
from parmesh.errors import OptionError
from parmesh.fields.field import Field
from parmesh.fields.moving import Mover, moved_field
from parmesh.mesh.entities import Entities
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.communicator import Communicator

if TYPE_CHECKING:
    from parmesh.checks.repairs import RepairedMesh

_USAGE = "give the nodes or cells of two meshes: transfer(values, a.nodes, b.nodes)"


@overload
def transfer(values: Field, source: Mesh, /) -> Field: ...
@overload
def transfer(values: ArrayLike, source: Entities, target: Entities) -> Array: ...
def transfer(values: Any, source: Mesh | Entities, target: Any = None) -> Any:
    """Bring values from one partition of a mesh to another, by global id. Collective.

    `transfer(values, mesh.nodes, moved.nodes)` takes an array with a row for each local node of
    `mesh`, and gives one with a row for each of `moved`; the same holds for cells. Only the owned
    rows are read, and ghosts get their owners' rows. `transfer(field, moved)` gives a `Field`;
    `moved` may also be what `repair` made of the field's mesh.

    Raises:
        OptionError: on every rank, whichever rank's arguments are wrong.
    """
    is_field = isinstance(values, Field)
    comm = _communicator_of(values.mesh if is_field else None, source, target)
    with comm.sharing_errors():
        comm.require_same("the kind of values", "a field" if is_field else "an array")
        if is_field:
            if not isinstance(source, Mesh) or target is not None:
                raise OptionError("a field takes only its new mesh: transfer(field, mesh)")
            made_from = getattr(source, "_correspondence", None)
            if made_from and made_from.original() is values.mesh:
                from parmesh.api.repair import followed_field

                return followed_field(values, cast("RepairedMesh", source))
            return moved_field(values, source)
        if not isinstance(source, Entities):
            raise OptionError(_USAGE)
        return Mover(comm, source, target)(_checked_rows(comm, values, len(source)))


def _communicator_of(*arguments: object) -> Communicator:
    """The ranks of the first mesh, nodes or cells, so that a wrong call can fail on them all."""
    for each in arguments:
        if isinstance(each, Mesh | Entities):
            return each._comm if isinstance(each, Mesh) else each.halo.comm
    raise OptionError(_USAGE)


def _checked_rows(comm: Communicator, values: ArrayLike, count: int) -> Array:
    """`count` rows, alike on all ranks; a rank without any takes the others' type. Collective."""
    rows = as_array(values)
    if rows.dtype.hasobject or rows.shape[:1] != (count,):
        raise OptionError(
            f"values cannot be {rows.dtype} of shape {rows.shape} on rank {comm.rank}; give a row "
            f"of numbers for each of its {count} local entries, ghosts included"
        )
    found = comm.allgather_objects((count, (rows.dtype, rows.shape[1:])))
    layouts = {layout for held, layout in found if held} or {found[0][1]}
    if len(layouts) > 1:
        shown = " and ".join(sorted(f"{dtype} {shape}" for dtype, shape in layouts))
        raise OptionError(f"the rows of values must be alike on every rank, but are {shown}")
    dtype, shape = layouts.pop()
    return rows if count else np.zeros((0, *shape), dtype)
