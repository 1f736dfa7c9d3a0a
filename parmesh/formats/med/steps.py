"""Finding a mesh and its time steps in a MED file. Nothing here is collective."""

import re

from parmesh.errors import InputError, suggestion
from parmesh.formats.med.hdf import Item, decode

# A step's group is named after its number and its iteration.
STEP_NAME = re.compile(rb"[-+ 0-9]+")


def find_mesh(top: Item, name: str | None) -> tuple[bytes, Item]:
    """The stored name and the group of the mesh called `name`, or of the first."""
    meshes = top.get("ENS_MAA")
    if meshes is None and top.get("INFOS_GENERALES") is None:
        raise InputError(f"{top.source}: an HDF5 file, but not MED; export the mesh as MED")
    stored = meshes.names() if meshes else []
    if meshes is None or not stored:
        raise InputError(f"{top.source}: the MED file holds no mesh; give the file that has it")
    for raw in stored:
        if name is None or decode(raw) == name.rstrip():
            return raw, meshes[raw]
    present = ", ".join(repr(decode(raw)) for raw in stored)
    hint = suggestion(name, map(decode, stored))
    raise InputError(f"{top.source}: no mesh is named {name!r}{hint}; the file holds {present}")


def step_key(step: Item) -> tuple[int, int]:
    """The number and the iteration of a step; both are -1 if there is no time step."""
    return step.integer("NDT", -1), step.integer("NOR", -1)


def steps_in(group: Item) -> list[Item]:
    """The time steps among the members of a group, the earliest first."""
    return sorted((group[n] for n in group.names() if STEP_NAME.fullmatch(n)), key=step_key)


def mesh_steps(mesh: Item) -> list[Item]:
    """The groups with the nodes and cells of a mesh; in MED 2 that is the mesh's own."""
    return [mesh] if mesh.get("NOE") or mesh.get("MAI") else steps_in(mesh)


def of_mesh(top: Item, name: bytes, folder: str) -> Item | None:
    """A mesh's families (FAS), joints (JNT) or equivalences (EQS), in MED 2 or later."""
    every = top.get(folder)
    return top["ENS_MAA"][name].get(folder) or (every and every.get(name))
