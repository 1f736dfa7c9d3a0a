"""The results that a file or folder holds for a mesh in memory, whatever its format."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from parmesh.formats.med.field_stream import FieldStream


@dataclass
class StoredResults:
    """Fields that are listed but not yet loaded. It is the same on every rank."""

    # Its `alarms` are those that loading a step adds, and that have not been given yet.
    fields: "FieldStream"
    # Each with the result that it concerns, if that is one only.
    alarms: list[tuple[str | None, str]] = field(default_factory=list)
    # Why a field, or a part of one, cannot be loaded, by the names of its result and itself.
    skipped: dict[tuple[str, str], str] = field(default_factory=dict)

    def keep_nodal(self, path: str, other_cells: str) -> None:
        """Skip the fields on cells, if `compare_meshes` found other cells. Not collective."""
        entries = self.fields.entries
        lost = [each for each in entries if other_cells and each.info.location != "nodes"]
        for entry in lost:
            entries.remove(entry)
            self.skipped[entry.result, entry.info.name] = f"it lies on {other_cells}"
        if lost:
            alarm = f"{path}: its mesh has {other_cells}; only the fields at nodes are read"
            self.alarms.append((None, alarm))
