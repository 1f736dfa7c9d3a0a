"""What a view shows, and its values on the cells that a rank writes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array, across, chunks, compact, take
from parmesh.fields.blocks import NODES, Block, local_blocks, means_alarm
from parmesh.fields.field import Result
from parmesh.fields.info import FieldInfo
from parmesh.formats.views.spool import Kept, Spool
from parmesh.formats.views.tilings import corner_tiling, tiling
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.edits import require_local_nodes
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.slab import first_ids


@dataclass(frozen=True)
class View:
    """One quantity, as Gmsh lists it."""

    name: str
    # The component in each of a point's 1, 3 or 9 places; None where a zero stands.
    places: tuple[str | None, ...]

    @property
    def components(self) -> list[str]:
        """Those that the view needs, each once."""
        return [name for name in dict.fromkeys(self.places) if name is not None]


@dataclass(frozen=True, eq=False)
class Series:
    """The views of one field over some of its steps."""

    result: Result
    # With only the steps to write.
    info: FieldInfo
    views: tuple[View, ...]
    # Mask of the local cells to write; None for all.
    cells: Array | None
    # Whether to write the imaginary part of a complex field, not its real part.
    imaginary: bool


class Zone:
    """The cells that this rank writes, which are the chosen ones that it owns. Not collective."""

    def __init__(self, mesh: Mesh, chosen: Array | None) -> None:
        cells = mesh.cells
        require_local_nodes(cells.blocks, len(mesh.nodes))
        self.mesh, self.chosen = mesh, chosen
        mine = cells.owned if chosen is None else cells.owned & chosen
        # By type: the cells' rows in their block, and their ids counted from the type's first.
        self.rows = {kind: np.flatnonzero(mine[part]) for kind, part in cells.slices.items()}
        if mesh.partition.order != "file":
            for kind, rows in self.rows.items():
                self.rows[kind] = rows[np.argsort(cells.global_ids[cells.slices[kind]][rows])]
        self.ids = {
            kind: cells.global_ids[cells.slices[kind]][self.rows[kind]] - first
            for kind, first in first_ids(cells.totals).items()
        }
        blocks = [take(cells.blocks[kind], rows) for kind, rows in self.rows.items()]
        # The local nodes that the cells use, and the cells as indices into those.
        self.rows[NODES], blocks = compact(blocks, reuse=True)
        self.blocks = dict(zip(cells.blocks, blocks, strict=True))


class Values:
    """One view's values on a zone, added step by step."""

    def __init__(self, view: View, zone: Zone, version: str) -> None:
        self.view, self.zone, self.version = view, zone, version
        # An array per step, for the zone's nodes or for its cells of each type.
        self.steps: dict[str, list[Kept]] = {}
        self.tilings = {kind: tiling(kind, version) for kind in zone.ids}
        # How many steps cover each cell; and for a field at nodes, its corners if it has more.
        self.covered = {kind: np.zeros(len(ids), np.int32) for kind, ids in zone.ids.items()}
        self._cornered: dict[str, Array] = {}
        # For a field at nodes, the local nodes that have a value at some step.
        self.valued = np.zeros(len(zone.mesh.nodes), bool)

    def add(self, key: str, block: Block, columns: list[int], spool: Spool) -> None:
        """Take the view's `columns` from one block of the next step. Not collective.

        Where only some components of a vector or tensor exist, the others are zero.
        """
        rows = self.zone.rows[key]
        defined = block.defined[:, columns]
        present: Array = np.logical_or.reduce(defined, axis=1)
        values = np.empty((len(rows), *block.values.shape[1:-1], len(columns)))
        for at, column in enumerate(columns):
            values[..., at] = block.values[rows, ..., column]
        if not defined.all():
            cells, components = np.nonzero((present[:, None] & ~defined)[rows])
            values[cells, ..., components] = 0
        self.steps.setdefault(key, []).append(spool.keep(values))
        if key != NODES:
            self.covered[key] += present[rows]
            return
        self.valued |= present
        present = present[rows]

        def has_all(nodes: Array) -> Array:
            return (
                np.ones(len(nodes), bool)
                if present.all()
                else across(np.logical_and, present, nodes)
            )

        for kind, nodes in self.zone.blocks.items():
            self.covered[kind] += has_all(nodes[:, : self.tilings[kind].pieces.max() + 1])
            if (corners := CELL_TYPES[kind].corners) < nodes.shape[1]:
                counts = self._cornered.setdefault(kind, np.zeros(len(nodes), np.int32))
                counts += has_all(nodes[:, :corners])

    def checked_settings(self) -> None:
        """After the last step: treat a type as linear if only corners have values. Collective.

        Such is the pressure of mixed and of porous elements.
        """
        if not self._cornered:
            return
        valued, blocks = self.valued[self.zone.rows[NODES]], self.zone.blocks
        others = (blocks[kind][:, CELL_TYPES[kind].corners :] for kind in self._cornered)
        found = np.array([across(np.logical_or, valued, nodes).any() for nodes in others], np.int32)
        for kind, quadratic in zip([*self._cornered], self.zone.mesh._comm.max(found), strict=True):
            counts = self._cornered.pop(kind)
            if not quadratic:
                self.covered[kind], self.tilings[kind] = counts, corner_tiling(kind, self.version)

    def reached(self) -> Array:
        """Mask of the local nodes of the cells that this rank writes. Not collective."""
        mask, points = np.zeros(len(self.valued), bool), self.zone.rows[NODES]
        for kind, block in self.zone.blocks.items():
            for rows in chunks(len(block)):
                mask[points[block[rows][self.covered[kind][rows] > 0]]] = True
        return mask


