"""The views of an MSH file as fields. Listing them runs on rank 0, and reads no value."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from parmesh.fields.info import FieldInfo, Step
from parmesh.formats.gmsh import sections
from parmesh.formats.gmsh.extras import passed_over
from parmesh.formats.gmsh.field_note import PADDING, Noted, read_note
from parmesh.formats.gmsh.msh4 import Model
from parmesh.formats.gmsh.physicals import Physicals
from parmesh.formats.gmsh.reader import read_aliases, read_slab
from parmesh.formats.gmsh.schemes import is_nodal
from parmesh.formats.gmsh.source import Coding
from parmesh.formats.gmsh.tables import FIELDS_SECTION, RESULT_SECTIONS, SCHEME_SECTION, TENSOR
from parmesh.formats.gmsh.views import ViewStep, point_order, read_header, unquoted
from parmesh.formats.text.stream import Stream, open_stream
from parmesh.formats.text_fields.catalogue import (
    Catalogue,
    Found,
    NoValuesError,
    Section,
    default_components,
)
from parmesh.formats.text_fields.reader import FieldReader


def _scan(path: str, variable: str | None) -> Catalogue:
    with open_stream(path) as stream:
        form = sections.read_form(stream)
    with open_stream(path, form.binary) as stream:
        scanner = _Scanner(stream, form)
        while section := sections.next_section(stream)[0]:
            scanner.read(section)
    scanner.catalogue.add_all(scanner.found(), variable)
    return scanner.catalogue


class _Scanner:
    """Goes through the sections of a file, and notes where those of results start."""

    def __init__(self, stream: Stream, form: sections.Form) -> None:
        self.catalogue = Catalogue(form.binary)
        self._stream, self._form = stream, form
        self._coding: Coding | None = None
        self._steps: list[tuple[ViewStep, Section]] = []
        # The names of the schemes whose values are not those at the nodes.
        self._other_schemes: set[str] = set()
        # Our own views by name, each with its field.
        self._noted: dict[str, Noted] = {}

    def read(self, section: str) -> None:
        """Read the section whose first line has just been read."""
        stream, form, key, catalogue = self._stream, self._form, section.lower(), self.catalogue
        catalogue.has_mesh |= key in sections.NODES
        if key == "$meshformat" and form.binary and not self._coding:
            self._coding = sections.read_coding(stream, form)
        elif key in sections.ENTITIES and form.version >= 4:
            model = Model(form.version == 4.0, Physicals(), Counter(), aliases=False)
            source = sections.source_of(stream, section, self._coding)
            model.entities(source, partitioned=key != "$entities")
            source.close()
            catalogue.turns_cells |= model.has_minus_signs()
        elif key == f"${FIELDS_SECTION.lower()}":
            self._read_note()
        elif key in (*RESULT_SECTIONS, SCHEME_SECTION) and not self._is_empty():
            catalogue.covers.add(passed_over(section).what)
            if key == SCHEME_SECTION:
                name = unquoted(stream.filled_line() or b"")
                if not is_nodal(stream, section):
                    self._other_schemes.add(name)
            else:
                try:
                    step = read_header(stream, section)
                except NoValuesError:
                    catalogue.unread.add(passed_over(section).what)
                    return
                if step.count:
                    parse = partial(step.values, self._coding)
                    self._steps.append((step, Section(stream.bookmark(), parse)))
        sections.skip(stream, section)

    def _is_empty(self) -> bool:
        return self._stream.peek(256).lstrip(b"0 \t\r\n").lower().startswith(b"$end")

    def _read_note(self) -> None:
        noted = read_note(b"".join(block.data for block in self._stream.blocks(until=b"$")))
        if noted is None:
            self.catalogue.alarms.append(
                f"${FIELDS_SECTION} is damaged, so the views are read as they stand, without the "
                "names of their components; mend or remove it"
            )
        self._noted |= {view: each for each in noted or () for view in each.views}

    def found(self) -> Iterator[Found]:
        """Each section with the field that it belongs to."""
        plain = {view: replace(each.info, steps=()) for view, each in self._noted.items()}
        for step, section in self._steps:
            name, noted = step.name or step.section[1:], self._noted.get(step.name)
            if step.location == "cell_nodes" and step.scheme in self._other_schemes:
                reason = f"holds coefficients of the scheme {step.scheme!r}, not values at nodes"
                self.catalogue.skip(name, reason)
            elif noted and _fits(noted, step):
                info, steps = plain[name], noted.info.steps
                columns = tuple(each for each in noted.views[name] if each != PADDING)
                section = replace(section, columns=columns, has_gaps=True)
                yield Found(noted.result, info, steps[step.index], section, step.partition)
            else:
                components = TENSOR if step.width == 9 else default_components(name, step.width)
                info = FieldInfo(name, step.location, components, False, ())
                yield Found("", info, Step(step.index, step.time), section, step.partition)


def _fits(noted: Noted, step: ViewStep) -> bool:
    """Whether a section is still as it was noted; another program may have saved the file."""
    same = (noted.info.location, len(noted.views[step.name])) == (step.location, step.width)
    return same and 0 <= step.index < len(noted.info.steps)


_READER = FieldReader(_scan, point_order, read_slab, read_aliases)
open_fields, list_results = _READER.open_fields, _READER.list_results
