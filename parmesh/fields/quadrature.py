"""Quadrature rules: where the Gauss points of a cell lie. Nothing here is collective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parmesh.arrays import Array, as_array
from parmesh.errors import OptionError
from parmesh.fields.info import checked_name
from parmesh.mesh.cell_types import CELL_TYPES


class Quadrature:
    """The Gauss points of one type of cell, which MED calls a localisation. It cannot be changed.

    Attributes:
        points: (points, axes) coordinates in the reference cell.
        weights: (points,) weights.
        nodes: (nodes of a cell, axes) coordinates of the reference cell's nodes, in the order of
            `mesh.cells.blocks`. Polygons and polyhedra have no reference cell, and so no rows.
        name: what a MED file calls the rule. If it is empty, a name is made up when writing.
    """

    points: Array
    weights: Array
    nodes: Array
    name: str
    # How a MED file stored the values, if not in the usual way; see `formats.med.field_rules`.
    _form = ""

    def __init__(
        self, points: ArrayLike, weights: ArrayLike, nodes: ArrayLike = (), name: str = ""
    ) -> None:
        """Copy the arrays. With one axis, `points` and `nodes` may be flat. Not collective."""
        points, nodes = _table("points", points), _table("nodes", nodes)
        weights = _reals("weights", weights)
        if not len(points) or weights.shape != (len(points),):
            raise OptionError(
                f"a quadrature rule cannot have {len(points)} points and weights of shape "
                f"{weights.shape}; give at least one point, and one weight for each"
            )
        if len(nodes) and nodes.shape[1] != points.shape[1]:
            raise OptionError(
                f"the points of a quadrature rule have {points.shape[1]} coordinates, but the "
                f"nodes of its reference cell have {nodes.shape[1]}; give both the same axes"
            )
        arrays = points, weights, nodes.reshape(len(nodes), points.shape[1])
        self.__setstate__(
            dict(zip(("points", "weights", "nodes"), arrays, strict=True))
            | {"name": "" if name == "" else checked_name("the name of a rule", name)}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for array in (self.points, self.weights, self.nodes):
            array.flags.writeable = False

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{name} cannot be replaced; make a new Quadrature")

    def _key(self) -> tuple[Any, ...]:
        """What tells rules apart, bit for bit, and sorts them by their number of points."""
        arrays = self.points, self.weights, self.nodes
        return len(self.weights), self.name, self._form, *(each.tobytes() for each in arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quadrature) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        name, count = f" {self.name!r}" * bool(self.name), len(self.weights)
        return (
            f"<Quadrature{name}: {count} point{'s' * (count > 1)} in {self.points.shape[1]}D, "
            f"weights sum to {self.weights.sum():.6g}>"
        )


# The rules that the cells of one type follow. Most fields have one for each type.
Rules = tuple[Quadrature, ...]


def _reals(what: str, given: ArrayLike) -> Array:
    array = as_array(given)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise OptionError(f"the {what} of a quadrature rule must be an array of finite reals")
    return np.array(array, float, order="C")


def _table(what: str, given: ArrayLike) -> Array:
    array = _reals(what, given)
    if array.ndim not in (1, 2):
        raise OptionError(
            f"the {what} of a quadrature rule cannot have the shape {array.shape}; give "
            f"({what}, axes)"
        )
    return array[:, None] if array.ndim == 1 else array


def point_counts(rules: Rules) -> Array:
    """The number of points of each rule."""
    return np.array([len(rule.weights) for rule in rules], np.int32)


def most_points(rules: Rules) -> int:
    """The number of points that an array must have to hold the values of any of the rules."""
    return int(point_counts(rules).max(initial=0))


def checked_rules(what: str, kinds: Sequence[str], given: object) -> dict[str, Rules]:
    """A caller's `quadrature` as the rules of each type that has some, in the order of `kinds`."""
    usage = (
        f"{what}: at Gauss points, give `quadrature`: a dict by cell type of parmesh.Quadrature, "
        "such as the `quadrature` of the field that the values come from"
    )
    if not isinstance(given, Mapping):
        raise OptionError(usage)
    found = {}
    for kind, value in given.items():
        if kind not in kinds:
            raise OptionError(
                f"{what}: the mesh has no cells of type {kind!r}; it has {', '.join(kinds)}"
            )
        rules = tuple(value) if isinstance(value, list | tuple) else (value,)
        if not rules or not all(isinstance(rule, Quadrature) for rule in rules):
            raise OptionError(usage)
        for rule in rules:
            if len(rule.nodes) != (wanted := CELL_TYPES[kind].nodes):
                raise OptionError(
                    f"{what}: the reference cell of a rule for {kind} has {len(rule.nodes)} nodes; "
                    f"give {wanted or 'none'}"
                )
        found[kind] = rules
    return {kind: found[kind] for kind in kinds if kind in found}
