"""What the fields of a file must know of the mesh that it holds. Nothing here is collective."""

from contextlib import suppress
from dataclasses import dataclass, field

from parmesh.errors import InputError
from parmesh.formats.med import tables
from parmesh.formats.med.entities import Rows, read_entities
from parmesh.formats.med.hdf import Item, decode
from parmesh.formats.med.steps import mesh_steps, step_key


@dataclass
class Support:
    """The mesh that fields lie on. It is empty if the file lacks the mesh."""

    # The number and iteration of each of its steps. Only the first is read.
    steps: list[tuple[int, int]] = field(default_factory=list)
    # As `read_segment` takes it.
    apart: dict[str, Rows | None] = field(default_factory=dict)

    def is_later(self, step: Item) -> bool:
        """Whether a field's step lies on a later step of the mesh than the one that is read."""
        if len(self.steps) < 2:
            return False
        named = named_step(step)
        return (named if named in self.steps else step_key(step)) in self.steps[1:]


def named_step(step: Item) -> tuple[int, int]:
    """The step of the mesh that a field's step says it lies on."""
    return step.integer("RDT", -1), step.integer("ROR", -1)


def read_support(top: Item, name: str) -> Support:
    """Describe the mesh of this name, as far as it can be read."""
    meshes = top.get("ENS_MAA")
    stored = [raw for raw in meshes.names() if decode(raw) == name] if meshes else []
    if not meshes or not stored or not (steps := mesh_steps(mesh := meshes[stored[0]])):
        return Support()
    support = Support([step_key(step) for step in steps])
    # Hexagonal prisms share a block with the polyhedra, as faces and edges do with the cells.
    prisms = (cells := steps[0].get("MAI")) and cells.get("O12")
    if mesh.integer("TYP", 0) or steps[0].get("FAC") or steps[0].get("ARE") or prisms:
        # A mesh that cannot be read is refused where it is needed.
        with suppress(InputError):
            entities = read_entities(mesh, steps[0], [])
            if entities.grid:
                support.apart = dict.fromkeys(map(tables.entity_name, tables.GROUP_NAMES))
            support.apart |= entities.rows()
    return support
