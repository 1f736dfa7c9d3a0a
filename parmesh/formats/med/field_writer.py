"""Fields into an open MED file, beside their mesh, one step at a time.

`plan_results` names the fields of `Result`s before any file is made. Keep one `FieldWriter` for
each output file, and give it each step's blocks, with the rows in the order of that file's nodes
and cells. The sink may be closed and opened again between steps.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from parmesh.arrays import Array, scramble
from parmesh.errors import OptionError, OutputError
from parmesh.fields.blocks import Block, Blocks, local_blocks
from parmesh.fields.field import Field, Result
from parmesh.fields.info import FieldInfo
from parmesh.fields.quadrature import Quadrature
from parmesh.formats.hdf5.sink import Attributes, Sink, integer_type
from parmesh.formats.med import tables
from parmesh.formats.med.field_entry import (
    ABSENT,
    NO_PROFILE,
    NO_STEP,
    NOTE,
    TYPE_CODES,
    Entry,
    field_note,
    new_entry,
    step_note,
)
from parmesh.formats.med.field_rules import BY_NODE, PER_CELL, RuleWriter, points_on_nodes
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.ranges import Ranges

if TYPE_CHECKING:
    from parmesh.mesh.structural import Structural

Planned = list[tuple[Result, Entry]]


def as_results(mesh: Mesh, given: object) -> list[Result]:
    """A result, a field, or a list or dict of them, as results on `mesh`. Collective.

    Fields make up the result "", with no time step.
    """
    if isinstance(given, Mapping):
        given = given.values()
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | np.ndarray)
    items = [] if given is None else list(given) if several else [given]  # type: ignore[call-overload]
    for item in items:
        if not isinstance(item, Result | Field):
            raise OptionError(f"results cannot hold a {type(item).__name__}; give Result or Field")
        if item.mesh is not mesh:
            raise OptionError(f"{item!r} lies on another mesh than the one that is written")
    mesh._comm.require_same("the results", [repr(item) for item in items])
    results, loose = [item for item in items if isinstance(item, Result)], Result(mesh, "")
    for item in items:
        if isinstance(item, Field):
            if item.name in loose.fields:
                raise OptionError(f"two fields are named {item.name}; add them to a Result")
            loose.add(item, NO_STEP)
    return results + [loose] * bool(loose.fields)


def plan_results(mesh: Mesh, results: object, alarms: list[str]) -> Planned:
    """Check what `as_results` takes, and name its fields; this may add to `alarms`. Collective."""
    planned = [
        (result, _entry(result, info, alarms))
        for result in as_results(mesh, results)
        for info in result.fields.values()
    ]
    for name, times in Counter(entry.name for _, entry in planned).items():
        if times > 1:
            raise OutputError(
                f"{times} fields would be named {name.decode()} in MED; rename a field or result"
            )
    for _, entry in planned:
        if integer_type(*entry.info.orders) is not np.int32:
            raise OutputError(
                f"field {entry.info.name} has order numbers beyond MED's 32 bits; use smaller ones"
            )
    return planned


def _entry(result: Result, info: FieldInfo, alarms: list[str]) -> Entry:
    """A field that is as it was read keeps its name, units, type and iterations."""
    read = result._origins.get(info.name)
    if isinstance(read, Entry) and (read.result, read.info) == (result.name, info):
        return read
    entry = new_entry(result.name, info, alarms)
    if isinstance(read, Entry) and read.info.location == info.location == "cell_nodes":
        entry = replace(entry, rules=read.rules)
    return replace(entry, dtype=np.dtype("i8")) if _needs_integers(result, info, alarms) else entry


def _needs_integers(result: Result, info: FieldInfo, alarms: list[str]) -> bool:
    """Whether reals would round some step of a field, and MED's integers hold all of them."""

    def steps() -> Iterator[Block]:
        for order in info.orders:
            yield from local_blocks(result.field(info.name, order)).values()

    def is_whole(block: Block) -> bool:
        # Integers have no NaN for a component that a node or cell lacks.
        rows = block.defined.any(axis=1)
        values = block.values[np.broadcast_to(block.present(), block.values.shape)]
        fits = (
            values.dtype.kind == "i" or ((values == values.round()) & (abs(values) < 2**63)).all()
        )
        return bool(fits and block.defined[rows].all())

    # Every rank has the same types of values, so all stop at the same step.
    if info.is_complex or not any(block.values.dtype.kind == "i" for block in steps()):
        return False
    if not result.mesh._comm.any(sum(not is_whole(block) for block in steps())):
        return True
    alarms.append(
        f"field {info.name} is written as reals, which rounds its integers beyond 2^53, since it "
        "has fractions too, or lacks some components; make several fields of it"
    )
    return False


