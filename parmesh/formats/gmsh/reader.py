"""Reading MSH files: versions 1, 2 and 4, text or binary."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from parmesh.formats.gmsh import extras, msh2, msh4
from parmesh.formats.gmsh.listings import Listings
from parmesh.formats.gmsh.physicals import Physicals
from parmesh.formats.gmsh.sections import (
    ELEMENTS,
    ENTITIES,
    NODES,
    Form,
    next_section,
    read_coding,
    read_end,
    read_form,
    skip,
    source_of,
)
from parmesh.formats.gmsh.source import MEND, Coding, TextSource
from parmesh.formats.gmsh.tables import FIELDS_SECTION, OWN_SECTION
from parmesh.formats.request import Request
from parmesh.formats.text.assemble import AliasTable, assemble, find_aliases
from parmesh.formats.text.numbers import integer
from parmesh.formats.text.pieces import About, Alarm, NodeRows, Piece, Side
from parmesh.formats.text.stream import Stream, open_stream, shown
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator


def read_slab(comm: Communicator, request: Request) -> Slab:
    """This rank's share of an MSH file. Collective."""
    return assemble(comm, request, "gmsh", lambda: _parse(request))


def read_aliases(comm: Communicator, request: Request) -> AliasTable:
    """Some of the elements that `read_slab` folds into another or turns round. Collective."""
    return find_aliases(comm, request.path, lambda: _parse(request, aliases=True))


def _parse(request: Request, aliases: bool = False) -> Iterator[Piece]:
    with open_stream(request.path) as stream:
        form = read_form(stream)
    with open_stream(request.path, form.binary) as stream:
        parser = _Parser(stream, form, aliases)
        yield from parser.pieces(request.unnamed_groups or form.version < 2)


class _Parser:
    """Goes through the sections of a file."""

    def __init__(self, stream: Stream, form: Form, aliases: bool) -> None:
        self.stream, self.form = stream, form
        self.coding: Coding | None = None
        self.about = About(place_unit="byte" if form.binary else "line")
        self.physicals, self.listings = Physicals(), Listings(aliases)
        self.partitions, self.types, self.set_ids = (
            extras.Partitions(),
            Counter[int](),
            itertools.count(),
        )
        self.model: msh4.Model | None = None
        if form.version >= 4:
            self.model = msh4.Model(form.version == 4.0, self.physicals, self.types, aliases)

    def pieces(self, unnamed_groups: bool) -> Iterator[Piece]:
        """All that the file holds."""
        element_sections, highest_axis = 0, 1
        while True:
            section, follows_text = next_section(self.stream)
            if follows_text:
                yield extras.LOOSE_TEXT
            if not section:
                break
            element_sections += section.lower() in ELEMENTS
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
            self.coding = read_coding(self.stream, self.form)
        elif key == "$physicalnames":
            self.physicals.read_names(self.stream, self._count(section, "names"))
        elif key == f"${OWN_SECTION.lower()}":
            yield from self._own_section()
        elif key in NODES + ELEMENTS and not self.model:
            yield from self._before_msh4(section)
        elif key in ("$nodes", "$elements", *ENTITIES) and self.model:
            source = source_of(self.stream, section, self.coding)
            if key in ENTITIES:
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
            if skip(self.stream, section) and key not in (
                "$meshformat",
                f"${FIELDS_SECTION.lower()}",
            ):
                yield extras.passed_over(section)
            return
        read_end(self.stream, section)

    def _before_msh4(self, section: str) -> Iterator[Piece]:
        key = section.lower()
        count = self._count(section, "nodes" if key in NODES else "elements")
        # MSH 1 does not mark parametric nodes, but its first, on a point, then has six numbers.
        parametric = key == "$parametricnodes" or (
            key == "$nod" and len(self.stream.peek(256).partition(b"\n")[0].split()) == 6
        )
        source = source_of(self.stream, section, self.coding)
        if key in NODES:
            yield from msh2.nodes(source, count, parametric, self.partitions)
        else:
            yield from msh2.elements(
                source, count, int(self.form.version), self.listings, self.partitions, self.types
            )
        source.close()

    def _count(self, section: str, what: str) -> int:
        line = self.stream.filled_line()
        if line is None:
            raise self.stream.stops_short(section)
        count = integer(line)
        if count is None:
            raise self.stream.fault(f"{shown(line)} is not a count of {what}", MEND)
        self.stream.check_count(count, 4, what)
        return count

    def _own_section(self) -> Iterator[Piece]:
        """The title and dimension. Gmsh keeps the section when it saves, but cuts long lines."""
        text = b"".join(block.data for block in self.stream.blocks(until=b"$"))
        try:
            facts = json.loads(text.translate(None, b"\r\n"))
            title, dimension = facts["title"].encode().decode(), (1, 2, 3).index(facts["dimension"])
            self.about = replace(self.about, title=title, dimension=dimension + 1)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            yield Alarm(f"${OWN_SECTION} is damaged, so the title is lost; mend or remove it")
