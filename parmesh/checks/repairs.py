"""A repaired mesh, the record of what changed, and how fields follow."""

import weakref
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array
from parmesh.checks.findings import KINDS
from parmesh.checks.inspection import Inspection
from parmesh.checks.inspection_report import finding_lines, in_counted_groups, verdict
from parmesh.checks.removal import Renumbering
from parmesh.checks.report import printable
from parmesh.checks.turning import turned_values
from parmesh.fields.blocks import Block, Blocks
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import Mesh

# What a repair does to each kind of offender, in the order in which it is done.
ACTIONS = {
    "coincident_nodes": "Merged",
    "duplicate_cells": "Removed",
    "orphan_nodes": "Removed",
    "tangled_cells": "Oriented the faces of",
    "inverted_cells": "Turned",
    "inward_faces": "Oriented",
    "inward_edges": "Oriented",
}


@dataclass(frozen=True, eq=False, repr=False)
class Repairs:
    """What `parmesh.repair` did. The same on every rank; `str()` gives the report."""

    # How many offenders were mended, by the name of their count in an `Inspection`.
    changes: dict[str, int]
    # For each kind that was mended, how many of those offenders were in each group.
    groups: dict[str, dict[str, int]]
    # The inspection of the repaired mesh, which has what could not be mended.
    remaining: Inspection

    def __repr__(self) -> str:
        mended = ", ".join(KINDS[name].counted(n) for name, n in self.changes.items() if n)
        return f"<Repairs: {mended or 'none'}>"

    def __str__(self) -> str:
        lines = [*self._change_lines()] or ["Nothing was changed"]
        if self.remaining.offenders:
            lines += ["What remains:", *finding_lines(self.remaining)]
        return "\n".join(map(printable, [*lines, verdict(self.remaining)]))

    def _change_lines(self) -> Iterator[str]:
        for name, groups in self.groups.items():
            where = in_counted_groups(groups)
            yield f"{ACTIONS[name]} {KINDS[name].counted(self.changes[name])}{where}"
            if name == "duplicate_cells":
                yield "  If they are layers or discrete elements, give `--keep duplicate_cells`."


@dataclass(frozen=True, eq=False)
class Correspondence:
    """How the nodes and cells of a repaired mesh come from those of the original."""

    original: "weakref.ref[Mesh]"
    # By cell type, and under `NODES`.
    renumberings: dict[str, Renumbering]
    # For each type with turned cells, a mask of this rank's even range of its repaired cells.
    turned: dict[str, Array]

    def follow(self, blocks: Blocks) -> Blocks:
        """Collective: each rank passes a field as `slab_blocks` gives it, and gets it likewise.

        It passes the field on the original, and gets it on the repaired mesh.
        """
        followed = {}
        for key, block in blocks.items():
            block = _remaining(self.renumberings[key], block)
            if key in self.turned and block.values.ndim == 3 and not CELL_TYPES[key].is_poly:
                block = turned_values(block, self.turned[key], key)
            followed[key] = block
        return followed


def _remaining(plan: Renumbering, block: Block) -> Block:
    """The rows that remain. A value that a survivor lacks comes from what it replaces."""
    kept = block.map(plan.remaining)
    # Twins may list their nodes in different orders, so values within a cell are not inherited.
    if block.values.ndim == 2:
        inherited = block.map(plan.to_survivors)
        rows, columns = np.nonzero(inherited.defined & ~kept.defined[plan.heirs])
        places = plan.heirs[rows].astype(np.int64) * kept.defined.shape[1] + columns
        first = np.unique(places, return_index=True)[1]
        rows, columns = rows[first], columns[first]
        if len(rows):
            kept.values[plan.heirs[rows], columns] = inherited.values[rows, columns]
            kept.defined[plan.heirs[rows], columns] = True
    return kept


class RepairedMesh(Mesh):
    """A mesh that `parmesh.repair` made, with the record of it as `repairs`."""

    repairs: Repairs
    _correspondence: Correspondence
