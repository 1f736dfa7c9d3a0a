"""Reading MSH files: versions 1, 2 and 4, text or binary."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from parmesh.formats.gmsh import extras, msh2, msh4
from parmesh.formats.gmsh.listings import Listings
from parmesh.formats.gmsh.physicals import Physicals
from parmesh.formats.gmsh.source import MEND, BinarySource, Coding, Source, TextSource
from parmesh.formats.gmsh.tables import OWN_SECTION
from parmesh.formats.request import Request
from parmesh.formats.text.assemble import assemble
from parmesh.formats.text.numbers import integer, real
from parmesh.formats.text.pieces import About, Alarm, NodeRows, Piece, Side
from parmesh.formats.text.stream import Stream, decode, open_stream, shown
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator

_NODES = ("$nodes", "$parametricnodes", "$nod", "$noe")
_ELEMENTS = ("$elements", "$elm")
_ENTITIES = ("$entities", "$partitionedentities")
_ORDERS = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}


def read_slab(comm: Communicator, request: Request) -> Slab:
    """This rank's share of an MSH file. Collective."""
    return assemble(comm, request, "gmsh", lambda: _parse(request))


def _parse(request: Request) -> Iterator[Piece]:
    with open_stream(request.path) as stream:
        form = _read_format(stream)
    with open_stream(request.path, form.binary) as stream:
        yield from _Parser(stream, form).pieces(request.unnamed_groups or form.version < 2)


@dataclass(frozen=True)
class _Format:
    version: float = 1.0
    binary: bool = False
    data_size: int = 8


def _next_section(stream: Stream) -> tuple[str | None, bool]:
    """The next section's name, and whether text comes before it, which Gmsh too passes over."""
    filled = False
    while True:
        for block in stream.blocks(until=b"$"):
            filled = filled or bool(block.data.strip(b"\0\x1a \t\r\n\f"))
        line = stream.filled_line()
        if line is None:
            return None, filled
        if line.startswith(b"$"):
            name = decode(line.split()[0][:80])
            if name.lower().startswith("$end"):
                raise stream.fault(f"{name!r} ends a section that has not begun", MEND)
            return name, filled
        filled = True


def _is_end(line: bytes, section: str) -> bool:
    return decode(line).strip().lower().startswith("$end" + section[1:].lower())


def _skip(stream: Stream, section: str) -> bool:
    """Pass over a section, and say whether it holds more than counts of zero."""
    filled = False
    while True:
        for block in stream.blocks(until=b"$E"):
            filled = filled or bool(block.data.strip(b"0\0 \t\r\n"))
        line = stream.line()
        if line is None:
            raise stream.stops_short(f"the section {section!r}, which has no end")
        if _is_end(line, section):
            return filled
        filled = True


def _read_format(stream: Stream) -> _Format:
    """What $MeshFormat says. MSH 1 has none."""
    while (section := _next_section(stream)[0]) and section.lower() != "$meshformat":
        if section.lower() in ("$nod", "$noe", "$elm"):
            return _Format()
        if section.lower() in _NODES + _ELEMENTS + _ENTITIES:
            raise stream.fault(f"{section} comes before any $MeshFormat", MEND)
        _skip(stream, section)
    if not section:
        raise stream.fault("there is neither $MeshFormat nor $NOD", "check that this is a mesh")
    line = stream.filled_line()
    if line is None:
        raise stream.stops_short("$MeshFormat")
    words = [*line.split(), b"", b""]
    version, binary, size = real(words[0]), integer(words[1]), integer(words[2])
    if version is None or size is None or binary not in (0, 1):
        raise stream.fault(f"{shown(line)} is not a version, a file type and a data size", MEND)
    if not (2 <= version < 3 or version in (4.0, 4.1)):
        cause = f"MSH version {decode(words[0])} is not supported"
        raise stream.fault(cause, "save the mesh as MSH 4.1 or 2.2 (Mesh.MshFileVersion)")
    if binary and size not in (4, 8):
        raise stream.fault(f"the data size is {size}, neither 4 nor 8", "save the mesh as text")
    return _Format(version, bool(binary), size)


