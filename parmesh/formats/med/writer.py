"""Slabs into a MED file, in the layout that MED 3.3 and 4.0 share."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.fitting import require_finite
from parmesh.formats.hdf5.sink import Attributes, Sink, integer_type, open_sink
from parmesh.formats.med import tables
from parmesh.formats.med.equivalences import write_equivalences
from parmesh.formats.med.field_stream import FieldStream
from parmesh.formats.med.field_writer import FieldWriter
from parmesh.formats.med.numbering import ZERO
from parmesh.formats.med.plan import Plan, Side, make_plan
from parmesh.formats.med.poly import write_poly
from parmesh.formats.med.tables import NO_STEP, STEPLESS, geometry_code
from parmesh.formats.output import whole_file
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.frames import FRAMES
from parmesh.mesh.slab import NO_NUMBER, Share, Slab
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges

_ENTITY: Attributes = {"CGS": 1, "CGT": 1, "PFL": b"MED_NO_PROFILE_INTERNAL"}
_LAST: Attributes = {"NXI": -1, "NXT": -1}


def write_slab(
    comm: Communicator, slab: Slab, path: str, version: str, fields: FieldStream
) -> list[str]:
    """Write a mesh and its fields. Collective: each rank passes its slab, and gets all alarms."""
    require_finite(path, slab.nodes)
    plan = make_plan(comm, slab, path, version)
    with new_file(comm, path, slab.header.inputs) as sink:
        write_whole_mesh(sink, slab, plan)
        writer = FieldWriter(plan.name, plan.structural)
        for entry, order in fields.steps():
            writer.write(sink, entry, order, fields.blocks(entry, order))
    return plan.alarms


@contextmanager
def new_file(comm: Communicator, path: str, inputs: Iterable[str] = ()) -> Iterator[Sink]:
    """A sink whose file becomes `path` if no rank fails. Collective."""
    with whole_file(comm, path, inputs) as temporary, open_sink(comm, temporary, path) as sink:
        yield sink


def entity_path(name: bytes, kind: str | None) -> bytes:
    """The group of a mesh's cells of one type, or with None of its nodes. Not collective."""
    entity = "NOE" if kind is None else f"MAI/{tables.GROUP_NAMES[kind]}"
    return b"/".join([b"/ENS_MAA", name, NO_STEP, entity.encode()])


def write_mesh(sink: Sink, slab: Slab, plan: Plan) -> None:
    """Write the file's version and comment, and a mesh with its families. Collective."""
    _write_outline(sink, slab, plan)
    _write_entities(sink, slab, plan)


def write_whole_mesh(sink: Sink, slab: Slab, plan: Plan) -> None:
    """Write a mesh that is no part, with all that only a whole mesh has. Collective."""
    write_mesh(sink, slab, plan)
    for key, share in {"": slab.nodes, **slab.cells}.items():
        write_global_numbers(sink, entity_path(plan.name, key or None) + b"/GLB", share)
    if slab.header.equivalences:
        sink.group(b"/EQS")
        write_equivalences(sink, b"/EQS/" + plan.name, slab.header.equivalences)
    if plan.structural:
        from parmesh.formats.med.structural import write_structural

        write_structural(sink, plan.structural, b"", b"/".join([b"/ENS_MAA", plan.name, NO_STEP]))


def write_global_numbers(sink: Sink, path: bytes, share: Share) -> None:
    """Write the global numbers of the nodes or of one cell type, if it has any. Collective."""
    comm, numbers = sink.comm, share.tags.global_numbers
    if numbers is None or not comm.any((numbers != NO_NUMBER).any()):
        return
    # Where faces with global numbers and cells without are of one type, the latter get 0.
    numbers = np.where(numbers == NO_NUMBER, 0, numbers)
    low, high = comm.min(int(numbers.min(initial=0))), comm.max(int(numbers.max(initial=0)))
    write_column(sink, path, share.ranges, numbers, cast_to(integer_type(low, high)))


