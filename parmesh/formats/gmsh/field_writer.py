"""Fields as the views of an MSH file, which follow its mesh, one step at a time."""

import re
from collections.abc import Iterator
from itertools import chain, count

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.fields.blocks import Block, Blocks, exceeds_reals
from parmesh.formats.fitting import listed
from parmesh.formats.gmsh.field_note import PADDING, Noted, note_of
from parmesh.formats.gmsh.tables import COLUMNS, NAME_BYTES, SECTION_OF, TENSOR
from parmesh.formats.med.field_entry import Entry, fit
from parmesh.formats.med.field_stream import FieldStream
from parmesh.formats.text.printing import lines
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import stream_to_root

_VECTOR = ("DX", "DY", "DZ")
# How many values are made ready for printing at a time.
_BATCH = 1 << 16
# meshio refuses a whole file for one section that lacks a row for each node or element that it
# counts. It passes over a section with this after its name, while Gmsh goes by the name's start.
_PARTIAL = " partial"


def field_pieces(
    comm: Communicator,
    path: str,
    fields: FieldStream,
    numbers: dict[str, Array],
    full_counts: dict[str, int | None],
    alarms: list[str],
) -> Iterator[bytes]:
    """The sections of all fields, which only count on rank 0. What is lost joins `alarms`.

    Collective. Each rank passes the numbers of its even range of the nodes, under `NODES`, and of
    each cell type. `full_counts` has, by location, the count of rows that meshio expects of a
    section, or None if it can read none.
    """
    if not fields.entries:
        return
    fields = fields.with_cell_means(path, alarms)
    taken: set[str] = set()
    planned = [(entry, _planned(entry, taken)) for entry in fields.entries]
    if with_units := [entry.info.name for entry in fields.entries if any(entry.units)]:
        alarms.append(
            f"{path}: MSH has no units, so those of {listed(with_units)} are not written; write "
            "MED to keep them"
        )
    yield note_of(noted for _, noted in planned)
    for entry, noted in planned:
        is_rounded = False
        for index, step in enumerate(entry.info.steps):
            blocks = fields.blocks(entry, step.order)
            is_rounded |= any(exceeds_reals(block.values).any() for block in blocks.values())
            time = entry.stamps[step.order].value
            for view in noted.views:
                yield from _section(comm, noted, view, index, time, blocks, numbers, full_counts)
            del blocks
        if comm.any(is_rounded):
            alarms.append(
                f"{path}: field {entry.info.name} is written as reals, which rounds its integers "
                "beyond 2^53; write MED to keep every digit"
            )


def _groups(components: tuple[str, ...]) -> dict[str, tuple[int, ...]]:
    """The components of each view, by the ending of its name. Gmsh shows 1, 3 or 9."""
    if sorted(components) == sorted(TENSOR):
        return {"": tuple(map(components.index, TENSOR))}
    if len(components) in (1, 3, 9):
        return {"": tuple(range(len(components)))}
    groups: dict[str, tuple[int, ...]] = {}
    if {"DX", "DY"} <= set(components):
        groups[""] = tuple(components.index(x) if x in components else PADDING for x in _VECTOR)
    vector = groups.get("", ())
    return groups | {f"_{name}": (at,) for at, name in enumerate(components) if at not in vector}


def _planned(entry: Entry, taken: set[str]) -> Noted:
    """The views of a field, whose names are not among those `taken`, and join them."""
    info = entry.info
    start = f"{entry.result}_{info.name}" if entry.result else info.name
    parts, views = (".re", ".im") if info.is_complex else ("",), {}
    for ending, group in _groups(info.components).items():
        for at, part in enumerate(parts):
            plain = re.sub(r'["$]', "_", start + ending + part)
            wanted = fit(plain, NAME_BYTES).decode()
            tries = chain([wanted], (f"{wanted}_{number}" for number in count(2)))
            taken.add(name := next(each for each in tries if each not in taken))
            views[name] = tuple(c if c == PADDING else c * len(parts) + at for c in group)
    return Noted(entry.result, info, views)


def _section(
    comm: Communicator,
    noted: Noted,
    view: str,
    index: int,
    time: float,
    blocks: Blocks,
    numbers: dict[str, Array],
    full_counts: dict[str, int | None],
) -> Iterator[bytes]:
    """One step of one view, on the nodes or cells that have some of its components."""
    columns, section = np.array(noted.views[view]), SECTION_OF[noted.info.location]
    components = columns[columns != PADDING] // (1 + noted.info.is_complex)
    rows = {k: np.flatnonzero(b.defined[:, components].any(axis=1)) for k, b in blocks.items()}
    if total := comm.sum(sum(map(len, rows.values()))):
        section += _PARTIAL * (total != full_counts.get(noted.info.location, total))
        tags = 1, f'"{view}"', 1, repr(float(time)), 3, index, len(columns), total
        yield "".join(f"{line}\n" for line in (f"${section}", *tags)).encode()
        for key, block in blocks.items():
            yield from stream_to_root(comm, _lines(key, block, rows[key], columns, numbers[key]))
        yield f"$End{section}\n".encode()


def _lines(key: str, block: Block, rows: Array, columns: Array, numbers: Array) -> Iterator[bytes]:
    """A line for each of the `rows`, with the reals `columns` at each point. Not collective."""
    for part in chunks(len(rows), 1 + _BATCH // max(block.values[:1].size, 1)):
        some = block[rows[part]].as_reals()
        values = np.ascontiguousarray(some.values)
        if values.dtype.kind == "c":
            defined = some.defined[:, None] if values.ndim == 3 else some.defined
            values = np.where(defined, values, complex(np.nan, np.nan)).view(float)
        values = np.where(columns == PADDING, 0.0, values[..., columns])
        if values.ndim == 2:
            yield from lines([numbers[rows[part]], values])
        else:
            points = b"%d" % values.shape[1]
            yield from lines([numbers[rows[part]], points, values[:, np.argsort(COLUMNS[key])]])
