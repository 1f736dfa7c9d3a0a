"""`inspect`: every check of a mesh; and groups that mark the offenders."""

from collections.abc import Iterable, Sequence
from itertools import count
from math import inf
from numbers import Real

import numpy as np

from parmesh.api.options import Options
from parmesh.api.settings import agreed_options
from parmesh.checks.findings import KINDS
from parmesh.checks.inspection import Inspection, fresh_checks, inspect_mesh
from parmesh.errors import OptionError
from parmesh.errors.arguments import word
from parmesh.fields.field import checked_mesh
from parmesh.mesh.edits import require_local_nodes
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.communicator import Communicator


def inspect(
    mesh: Mesh,
    *,
    tolerance: float | None = None,
    accept: str | Iterable[str] = (),
    flatness: float = Options.flatness,
) -> Inspection:
    """Find what would break a solve on the mesh as it is now. Collective; `mesh` stays as it is.

    Every rank gets the same counts, whatever the number of ranks, and the local indices of the
    offenders that it owns. No alarm is given: look at `failures`, or print the result.

    Args:
        mesh: a whole or partitioned mesh.
        tolerance: nodes coincide if they are at most this far apart, in the mesh's own unit. By
            default it is 1e-8 of the diagonal of the box around the cells.
        accept: the kinds of offender that are meant, and so are no failure, such as
            "inward_faces" where the solver orients the skin itself.
        flatness: as for `read`.

    Raises:
        OptionError: on every rank, whichever rank's arguments are wrong.
    """
    comm = checked_mesh(mesh)._comm
    with comm.sharing_errors(mesh._header.source):
        options = agreed_options(comm, {"flatness": flatness})
        tolerance = agreed_distance(comm, "tolerance", tolerance)
        accepted = accepted_kinds(comm, accept)
        require_valid(mesh)
        return inspect_mesh(mesh, fresh_checks(mesh, options.flatness), tolerance, accepted)


def require_valid(mesh: Mesh) -> None:
    """Raise if an edit has left this rank a mesh that cannot be measured. Not collective."""
    coords = mesh.nodes.coords
    require_local_nodes(mesh.cells.blocks, len(coords))
    for node in np.flatnonzero(~np.isfinite(coords).all(axis=1))[:1].tolist():
        raise OptionError(
            f"{mesh._header.source}: node {mesh.nodes.numbers[node]} is at "
            f"{coords[node].tolist()}; give it finite coordinates"
        )


def accepted_kinds(comm: Communicator, accept: object) -> frozenset[str]:
    """Check the kinds of offender that are no failure. Collective."""
    return agreed_kinds(comm, "accept", accept, list(KINDS))


def agreed_kinds(
    comm: Communicator, option: str, value: object, allowed: Sequence[str]
) -> frozenset[str]:
    """Return one kind of offender, or several, as a set. Collective: all ranks pass the same."""
    given = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    kinds = frozenset(word(option, each, allowed) for each in given)
    comm.require_same(option, sorted(kinds))
    return kinds


def agreed_distance(comm: Communicator, option: str, value: object) -> float | None:
    """Return a distance as a float, or None. Collective: every rank must pass the same."""
    if value is None:
        distance = None
    elif isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < inf:
        distance = float(value)
    else:
        raise OptionError(
            f"{option} cannot be {value!r}; give a distance in the mesh's own unit, 0 or more"
        )
    comm.require_same(option, distance)
    return distance


def mark_offenders(mesh: Mesh, found: Inspection) -> dict[str, str]:
    """Add a group for each kind of offender, and return the groups' names by kind. Collective."""
    groups = {}
    for name in found.offenders:
        kind, taken = KINDS[name], {*mesh.nodes.groups, *mesh.cells.groups}
        names = (kind.group + f"_{number}" * (number > 1) for number in count(1))
        groups[name] = next(each for each in names if each not in taken)
        if kind.of_nodes:
            mesh.add_group(groups[name], nodes=getattr(found, kind.indices))
        else:
            mesh.add_group(groups[name], cells=getattr(found, kind.indices))
    return groups