def _write_outline(sink: Sink, slab: Slab, plan: Plan) -> None:
    """Write all but nodes and cells. Collective."""
    header, space = slab.header, slab.nodes.values.shape[1]
    if header.comment:
        sink.group(b"/", {tables.FILE_COMMENT: tables.encode(header.comment, tables.COMMENT)})
    sink.group(b"/INFOS_GENERALES", {"MAJ": plan.version[0], "MIN": plan.version[1], "REL": 0})
    sink.group(b"/ENS_MAA")
    mesh = b"/ENS_MAA/" + plan.name
    about: Attributes = {
        "DES": plan.title, "DIM": plan.dimension, "ESP": space, "NOM": plan.axes[0],
        "UNI": plan.axes[1], "UNT": b"", "REP": FRAMES.index(header.frame), "SRT": 0, "TYP": 0,
        **_LAST,
    }  # fmt: skip
    sink.group(mesh, about)
    step: Attributes = {"CGT": 1, "PDT": 0.0, "PVI": -1, "PVT": -1, **STEPLESS, **_LAST}
    sink.group(mesh + b"/" + NO_STEP, step)

    top = b"/FAS/" + plan.name
    sink.group(b"/FAS")
    sink.group(top)
    sink.group(top + b"/" + ZERO, {"NUM": 0}, ordered=True)
    for half, side in ((top + b"/NOEUD", "node"), (top + b"/ELEME", "cell")):
        families = [family for family in plan.families if family.side == side]
        if families:
            sink.group(half, ordered=True)
        for family in families:
            path = half + b"/" + family.name
            sink.group(path, {"NUM": family.number})
            if len(family.groups):
                sink.group(path + b"/GRO", {"NBR": len(family.groups)})
                sink.constant(path + b"/GRO/NOM", family.groups)


def _write_entities(sink: Sink, slab: Slab, plan: Plan) -> None:
    """Write the nodes and cells. Collective."""
    nodes = entity_path(plan.name, None)
    sink.group(nodes, _ENTITY)
    write_column(sink, nodes + b"/COO", slab.nodes.ranges, slab.nodes.values)
    _write_tags(sink, nodes, slab.nodes, plan.nodes, 0)
    for kind, share in slab.cells.items():
        if not share.ranges.total:
            continue
        cells = entity_path(plan.name, kind)
        sink.group(cells.rpartition(b"/")[0], {"CGT": 1})
        sink.group(cells, {**_ENTITY, "GEO": geometry_code(kind)})
        if CELL_TYPES[kind].is_poly:
            write_poly(sink, cells, share.ranges, share.values, slab.nodes.ranges.total)
        else:
            in_med_order = _connectivity(kind, slab.nodes.ranges.total)
            write_column(sink, cells + b"/NOD", share.ranges, share.values, in_med_order)
        _write_tags(sink, cells, share, plan.cells, CELL_TYPES[kind].dimension)


def write_column(
    sink: Sink,
    path: bytes,
    ranges: Ranges,
    rows: Array,
    convert: Callable[[Array], Array] = np.asarray,
) -> None:
    """Write an array with a row for each node, or for each cell of one type. Collective."""
    sink.array(path, ranges, rows, {"CGT": 1, "NBR": ranges.total}, convert)


def _connectivity(kind: str, node_count: int) -> Callable[[Array], Array]:
    def convert(rows: Array) -> Array:
        stored = np.empty(rows.shape[::-1], integer_type(node_count))
        for ours, theirs in enumerate(tables.columns(kind)):
            np.add(rows[:, ours], 1, out=stored[theirs], casting="unsafe")
        return stored.T

    return convert


def _write_tags(sink: Sink, path: bytes, share: Share, side: Side, dimension: int) -> None:
    ranges, tags = share.ranges, share.tags
    write_column(sink, path + b"/FAM", ranges, tags.families, side.family_numbers[dimension].take)
    if tags.numbers is not None:
        write_column(sink, path + b"/NUM", ranges, tags.numbers, cast_to(side.number_type))
    if tags.names is not None and side.with_names:
        write_column(sink, path + b"/NOM", ranges, tags.names, cast_to(f"S{tables.SHORT_NAME}"))


def cast_to(dtype: type | str) -> Callable[[Array], Array]:
    """A conversion for `Sink.array` that only changes the type. Not collective."""
    return lambda rows: rows.astype(dtype, copy=False)
