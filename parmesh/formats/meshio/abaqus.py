"""Abaqus input files as meshio meshes.

meshio's own reader keeps only the last *NODE card, puts cells in the wrong sets unless each
*ELEMENT card has its own, and knows neither instances nor surfaces. So the file is parsed here.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import meshio
import numpy as np

from parmesh.arrays import Array, distinct, find
from parmesh.formats.meshio.abaqus_cards import SIDES, Card, cards, element_type
from parmesh.formats.meshio.source import Sides, Source
from parmesh.mesh.cell_types import corner_sets

_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
_FLATTEN = "export the mesh with every node and element listed, in Cartesian coordinates"
_STRUCTURE = ("HEADING", "PREPRINT", "PART", "ASSEMBLY", "INSTANCE")


@dataclass
class _Entries:
    """The nodes, or the elements, of one instance: their numbers and their sets."""

    noun: str
    # Pieces, which `index` joins into one that ascends.
    numbers: list[Array] = field(default_factory=lambda: [np.zeros(0, np.int64)])
    # Their indices in the whole mesh; -1 for elements that are left out.
    indices: list[Array] = field(default_factory=lambda: [np.zeros(0, np.int64)])
    # By name in capitals, the name as first written and some indices.
    sets: dict[str, tuple[str, list[Array]]] = field(default_factory=dict)

    def index(self, card: Card, numbers: Array) -> Array:
        """The indices of the entries with these numbers."""
        if len(self.numbers) > 1:
            every = np.concatenate(self.numbers)
            order = np.argsort(every, kind="stable")
            self.numbers, self.indices = [every[order]], [np.concatenate(self.indices)[order]]
            for twice in every[order][1:][np.diff(every[order]) == 0][:1]:
                raise card.fault(f"{self.noun} {twice} is defined twice", "renumber the mesh")
        places, found = find(self.numbers[0], numbers)
        for number in numbers[~found][:1]:
            raise card.fault(f"{self.noun} {number} is not defined")
        return self.indices[0][places] if numbers.size else numbers

    def add(self, numbers: Array, indices: Array, set_name: str = "") -> None:
        """Note new entries, which also go into the set `set_name` if that is given."""
        self.numbers.append(numbers)
        self.indices.append(indices)
        if set_name:
            self.extend_set(set_name, indices)

    def extend_set(self, name: str, indices: Array) -> None:
        """Put entries into a set, which is made if it is new."""
        self.sets.setdefault(name.upper(), (name, []))[1].append(indices[indices >= 0])


class _Deck:
    """The mesh that the cards have defined so far. An instance is named in capitals."""

    def __init__(self) -> None:
        self.source = Source(meshio.Mesh(np.zeros((0, 3)), []), "abaqus")
        self.points: list[Array] = []
        self.numbers: dict[str, list[Array]] = {"node": [], "element": []}
        self.entries: dict[tuple[str, str], _Entries] = {}
        # What goes before the names of each instance's sets.
        self.prefixes = {"": ""}
        self.columns = 1

    def of(self, instance: str, noun: str) -> _Entries:
        """The "node" or "element" entries of an instance, or with "" of the whole model."""
        return self.entries.setdefault((instance, noun), _Entries(noun))

    def read(self, instance: str, given: Iterable[Card]) -> None:
        """Take in the cards of an instance. Sets come last, as they may name what follows them."""
        steps = {"NODE": self._nodes, "ELEMENT": self._elements, "NSET": self._set}
        steps |= {"ELSET": self._set, "SURFACE": self._surface}
        turns = {"NODE": 0, "ELEMENT": 1, "ELSET": 2, "NSET": 3}
        for card in sorted(given, key=lambda card: turns.get(card.keyword, 4)):
            if card.keyword in _GENERATORS or (card.keyword == "SYSTEM" and card.lines):
                raise card.fault("parmesh does not evaluate this keyword", _FLATTEN)
            if card.keyword in steps:
                try:
                    steps[card.keyword](instance, card)
                except (ValueError, OverflowError) as error:
                    raise card.fault(f"a data line is wrong ({error})") from error
            elif card.keyword not in _STRUCTURE and not card.keyword.startswith("END "):
                self.source.not_carried.append(f"the keyword *{card.keyword}")

    def _add(self, instance: str, card: Card, noun: str, numbers: Array, set_key: str) -> None:
        first = sum(map(len, self.numbers[noun]))
        self.numbers[noun].append(numbers)
        indices = np.arange(first, first + len(numbers))
        self.of(instance, noun).add(numbers, indices, card.parameters.get(set_key, ""))

    def _nodes(self, instance: str, card: Card) -> None:
        if card.parameters.get("SYSTEM", "R").upper() != "R":
            raise card.fault("the coordinates are not Cartesian", _FLATTEN)
        rows = list(card.rows())
        self.columns = max(self.columns, min(max(map(len, rows), default=0) - 1, 3))
        self.points.append(_reals([[*row[1:], "", "", ""][:3] for row in rows]).reshape(-1, 3))
        self._add(instance, card, "node", np.array([row[0] for row in rows], np.int64), "NSET")

    def _elements(self, instance: str, card: Card) -> None:
        name, rows = card.required("TYPE"), list(card.rows())
        if not (known := element_type(name)):
            firsts = zip(rows, ["", *card.lines], strict=False)
            numbers = np.array([r[0] for r, before in firsts if before[-1:] != ","], np.int64)
            elset = card.parameters.get("ELSET", "")
            self.of(instance, "element").add(numbers, np.full(len(numbers), -1), elset)
            self.source.alarms.append(
                f"{len(numbers)} elements of type {name} are left out: parmesh has no such type"
            )
            return
        shape, nodes = known
        if shape == "line":
            # meshio writes three-node lines as B33H. In other beams, a further node orients them.
            nodes += name.upper() == "B33H" and all(len(row) == 4 for row in rows)
            rows = [row[: nodes + 1] for row in rows]
        items = np.array([item for row in rows for item in row], np.int64)
        if len(items) % (nodes + 1):
            raise card.fault(f"each {name} element needs its number and {nodes} nodes")
        table = items.reshape(-1, nodes + 1)
        block = self.of(instance, "node").index(card, table[:, 1:])
        self.source.mesh.cells.append(meshio.CellBlock(shape, block))
        self._add(instance, card, "element", table[:, 0], "ELSET")

    def _members(self, instance: str, card: Card, noun: str, items: Iterable[str]) -> Array:
        """The indices that numbers and names of sets stand for, each maybe after "instance."."""
        numbers, found = defaultdict(list), [np.zeros(0, np.int64)]
        for item in filter(None, items):
            scope, (head, dot, rest) = instance, item.upper().partition(".")
            name = item.upper()
            if dot and head in self.prefixes and name not in self.of(scope, noun).sets:
                scope, name = head, rest
            if name.isdecimal():
                numbers[scope].append(int(name))
            elif name in self.of(scope, noun).sets:
                found += self.of(scope, noun).sets[name][1]
            else:
                raise card.fault(f"there is no {noun} set {item!r}")
        found += [self.of(at, noun).index(card, np.array(each)) for at, each in numbers.items()]
        members = np.concatenate(found)
        return members[members >= 0]

    def _set(self, instance: str, card: Card) -> None:
        noun = "node" if card.keyword == "NSET" else "element"
        scope = card.parameters.get("INSTANCE", instance).upper()
        if scope not in self.prefixes:
            raise card.fault(f"there is no instance {card.parameters['INSTANCE']!r}")
        if noun == "node" and "ELSET" in card.parameters:
            cells = self._members(scope, card, "element", [card.required("ELSET")])
            blocks = [block.data[rows].ravel() for block, rows, _ in self._by_block(cells)]
            members = np.concatenate([cells[:0], *blocks])
        elif "GENERATE" in card.parameters:
            # A range may have gaps.
            entries, none = self.of(scope, noun), np.zeros(0, np.int64)
            entries.index(card, none)
            (numbers,), chosen = entries.numbers, [none]
            for first, last, step in ([*map(int, row), 1][:3] for row in card.rows()):
                inside = (numbers >= first) & (numbers <= last)
                chosen.append(entries.indices[0][inside & ((numbers - first) % (step or 1) == 0)])
            members = np.concatenate(chosen)
        else:
            members = self._members(scope, card, noun, (i for row in card.rows() for i in row))
        self.of(instance, noun).extend_set(card.required(card.keyword), members)

    def _by_block(self, cells: Array) -> Iterator[tuple[meshio.CellBlock, Array, int]]:
        """Each block that has some of these cells, their rows in it, and its first cell."""
        first = 0
        for block in self.source.mesh.cells:
            if len(rows := cells[(cells >= first) & (cells < first + len(block))] - first):
                yield block, rows, first
            first += len(block)

    def _surface(self, instance: str, card: Card) -> None:
        name, source = self.prefixes[instance] + card.required("NAME"), self.source
        kind, by_side = card.parameters.get("TYPE", "ELEMENT").upper(), defaultdict(list)
        if kind == "NODE":
            nodes = self._members(instance, card, "node", (row[0] for row in card.rows()))
            source.node_groups.append((name, nodes))
            return
        if kind != "ELEMENT" or card.parameters.keys() & {"COMBINE", "CROP"} or not card.lines:
            source.alarms.append(f"the surface {name!r} is left out: it lists no element faces")
            return
        for item, side, *_ in ([*row, ""] for row in card.rows()):
            by_side[side.upper()].append(item)
        for side, items in by_side.items():
            cells = distinct(self._members(instance, card, "element", items))
            for block, rows, first in self._by_block(cells):
                sides = corner_sets(SIDES.get(block.type, ""))
                named = {f"{c}{at}": each for at, each in enumerate(sides, 1) for c in "SE"}
                if side in named:
                    source.sides.append(Sides(name, rows + first, named[side]))
                elif side in ("SPOS", "SNEG"):
                    source.cell_groups.append((name, rows + first))
                else:
                    source.alarms.append(
                        f"the surface {name!r} lacks the faces of {len(rows)} elements, as "
                        f"{side or 'a blank'!r} names none; list them as S1, S2, ... or SPOS"
                    )


def _reals(rows: list[list[str]]) -> Array:
    return np.array([[float(item.upper().replace("D", "E") or 0) for item in row] for row in rows])


def _placed(card: Card, points: Array) -> Array:
    """An instance's points, moved by its first data line and then turned by its second."""
    try:
        shift, turn = ([*_reals([row])[0], *[0.0] * 7] for row in [*card.rows(), [], []][:2])
    except ValueError as error:
        raise card.fault(f"a data line is wrong ({error})") from error
    start, angle = np.array(turn[:3]), np.radians(turn[6])
    moved: Array = points + shift[:3]
    if not angle:
        return moved
    if turn[:3] == turn[3:6]:
        raise card.fault("the two points of the axis of rotation are the same")
    axis = (turn[3:6] - start) / np.linalg.norm(turn[3:6] - start)
    along = np.outer((moved - start) @ axis, axis)
    across = moved - start - along
    turned: Array = start + along + across * np.cos(angle) + np.cross(axis, across) * np.sin(angle)
    return turned