class _Parser:
    """Goes through the sections of a file."""

    def __init__(self, stream: Stream, form: _Format) -> None:
        self.stream, self.form = stream, form
        self.coding: Coding | None = None
        self.about = About(place_unit="byte" if form.binary else "line")
        self.physicals, self.listings = Physicals(), Listings()
        self.partitions, self.types, self.set_ids = (
            extras.Partitions(),
            Counter[int](),
            itertools.count(),
        )
        self.model: msh4.Model | None = None
        if form.version >= 4:
            self.model = msh4.Model(form.version == 4.0, self.physicals, self.types)

    def pieces(self, unnamed_groups: bool) -> Iterator[Piece]:
        """All that the file holds."""
        element_sections, highest_axis = 0, 1
        while True:
            section, follows_text = _next_section(self.stream)
            if follows_text:
                yield extras.LOOSE_TEXT
            if not section:
                break
            element_sections += section.lower() in _ELEMENTS
            for piece in self._section(section):
                if isinstance(piece, NodeRows):
                    axes = (axis + 1 for axis in range(3) if (piece.coords[:, axis] != 0).any())
                    highest_axis = max([highest_axis, *axes])
                yield piece
        if not element_sections:
            cause = "the file ends without a section of elements"
            raise self.stream.fault(cause, "it stops short or holds no mesh: export it again")
        # Gmsh writes the whole mesh again before each view that it appends.
        repeats: tuple[Side, ...] = ("node", "cell") if element_sections > 1 else ("node",)
        dimension = max(self.about.dimension or 3, highest_axis)
        about = replace(self.about, dimension=dimension, repeats=repeats)
        yield from extras.reductions(self.types)
        if self.model:
            yield from self.model.alarms()
            yield from self.physicals.groups(self.model.used(), unnamed_groups)
            yield about
        else:
            yield from self.listings.finish()
            yield from self.partitions.pieces(self.stream.path)
            yield from self.physicals.groups(self.listings.used, unnamed_groups)
            yield replace(about, merge="groups" if self.listings.may_repeat() else "never")

    def _section(self, section: str) -> Iterator[Piece]:
        key = section.lower()
        if key == "$meshformat" and self.form.binary and not self.coding:
            self.coding = self._coding()
        elif key == "$physicalnames":
            self.physicals.read_names(self.stream, self._count(section, "names"))
        elif key == f"${OWN_SECTION.lower()}":
            yield from self._own_section()
        elif key in _NODES + _ELEMENTS and not self.model:
            yield from self._before_msh4(section)
        elif key in ("$nodes", "$elements", *_ENTITIES) and self.model:
            source = self._source(section)
            if key in _ENTITIES:
                self.model.entities(source, partitioned=key != "$entities")
            else:
                yield from (self.model.nodes if key == "$nodes" else self.model.elements)(source)
            source.close()
        elif key == "$nsets":
            text = TextSource(self.stream, section)
            if text.window.size:
                yield from extras.node_sets(text, self.set_ids)
            text.close()
        else:
            if _skip(self.stream, section) and key != "$meshformat":
                yield extras.passed_over(section)
            return
        self._end(section)

    def _before_msh4(self, section: str) -> Iterator[Piece]:
        key = section.lower()
        count = self._count(section, "nodes" if key in _NODES else "elements")
        # MSH 1 does not mark parametric nodes, but its first, on a point, then has six numbers.
        parametric = key == "$parametricnodes" or (
            key == "$nod" and len(self.stream.peek(256).partition(b"\n")[0].split()) == 6
        )
        source = self._source(section)
        if key in _NODES:
            yield from msh2.nodes(source, count, parametric, self.partitions)
        else:
            yield from msh2.elements(
                source, count, int(self.form.version), self.listings, self.partitions, self.types
            )
        source.close()

    def _coding(self) -> Coding:
        self.stream.filled_line()
        order = _ORDERS.get(self.stream.read(4, "$MeshFormat"))
        if not order:
            cause = "the file is marked binary, but the integer 1 does not follow"
            raise self.stream.fault(cause, "copy it unchanged, or export it again")
        narrow = self.form.data_size == 4
        # The data size is that of a real in MSH 2, and that of a count in MSH 4.
        return Coding(order, "I" if narrow else "q", "f" if narrow and not self.model else "d")

    def _source(self, section: str) -> Source:
        if self.coding:
            return BinarySource(self.stream, section, self.coding)
        return TextSource(self.stream, section)

    def _count(self, section: str, what: str) -> int:
        line = self.stream.filled_line()
        if line is None:
            raise self.stream.stops_short(section)
        count = integer(line)
        if count is None:
            raise self.stream.fault(f"{shown(line)} is not a count of {what}", MEND)
        self.stream.check_count(count, 4, what)
        return count

    def _end(self, section: str) -> None:
        line = self.stream.filled_line()
        if line is None:
            raise self.stream.stops_short(section)
        if not _is_end(line, section):
            raise self.stream.fault(f"{section} should end here, but {shown(line)} follows", MEND)

    def _own_section(self) -> Iterator[Piece]:
        """The title and dimension. Gmsh keeps the section when it saves, but cuts long lines."""
        text = b"".join(block.data for block in self.stream.blocks(until=b"$"))
        try:
            facts = json.loads(text.translate(None, b"\r\n"))
            title, dimension = facts["title"].encode().decode(), (1, 2, 3).index(facts["dimension"])
            self.about = replace(self.about, title=title, dimension=dimension + 1)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            yield Alarm(f"${OWN_SECTION} is damaged, so the title is lost; mend or remove it")