def load_values(series: Series, zone: Zone, version: str, spool: Spool) -> list[Values]:
    """The values of each view. Each step is loaded once, then let go. Collective."""
    info = series.info
    loaded = [Values(view, zone, version) for view in series.views]
    for order in info.orders:
        for key, block in local_blocks(series.result.field(info.name, order)).items():
            block = block.cell_means() if info.location == "gauss" else block
            part = block.values.imag if series.imaginary else block.values.real
            for values in loaded:
                columns = [info.components.index(name) for name in values.view.components]
                values.add(key, Block(part, block.defined), columns, spool)
    for values in loaded:
        values.checked_settings()
    return loaded


def omissions(series: Series, loaded: Sequence[Values]) -> list[str]:
    """Alarms on what the views of a field cannot show. Collective."""
    mesh, steps, alarms = series.result.mesh, len(series.info.steps), []
    if series.info.location == "gauss":
        alarms.append(means_alarm(series.info.name))
    # For each view: 0 if it has no cell, 2 if some cell lacks a step, and otherwise 1.
    states = np.zeros(len(loaded), np.int32)
    for at, values in enumerate(loaded):
        for counts in values.covered.values():
            state = int(counts.any()) + int(((counts > 0) & (counts < steps)).any())
            states[at] = max(states[at], state)
    states = mesh._comm.max(states)
    empty, patchy = (
        [loaded[at].view.name for at in np.flatnonzero(states == n).tolist()] for n in (0, 2)
    )
    if empty:
        cell = "cell" if series.cells is None else "selected cell"
        alarms.append(f"{', '.join(empty)}: left out, since no {cell} has values all over")
    if patchy:
        alarms.append(
            f"{', '.join(patchy)}: some cells have values at some steps only, and get nan at the "
            "others; select steps that cover the same cells to avoid it"
        )
    if series.info.location == "nodes" and series.cells is None and states.any():
        shown = [loaded[at] for at in np.flatnonzero(states).tolist()]
        reached = np.stack([values.reached() for values in shown], axis=1)
        mesh.nodes.halo.add_up(reached)
        stranded = np.stack([values.valued for values in shown], axis=1) & ~reached
        if count := mesh._comm.sum(int(np.count_nonzero(stranded.any(axis=1) & mesh.nodes.owned))):
            alarms.append(
                f"field {series.info.name}: the values at {count} of its nodes are left out, "
                "since Gmsh shows values on cells, and no cell of those nodes has values all over"
            )
    return alarms
