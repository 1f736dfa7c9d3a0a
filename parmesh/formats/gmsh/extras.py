"""What an MSH file holds besides its nodes, elements and groups. Nothing here is collective."""

import os
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from parmesh.arrays import Array, distinct, first_of_runs
from parmesh.formats.fitting import listed
from parmesh.formats.gmsh.source import TextSource
from parmesh.formats.gmsh.tables import NODE_COUNTS, RESULT_SECTIONS, SCHEME_SECTION, TYPES
from parmesh.formats.text.pieces import Alarm, GroupName, Members, NotCarried, Piece
from parmesh.formats.text.stream import decode

PARTITION = NotCarried("the partition of the MSH file")
PARAMETERS = NotCarried("the parametric coordinates of nodes")
LOOSE_TEXT = NotCarried("the text outside the sections")


def passed_over(section: str) -> NotCarried:
    """The note for a section that is not read."""
    if section.lower() in RESULT_SECTIONS:
        return NotCarried(f"the results of the section {section}", is_field=True)
    return NotCarried(f"the section {section}", is_field=section.lower() == SCHEME_SECTION)


def one_partition(part: str) -> Alarm:
    """The alarm for one file of a set that Gmsh has split."""
    return Alarm(
        f"the cells are only those of partition {part}; for the whole mesh, save it as one file "
        "(Mesh.PartitionSplitMeshFiles = 0)"
    )


def node_sets(source: TextSource, ids: Iterator[int]) -> Iterator[Piece]:
    """The groups of Neper's $NSets, each a label, a count and nodes. `ids` gives group ids."""
    for _ in range(source.checked(source.scalars("s")[0], "node sets")):
        group = next(ids)
        yield GroupName("node", group, decode(source.word()).strip('"') or "_")
        size = source.checked(source.scalars("s")[0], "nodes")
        for rows in source.rows([(size, 1, 0, 0)]):
            window, offsets = rows.window, rows.offsets
            yield Members("node", group, window.values(offsets, "i"), window.places(offsets))


def reductions(numbers: Counter[int]) -> Iterator[Alarm]:
    """The alarms for elements that lose nodes, given the count of elements of each type."""
    cut = {n: count for n, count in sorted(numbers.items()) if NODE_COUNTS[n] > TYPES[n].nodes}
    if pyramids := cut.pop(14, 0):
        yield Alarm(
            f"{pyramids} pyramids of 14 nodes are read as PYRAM13, without the centre of their "
            "base; to avoid it, mesh with Mesh.SecondOrderIncomplete = 1"
        )
    if cut:
        which = listed([f"type {n} as {TYPES[n].name}" for n in cut])
        yield Alarm(
            f"elements of order 3 or more are read by their corners alone ({which}), so their "
            "other nodes may be orphans; to keep them curved, mesh with Mesh.ElementOrder = 2"
        )


class Partitions:
    """What the further tags of MSH 2 say: a count of partitions, the owner, then any ghosts'."""

    def __init__(self) -> None:
        self._owners: set[int] = set()
        self._has_ghosts = False
        # The partitions, in whichever form they are given. MSH 2.0 has one as its third tag.
        self._labels: set[int] = set()
        self._nodes = self._highest_node = 0

    def add_nodes(self, keys: Array) -> None:
        """Note the numbers of some nodes."""
        self._nodes += len(keys)
        self._highest_node = max(self._highest_node, int(keys.max(initial=0)))

    def add(self, tags: Array, third: Array, fourth: Array) -> None:
        """Note some elements' count of tags, and their third and fourth, 0 where there is none."""
        owners = np.where(tags == 3 + third, fourth, 0)
        self._owners.update(distinct(owners[first_of_runs(owners)]).tolist())
        self._has_ghosts |= bool((third[owners > 0] > 1).any())
        if len(self._labels) < 2:
            labels = np.where(tags == 3, third, fourth)
            self._labels |= {int(labels.min()), int(labels.max())}

    def pieces(self, path: str) -> Iterator[Piece]:
        """What to say once the file is read."""
        if len(self._labels) > 1:
            yield PARTITION if any(self._owners) else NotCarried("the further tags of elements")
        if len(self._owners) == 1 and (part := max(self._owners)) > 0:
            # A whole mesh may be all in partition 1. Gmsh's first file has other signs.
            named = re.search(r"_0*1\.", os.path.basename(path))
            if part > 1 or self._has_ghosts or named or self._highest_node > self._nodes:
                yield one_partition(str(part))
