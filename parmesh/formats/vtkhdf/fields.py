"""Fields as VTK's arrays, which stand at points or cells and have no names for components."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array, join
from parmesh.fields.blocks import local_blocks
from parmesh.fields.field import Field
from parmesh.fields.info import FieldInfo

_VECTOR = ("DX", "DY", "DZ")


@dataclass(frozen=True)
class View:
    """One array: a component, or a vector of three. Nothing is collective."""

    name: str
    # The field's columns; None for one that a vector lacks.
    columns: tuple[int | None, ...]
    imaginary: bool

    @property
    def row(self) -> tuple[int, ...]:
        """The shape of a row."""
        return (len(self.columns),) if len(self.columns) > 1 else ()

    def convert(self, rows: Array) -> Array:
        """The array's rows, given the field's."""
        # Where a field is not defined, only its real part is NaN.
        part = np.where(np.isnan(rows), np.nan, rows.imag) if self.imaginary else rows.real
        values = np.zeros((len(rows), len(self.columns)))
        for place, column in enumerate(self.columns):
            if column is not None:
                values[:, place] = part[:, column]
        return values


def views_of(name: str, info: FieldInfo) -> Iterator[View]:
    """DX, DY and DZ as a vector and every other component as a scalar. Not collective."""
    places = {component: column for column, component in enumerate(info.components)}
    arrays: dict[str, tuple[int | None, ...]] = {}
    if len(places.keys() & _VECTOR) > 1:
        arrays[name] = tuple(places.pop(component, None) for component in _VECTOR)
    for component, column in places.items():
        arrays[name if len(info.components) == 1 else f"{name}_{component}"] = (column,)
    for label, columns in arrays.items():
        for suffix in ("_real", "_imag") if info.is_complex else ("",):
            yield View(label + suffix, columns, suffix == "_imag")


def local_values(field: Field) -> Array:
    """A row per local node or cell, right where owned. Collective.

    A field at the nodes of each cell gives each node the mean over the cells that have a value.
    A field at Gauss points gives each cell the weighted mean of its points.
    """
    if field.location == "gauss":
        means = [block.cell_means().values for block in local_blocks(field).values()]
        return join(means or [np.zeros(field.defined.shape)])
    if field.location != "cell_nodes":
        values: Array = field.values
        return values
    nodes, cells = field.mesh.nodes, field.mesh.cells
    sums = np.zeros((len(nodes), len(field.components)), complex if field.is_complex else float)
    counts = np.zeros(sums.shape)
    for kind, block in local_blocks(field).items():
        rows, block_nodes = cells._owned_rows(kind), cells.blocks[kind]
        # Polygons and polyhedra have no such values.
        if not isinstance(block_nodes, np.ndarray):
            continue
        for column in range(sums.shape[1]):
            kept = block.defined[rows, column]
            at = block_nodes[rows][kept].ravel()
            np.add.at(sums[:, column], at, block.values[rows, :, column][kept].ravel())
            counts[:, column] += np.bincount(at, minlength=len(nodes))
    nodes.halo.add_up(sums)
    nodes.halo.add_up(counts)
    averages: Array = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    return averages