@dataclass
class FieldWriter:
    """Writes the fields of one file, and shares its profiles between steps."""

    mesh_name: bytes
    # The structural elements of the file, whose models may have profiles of their own.
    structural: "Structural | None" = None
    # By the size and the hash of their members, and whether they are for rows written apart.
    _profiles: dict[tuple[int, int, bool], bytes] = field(default_factory=dict)
    _rules: RuleWriter = field(default_factory=RuleWriter)
    # The fields that the file has, by name.
    _declared: dict[bytes, Entry] = field(default_factory=dict)

    def write(self, sink: Sink, entry: Entry, order: int, blocks: Blocks) -> None:
        """Write one step, whose rows are those of `blocks` on each rank in turn. Collective.

        A field's steps must come by ascending order number.
        """
        stamp, host = entry.stamps[order], self._declared.get(entry.part_of)
        joins = host is not None and _can_join(entry, host)
        top = b"/CHA/" + (entry.part_of if joins else entry.name)
        path = top + b"/%020d%020d" % (stamp.number, stamp.iteration)
        if not joins:
            if entry.name not in self._declared:
                self._declared[entry.name] = entry
                sink.group(b"/CHA")
                sink.group(top, self._declaration(entry), ordered=True)
            times: Attributes = {
                "NDT": stamp.number, "NOR": stamp.iteration, "PDT": stamp.value, "RDT": -1,
                "ROR": -1, NOTE: step_note(entry.info.step(order)),
            }  # fmt: skip
            sink.group(path, times)
        # Each profile holds one dataset, so values that join others of a cell type need their own.
        apart = joins and host is not None and host.info.location != "nodes"
        for key, block in blocks.items():
            if entry.info.location != "gauss":
                (rule,) = entry.rules.get((order, key), (None,))
                rows = np.flatnonzero(block.defined.any(axis=1))
                self._write_rows(sink, path, entry, key, block, rows, rule, False)
            for rule, rows in block.by_rule():
                self._write_rows(sink, path, entry, key, block, rows, rule, apart)

    def _declaration(self, entry: Entry) -> Attributes:
        return {
            "MAI": self.mesh_name,
            "TYP": TYPE_CODES[entry.dtype],
            "NCO": len(entry.components),
            "NOM": b"".join(name.ljust(tables.SHORT_NAME) for name in entry.components),
            "UNI": b"".join(unit.ljust(tables.SHORT_NAME) for unit in entry.units),
            "UNT": entry.time_unit,
            NOTE: field_note(entry),
        }

    def _write_rows(
        self,
        sink: Sink,
        step: bytes,
        entry: Entry,
        key: str,
        block: Block,
        rows: Array,
        rule: Quadrature | None,
        apart: bool,
    ) -> None:
        """Write some ascending rows of a block as one dataset, with a profile unless they are all.

        If `apart`, they get a profile in any case, and one that only such rows use.
        """
        form = rule._form if rule else ""
        if rule and form != PER_CELL:
            # Also in a part that has no such cells, so that all parts agree on the names.
            self._rules.name(key, rule)
        ranges = Ranges.of_counts(sink.comm, len(block.values))
        kept, profile = Ranges.of_counts(sink.comm, len(rows)), NO_PROFILE
        if not kept.total:
            return
        if kept.total < ranges.total or apart:
            profile = self._profile(sink, kept, rows + (ranges.start + 1), ranges.total, apart)
        location, gauss, points = entry.info.location, b"", np.arange(1)
        if location == "cell_nodes":
            points = np.argsort((rule and points_on_nodes(rule)) or tables.columns(key))
        if rule and form != PER_CELL:
            gauss = self._rules.write(sink, key, rule)
            points = np.arange(len(rule.weights)) if location == "gauss" else points
        by_node = form == BY_NODE or (location == "cell_nodes" and not rule)
        entity = f"NOE.{tables.GROUP_NAMES[key]}" if by_node else tables.entity_name(key)
        path = step + b"/" + entity.encode()
        sink.group(path, {"GAU": gauss, "PFL": profile})
        path += b"/" + profile
        # With a profile too, this counts all nodes or cells of the type.
        sink.group(path, {"GAU": gauss, "NBR": ranges.total, "NGA": len(points)})
        sink.array(path + b"/CO", kept, rows, None, lambda r: _stored(block, r, points, entry))

    def _profile(
        self, sink: Sink, ranges: Ranges, members: Array, total: int, apart: bool
    ) -> bytes:
        digest = sink.comm.sum(scramble(members).sum(keepdims=True))
        key = ranges.total, int(digest[0]), apart
        if key not in self._profiles:
            taken = self.structural.profile_names() if self.structural else frozenset()
            name = b"PROFILE_%d" % (len(self._profiles) + 1)
            while name in taken:
                name += b"_"
            self._profiles[key] = name
            path = b"/PROFILS/" + self._profiles[key]
            sink.group(b"/PROFILS")
            sink.group(path, {"NBR": ranges.total})
            sink.array(path + b"/PFL", ranges, members.astype(integer_type(total)))
        return self._profiles[key]


def _can_join(entry: Entry, host: Entry) -> bool:
    """Whether values at Gauss points fit the declaration and the steps of a field in the file."""
    alike = (entry.components, entry.dtype) == (host.components, host.dtype)
    return alike and entry.stamps.items() <= host.stamps.items()


def _stored(block: Block, rows: Array, points: Array, entry: Entry) -> Array:
    """Some rows as (rows, points in MED's order, real components)."""
    block = block.map(lambda array: array.take(rows, axis=0))
    block = block.as_reals() if entry.dtype.kind == "f" else block
    values, defined = block.values, block.defined
    values = values.take(points, axis=1) if values.ndim == 3 else values[:, None]
    if entry.info.is_complex:
        values, defined = values.view(float), defined.repeat(2, axis=1)
    if not defined.all():
        np.copyto(values.view(np.int64), ABSENT, where=~defined[:, None])
    return values.astype(entry.dtype, copy=False)
