"""Quadrature rules as MED's localisations, in /GAUSS.

A localisation has the coordinates of the reference cell's nodes (COO) and of the points (GAU), each
axis by axis, and the weights (VAL). Only `RuleWriter.write` is collective.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, count

import numpy as np

from parmesh.fields.quadrature import Quadrature, Rules
from parmesh.formats.hdf5.sink import Sink
from parmesh.formats.med import tables
from parmesh.formats.med.hdf import Item, decode
from parmesh.mesh.cell_types import CELL_TYPES

# The unusual forms in which a file stores the values of a rule, and in which they are written back.
# With the entity of values at the nodes of each cell, as code_aster does for layered shells:
BY_NODE = "by node"
# As one value per cell with no localisation, as code_aster does for cells with one Gauss point:
PER_CELL = "per cell"

# The corners of code_aster's reference cells, in our order, and their volumes.
_REFERENCE_CELLS = {
    "POI": ([[0]], 1),
    "SEG": ([[-1], [1]], 2),
    "TRIA": ([[0, 0], [1, 0], [0, 1]], 1 / 2),
    "QUAD": ([[-1, -1], [1, -1], [1, 1], [-1, 1]], 4),
    "TETRA": ([[0, 1, 0], [0, 0, 1], [0, 0, 0], [1, 0, 0]], 1 / 6),
    "PENTA": ([[x, *yz] for x in (-1, 1) for yz in ([1, 0], [0, 1], [0, 0])], 1),
    "PYRAM": ([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0], [0, 0, 1]], 2 / 3),
    "HEXA": ([[*xy, z] for z in (-1, 1) for xy in ([-1, -1], [1, -1], [1, 1], [-1, 1])], 8),
}


def _in_form(rule: Quadrature, form: str) -> Quadrature:
    vars(rule)["_form"] = form
    return rule


def read_rule(group: Item, kind: str, by_node: bool) -> Quadrature:
    """The localisation in `group`, for cells of this type."""
    points, nodes = group.integer("NBR"), CELL_TYPES[kind].nodes
    places, weights = group["GAU"].read("f"), group["VAL"].read("f")
    reference = group["COO"].read("f") if nodes else np.zeros(0)
    axes = len(places) // max(points, 1)
    if points < 1 or len(weights) != points or len(places) != points * axes or axes > 3:
        raise group.fault(
            f"the rule declares {points} Gauss points, but holds {len(weights)} weights and "
            f"{len(places)} coordinates; export the result again"
        )
    if len(reference) != nodes * axes:
        raise group.fault(
            f"the rule is used on {kind} cells, but its reference cell has {len(reference)} "
            f"coordinates, not {nodes} nodes in {axes} dimensions; export the result again"
        )
    if not all(np.isfinite(each).all() for each in (places, weights, reference)):
        raise group.fault("the rule holds a number that is not finite; export the result again")
    name = "".join(c if c.isprintable() else "_" for c in decode(group.path.rpartition(b"/")[2]))
    ours = reference.reshape(axes, nodes).T[tables.columns(kind)]
    rule = Quadrature(places.reshape(axes, points).T, weights, ours, name.strip())
    return _in_form(rule, BY_NODE * by_node)


def centre_rule(kind: str) -> Quadrature:
    """The rule of the cells that have one value and no localisation in a field at Gauss points."""
    cell = CELL_TYPES[kind]
    if cell.is_poly:
        return _in_form(Quadrature(np.zeros((1, cell.dimension)), [1]), PER_CELL)
    listed, volume = _REFERENCE_CELLS[cell.shape]
    corners = np.array(listed, float)
    centre = [0, 0, 0.25] if cell.shape == "PYRAM" else corners.mean(axis=0)
    nodes = [corners[list(support)].mean(axis=0) for support in cell.supports]
    return _in_form(Quadrature(np.array([centre]), [volume], nodes), PER_CELL)


def points_on_nodes(rule: Quadrature) -> list[int] | None:
    """For each node the point that lies on it, if the rule has one on each node and no other."""
    if rule.nodes.shape != rule.points.shape:
        return None
    meets = np.isclose(rule.nodes[:, None], rule.points, atol=1e-6).all(axis=2)
    if not ((meets.sum(axis=0) == 1).all() and (meets.sum(axis=1) == 1).all()):
        return None
    return [int(point) for point in meets.argmax(axis=1)]


def in_order(rules: Iterable[Quadrature]) -> Rules:
    """The different rules by their number of points and then by name, whichever file has them."""
    return tuple(sorted(set(rules), key=Quadrature._key))


@dataclass
class RuleWriter:
    """Writes each rule of one file once."""

    # By cell type and rule.
    _names: dict[tuple[str, Quadrature], bytes] = field(default_factory=dict)
    _written: set[bytes] = field(default_factory=set)

    def name(self, kind: str, rule: Quadrature) -> bytes:
        """The rule's name in the file. Parts that ask in the same order get the same names."""
        if (kind, rule) not in self._names:
            wanted = tables.link_name(rule.name, f"{kind}_{len(rule.weights)}_POINTS")
            start = tables.encode(decode(wanted), tables.NAME - 8)
            # Rules of one name may differ, if they come from two files.
            tries = chain([wanted], (b"%s_%d" % (start, number) for number in count(2)))
            taken = {*self._names.values(), b"MED_GAUSS_ELNO"}
            self._names[kind, rule] = next(each for each in tries if each not in taken)
        return self._names[kind, rule]

    def write(self, sink: Sink, kind: str, rule: Quadrature) -> bytes:
        """Write the rule unless the file has it, and return its name. Collective."""
        if (name := self.name(kind, rule)) not in self._written:
            self._written.add(name)
            path, (points, axes) = b"/GAUSS/" + name, rule.points.shape
            about = {"DIM": axes, "GEO": tables.geometry_code(kind), "NBR": points}
            sink.group(b"/GAUSS")
            sink.group(path, {**about, "INM": b""})
            theirs = np.argsort(tables.columns(kind)).astype(np.intp)
            sink.constant(path + b"/COO", rule.nodes[theirs].T.ravel())
            sink.constant(path + b"/GAU", rule.points.T.ravel())
            sink.constant(path + b"/VAL", rule.weights)
        return name
