"""Values on a mesh, and results that hold them step by step.

`fields.info` has what is listed of a field (`FieldInfo`, `Step`). `fields.blocks` gives writers a
field's rows by cell type, as they lie (`local_blocks`) or in global order (`slab_blocks`).
"""

import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parmesh.arrays import Array, join
from parmesh.errors import OptionError, suggestion
from parmesh.errors.arguments import word
from parmesh.fields.arrays import checked_blocks
from parmesh.fields.blocks import Blocks, local_blocks
from parmesh.fields.info import LOCATIONS, FieldInfo, Step, checked_name
from parmesh.fields.quadrature import Quadrature
from parmesh.mesh.mesh import Mesh


class Field:
    """Values with named components on a whole or partitioned mesh.

    Attributes:
        mesh: the mesh that it lies on.
        name: such as "DEPL".
        location: "nodes", "cells", "cell_nodes" for the nodes of each cell (ELNO), or "gauss" for
            its Gauss points (ELGA).
        components: their names.
        values: float64 or complex128, a row per local entry, ghosts included and up to date.
            At nodes, a (local nodes, components) array. Per cell, (local cells, components). At
            "cell_nodes", a dict with the keys of `mesh.cells.blocks`, of arrays
            (cells of the block, nodes of a cell, components). At "gauss", a dict with the keys of
            `quadrature`, of arrays (cells of the block, points, components). NaN where not
            `defined`.
        defined: (local nodes or local cells, components) mask of where each component exists.
        quadrature: at "gauss", the `Quadrature` of each cell type that has values; for a type whose
            cells follow several rules, a tuple of them. Empty at other locations.
        rule_indices: None, unless some type has several rules. Then, for each local cell, the
            index of its rule in that tuple. The type's values have as many points as its largest
            rule, and a cell's own points come first.
    """

    values: Any
    defined: Array
    quadrature: dict[str, Any]
    rule_indices: Array | None

    def __init__(
        self,
        mesh: Mesh,
        name: str,
        values: ArrayLike | Mapping[str, ArrayLike],
        *,
        location: str = "nodes",
        components: Iterable[str] | None = None,
        defined: ArrayLike | None = None,
        quadrature: Mapping[str, Quadrature | Sequence[Quadrature]] | None = None,
        rule_indices: ArrayLike | None = None,
    ) -> None:
        """Copy `values`, and give ghost rows their owners' values. Collective.

        Args:
            values: shaped as the attribute; with one component the last axis may be left out.
                A field on cells may be a dict by cell type that leaves out the types where it
                does not exist.
            components: by default the field's name if there is one component, DX, DY and DZ for
                two or three, and X1, X2, ... for more.
            defined: where the field exists, by default everywhere: local indices (a group, for
                example), a mask with a row per local node or cell, or one with a column per
                component too.
            quadrature, rule_indices: at "gauss" only, shaped as the attributes. Every rank passes
                the same rules.

        Raises:
            OptionError: on every rank, whichever rank's arguments are wrong.
        """
        comm = checked_mesh(mesh)._comm
        with comm.sharing_errors():
            self.mesh, self.name = mesh, checked_name("a field's name", name)
            self.location = word("location", location, LOCATIONS)
            comm.require_same("a field's name and location", (self.name, self.location))
            self.components, blocks = checked_blocks(
                mesh, self.name, self.location, values, components, defined, quadrature,
                rule_indices,
            )  # fmt: skip
            self._hold(blocks)

    @staticmethod
    def _of_blocks(mesh: Mesh, info: FieldInfo, blocks: Blocks) -> "Field":
        """A field that takes over blocks with a row for each local entry. Not collective."""
        field = Field.__new__(Field)
        field.mesh, field.name, field.location = mesh, info.name, info.location
        field.components = info.components
        field._hold(blocks)
        return field

    def _hold(self, blocks: Blocks) -> None:
        """Set the attributes that hold the values. This is the inverse of `local_blocks`."""
        nothing = np.zeros((0, len(self.components)), bool)
        self.defined = join([nothing, *(block.defined for block in blocks.values())])
        values = {key: block.values for key, block in blocks.items()}
        rules = {kind: block.rules for kind, block in blocks.items() if block.rules}
        self.quadrature = {kind: each if each[1:] else each[0] for kind, each in rules.items()}
        self.rule_indices = None
        if any(each[1:] for each in rules.values()):
            self.rule_indices = np.zeros(len(self.defined), np.int32)
            for kind, rows in self.mesh.cells.slices.items():
                if blocks[kind].rule_indices is not None:
                    self.rule_indices[rows] = blocks[kind].rule_indices
        if self.location == "gauss":
            self.values = {kind: values[kind] for kind in rules}
        elif self.location == "cell_nodes":
            self.values = values
        else:
            self.values = join([*values.values()] or [nothing.astype(float)])

    def _checked_copy(self) -> "Field":
        """A new field of the attributes as they are now. Collective.

        Its owner may have replaced any attribute, or updated only the owned rows of its arrays.
        """
        return Field(
            self.mesh, self.name, self.values, location=self.location, components=self.components,
            defined=self.defined, quadrature=self.quadrature, rule_indices=self.rule_indices,
        )  # fmt: skip

    def _info(self) -> FieldInfo:
        return FieldInfo(self.name, self.location, self.components, self.is_complex, ())

    @property
    def is_complex(self) -> bool:
        """Whether the values are complex. The same on every rank; not collective."""
        return any(map(np.iscomplexobj, _arrays(self.values)))

    def __repr__(self) -> str:
        return f"<Field {self.name!r} at {self.location}: {', '.join(self.components)}>"


