"""The groups that a meshio mesh has as sets, or as integer tags. Nothing here is collective."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from parmesh.arrays import Array, as_array, distinct, first_of_runs
from parmesh.errors import OptionError
from parmesh.formats.fitting import listed
from parmesh.formats.meshio.source import Source
from parmesh.mesh.new_groups import checked_members

Pieces = Iterator[tuple[str, Array]]

# The tags of formats, in which 0 stands for no group.
_FORMAT_TAGS = re.compile(
    r"(medit|nastran|ugrid|tetgen):ref\d*|su2:tag|avsucd:material|netgen:index"
)
# Integers that tell entries apart, or serve a program, and so are no tags.
_NO_TAGS = re.compile(
    r"gmsh:(geometrical|dim_tags)|vtk[A-Z].*|cell_ids|GLOBAL_ID|(Global|Pedigree)\w*Ids?"
)
# meshio joins the names of sets with the first of these that none of them has.
_SEPARATORS = "-_#+/"
# Any other array of integers is taken for tags if it has at most so many values.
_MOST_TAGS = 1000


def node_groups(source: Source) -> Pieces:
    """The name and some members of each group of nodes. A name may come several times."""
    mesh = source.mesh
    yield from source.node_groups
    for name, members in mesh.point_sets.items():
        yield name, checked_members(f"the point set {name!r}", members, len(mesh.points), "points")
    for key, values in mesh.point_data.items():
        yield from _tagged(source, "point", str(key), [values], len(mesh.points))


def cell_groups(source: Source, starts: Array, dimensions: Array, unnamed: bool) -> Pieces:
    """The name and some members of each group of cells. A name may come several times.

    meshio's blocks begin at the cells `starts`, and have these `dimensions`. `unnamed` asks for
    Gmsh's unnamed physical groups.
    """
    mesh = source.mesh
    yield from source.cell_groups
    for name, by_block in mesh.cell_sets.items():
        if name != "gmsh:bounding_entities":
            yield name, np.zeros(0, np.int64)
            yield from ((name, members) for members in _set(source, name, by_block, starts))
    for key, by_block in mesh.cell_data.items():
        if key in ("gmsh:physical", "netgen:index") and sum(map(len, by_block)) == starts[-1]:
            of_cell = np.repeat(dimensions, np.diff(starts))
            yield from _named_by_dimension(source, key, np.concatenate(by_block), of_cell, unnamed)
        else:
            yield from _tagged(source, "cell", str(key), by_block, int(starts[-1]))


def _set(source: Source, name: str, by_block: Any, starts: Array) -> Iterator[Array]:
    if len(by_block) >= len(starts) and not isinstance(by_block[0], list):
        raise OptionError(
            f"the cell set {name!r} has {len(by_block)} entries; give an array of rows for each of "
            f"the {len(starts) - 1} cell blocks"
        )
    for at, members in enumerate(by_block):
        if isinstance(members, list) and members and isinstance(members[0], np.ndarray | list):
            # meshio gives a set that is made of other sets as a list of those.
            yield from _set(source, name, members, starts)
        elif members is not None:
            # For FLAC3D alone, meshio counts the members through all blocks.
            rows = members - starts[at] if source.origin == "flac3d" else members
            count, among = int(starts[at + 1] - starts[at]), f"cells of block {at}"
            yield starts[at] + checked_members(f"the cell set {name!r}", rows, count, among)


def _by_value(values: Array) -> Iterator[tuple[int, Array]]:
    order = np.argsort(values, kind="stable")
    firsts = np.flatnonzero(first_of_runs(values[order]))
    return zip(values[order[firsts]].tolist(), np.split(order, firsts[1:]), strict=False)


def _tagged(source: Source, side: str, key: str, pieces: Any, count: int) -> Pieces:
    """The groups that an array of "point" or "cell" data stands for; none if it is a field."""
    pieces = [as_array(piece) for piece in pieces if len(piece)]
    known = bool(_FORMAT_TAGS.fullmatch(key))
    kinds = "iuf" if known else "iu"
    is_tag = sum(piece.size for piece in pieces) == count and not _NO_TAGS.fullmatch(key)
    if is_tag and all(piece.dtype.kind in kinds for piece in pieces):
        values = np.concatenate([np.zeros(0, np.int64), *pieces], axis=None).astype(np.int64)
        present = distinct(values).tolist()
        families = getattr(source.mesh, key, None) if key == f"{side}_tags" else None
        if isinstance(families, dict):
            yield from ((name, values[:0]) for names in families.values() for name in names)
            for value, members in _by_value(values):
                yield from ((name, members) for name in families.get(value, ()))
            return
        if known or len(present) <= _MOST_TAGS:
            names = (
                source.tag_names if known and side == "cell" else _joined_sets(side, key, present)
            )
            for value, members in _by_value(values):
                if value in names:
                    yield names[value], members
                elif (value != 0) if known else (value != -1):
                    yield f"{key.replace(':', '_')}_{value}", members
            return
        source.alarms.append(
            f"the {side} data {key!r} has over {_MOST_TAGS} different integers, so it makes no "
            "groups; make sets of those that you need"
        )
    source.unread_fields.append(f"the {side} data {key!r}")


def _joined_sets(side: str, key: str, present: list[int]) -> dict[int, str]:
    """Where a format has no sets, meshio writes the sets A and B as 0 and 1 in the data "A-B"."""
    fitting = []
    for separator in _SEPARATORS:
        split = _point_sets(key, separator) if side == "point" else key.split(separator)
        names = dict(enumerate(split))
        if set(present) <= {-1, *names} and all(names.values()) and ":" not in key:
            fitting.append(names)
        if separator not in key:
            break
    # The last set is seldom empty.
    return next((n for n in fitting if len(n) - 1 in present), fitting[0] if fitting else {})


def _point_sets(key: str, separator: str) -> list[str]:
    """The names in "A-B", or in "AA-BB": meshio 5.3 joins point sets with their joined names."""
    pieces = key.split(separator)
    # Of n names, that makes (n - 1)^2 separators.
    count, first = math.isqrt(len(pieces) - 1) + 1, len(pieces[0]) // 2
    joined = key[first : first + (len(key) + count - 1) // count]
    names = key.split(joined) if count > 1 and joined else []
    fits = len(names) == count and list(map(len, names)) == list(map(len, joined.split(separator)))
    return names if fits else pieces


def _named_by_dimension(
    source: Source, key: str, values: Array, dimensions: Array, unnamed: bool
) -> Pieces:
    """The groups of Gmsh's and Netgen's tags, which the field data names by value and dimension."""
    names = {
        tuple(map(int, pair)): name
        for name, pair in source.mesh.field_data.items()
        if np.shape(pair) == (2,)
    }
    yield from ((name, np.zeros(0, np.int64)) for name in names.values())
    left_out = set()
    for code, members in _by_value(4 * values.astype(np.int64) + dimensions):
        value, dimension = divmod(code, 4)
        if (value, dimension) in names:
            yield names[value, dimension], members
        elif value and key != "gmsh:physical":
            yield f"{key.replace(':', '_')}_{value}", members
        elif value and unnamed:
            yield f"GM{value}", members
        elif value:
            left_out.add(value)
    if left_out:
        source.alarms.append(
            f"the physical groups {listed([str(each) for each in sorted(left_out)])} have no name "
            "and are left out; unnamed_groups=True (--unnamed-groups) makes them GM<n>"
        )