def read_abaqus(path: str) -> Source:
    """The assembled mesh, with its sets and surfaces as groups. Not collective."""
    model: list[Card] = []
    parts: dict[str, list[Card]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    current = model
    for card in cards(path):
        if card.keyword == "PART":
            current = parts[card.required("NAME").upper()] = []
        elif card.keyword == "INSTANCE":
            if card.required("PART").upper() not in parts:
                raise card.fault(f"there is no part {card.required('PART')!r}")
            instances.append((card, current := list(parts[card.required("PART").upper()])))
        elif card.keyword in ("END PART", "END INSTANCE"):
            current = model
        else:
            current.append(card)
    deck, used = _Deck(), {card.required("PART").upper() for card, _ in instances}
    if not instances:
        instances = [(Card(path, 1, "PART", {"NAME": name}), own) for name, own in parts.items()]
    else:
        deck.source.not_carried += [f"the unused part {name}" for name in parts if name not in used]
    for card, own in instances:
        name, first = card.required("NAME"), len(deck.points)
        deck.prefixes[name.upper()] = f"{name}." * (len(instances) > 1)
        deck.read(name.upper(), own)
        deck.points[first:] = [_placed(card, points) for points in deck.points[first:]]
    deck.read("", model)
    return _finished(deck)


def _finished(deck: _Deck) -> Source:
    source, points = deck.source, np.concatenate([np.zeros((0, 3)), *deck.points])
    source.mesh.points = points if points[:, deck.columns :].any() else points[:, : deck.columns]
    taken = {noun: dict(deck.of("", noun).sets) for noun in deck.numbers}
    for (instance, noun), entries in deck.entries.items():
        groups = source.node_groups if noun == "node" else source.cell_groups
        for key, (name, members) in entries.sets.items():
            # The set of an only instance keeps its plain name, unless the assembly has that too.
            prefix = deck.prefixes[instance] or f"{instance}." * bool(
                instance and key in taken[noun]
            )
            groups.append((prefix + name, np.concatenate(members)))
    for noun, side in (("node", "node_numbers"), ("element", "cell_numbers")):
        numbers = np.concatenate([np.zeros(0, np.int64), *deck.numbers[noun]])
        if len(distinct(numbers)) == len(numbers):
            setattr(source, side, numbers)
        else:
            source.not_carried.append(f"the {noun} numbers, which repeat between instances")
    source.not_carried = list(dict.fromkeys(source.not_carried))
    return source