def _arrays(values: Any) -> list[Array]:
    return list(values.values()) if isinstance(values, dict) else [values]


class _Snapshot:
    """A field as it was at one moment, whatever its owner does to it. Making one is collective."""

    def __init__(self, field: Field) -> None:
        self._original, self._copy = weakref.ref(field), field._checked_copy()
        self.info = self._copy._info()

    def load(self) -> Field:
        """The field itself if it has not changed, or else a new one. Not collective."""
        field = self._original()
        if field is not None and self._matches(field):
            return field
        blocks = {key: block.map(np.copy) for key, block in local_blocks(self._copy).items()}
        return Field._of_blocks(self._copy.mesh, self.info, blocks)

    def _matches(self, field: Field) -> bool:
        copy = self._copy
        ours, theirs = (
            [*_arrays(f.values), f.defined, *(a for a in [f.rule_indices] if a is not None)]
            for f in (copy, field)
        )
        return (
            (field.name, field.location, field.components, field.quadrature)
            == (copy.name, copy.location, copy.components, copy.quadrature)
            and len(ours) == len(theirs)
            and all(
                getattr(b, "dtype", None) == a.dtype and np.array_equal(a, b, equal_nan=True)
                for a, b in zip(ours, theirs, strict=True)
            )
        )


class Result:
    """Fields of one mesh, by name and order number. Making one is not collective.

    Attributes:
        mesh: the mesh that all fields lie on.
        name: such as "RESU". It is empty for the fields of a file that belong to no result.
        fields: a `FieldInfo` by name: location, components and steps, but no values.
        skipped: by name, why a field of the file, or a part of one, cannot be loaded.
    """

    def __init__(self, mesh: Mesh, name: str = "RESU") -> None:
        self.mesh = checked_mesh(mesh)
        self.name = "" if name == "" else checked_name("a result's name", name)
        self.fields: dict[str, FieldInfo] = {}
        self.skipped: dict[str, str] = {}
        self._loaders: dict[tuple[str, int], Callable[[], Field]] = {}
        # By field, how the file that it came from declares it.
        self._origins: dict[str, object] = {}

    def add(
        self,
        field: Field,
        order: int | None = None,
        *,
        time: float | None = None,
        frequency: float | None = None,
        mode: int | None = None,
        case: str | None = None,
        angle: float | None = None,
        node_component: str | None = None,
    ) -> None:
        """Keep a copy of `field`, as it is now, as one step of the field of its name. Collective.

        All steps of a field have the same location and components. `order` is by default that of
        another field's step with these access variables, and otherwise the next, from 1. Without
        access variables, the step takes those that another field has at this order number.
        """
        comm = self.mesh._comm
        with comm.sharing_errors():
            if not isinstance(field, Field) or field.mesh is not self.mesh:
                raise OptionError(f"result {self.name} takes a Field on its mesh, not {field!r}")
            given = 0 if order is None else order
            step = Step(given, time, frequency, mode, case, angle, node_component)
            kept = _Snapshot(field)
            new = kept.info
            info = self.fields.get(field.name, new)
            if replace(info, steps=()) != new:
                raise OptionError(
                    f"the steps of field {field.name} must be alike, but {_describe(new)} "
                    f"follows {_describe(info)}; give the new field another name"
                )
            step = self._placed(info, step, order is None)
            if (field.name, step.order) in self._loaders:
                raise OptionError(
                    f"field {field.name} has order number {step.order} already; give another"
                )
            comm.require_same("the field and its step", (field.name, step))
        steps = sorted((*info.steps, step), key=lambda each: each.order)
        self.fields[field.name] = replace(info, steps=tuple(steps))
        self._loaders[field.name, step.order] = kept.load

    def _placed(self, info: FieldInfo, step: Step, choose: bool) -> Step:
        """`step` with the order number or the access variables that were left out."""
        others = [s for other in self.fields.values() if other is not info for s in other.steps]
        after = info.steps[-1].order + 1 if info.steps else None
        if not step.variables:
            order = step.order
            if choose:
                order = min((s.order for s in others), default=1) if after is None else after
            return next((other for other in others if other.order == order), Step(order))
        if not choose:
            return step
        for other in others:
            free = (info.name, other.order) not in self._loaders
            if free and replace(step, order=other.order) == other:
                return other
        last = max((each.steps[-1].order for each in self.fields.values()), default=0)
        return replace(step, order=last + 1)

    def _offer(self, info: FieldInfo, load: Callable[[int], Field], origin: object = None) -> None:
        """List a field whose steps `load` makes on demand, by order number. Not collective."""
        self.fields[info.name], self._origins[info.name] = info, origin
        self._loaders.update({(info.name, order): partial(load, order) for order in info.orders})

    def field(self, name: str, order: int | None = None) -> Field:
        """One step of a field; `order` may be left out if there is only one. Collective.

        A step that lies in a file is read now, and is not kept. Editing the field that is
        returned never changes the result.
        """
        comm = self.mesh._comm
        with comm.sharing_errors():
            if not isinstance(name, str) or name not in self.fields:
                raise self._unknown(str(name))
            info = self.fields[name]
            if order is None and len(info.steps) > 1:
                raise OptionError(
                    f"field {name} has {len(info.steps)} steps; give an order number, from "
                    f"{info.steps[0].order} to {info.steps[-1].order}"
                )
            order = (info.steps[0] if order is None else info.step(Step(order).order)).order
            comm.require_same("the field and its order number", (name, order))
            return self._loaders[name, order]()

    def _unknown(self, name: str) -> OptionError:
        if name in self.skipped:
            return OptionError(f"field {name} cannot be loaded: {self.skipped[name]}")
        present = ", ".join(self.fields) or "none"
        hint = suggestion(name, self.fields)
        return OptionError(f"the result has no field {name!r}{hint}; its fields: {present}")

    def __repr__(self) -> str:
        return f"<Result {self.name!r}: {', '.join(self.fields) or 'no field'}>"


Results = Result | Field | Iterable[Result | Field] | None


def checked_mesh(mesh: object) -> Mesh:
    """`mesh`, if it is one. Not collective."""
    if not isinstance(mesh, Mesh):
        raise OptionError(f"mesh cannot be a {type(mesh).__name__}; pass what parmesh.read gives")
    return mesh


def _describe(info: FieldInfo) -> str:
    kind = "complex" if info.is_complex else "real"
    return f"{kind} {', '.join(info.components)} at {info.location}"
