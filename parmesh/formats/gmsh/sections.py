"""The sections of an MSH file, each from `$Name` to `$EndName`. Nothing here is collective."""

from dataclasses import dataclass

from parmesh.formats.gmsh.source import MEND, BinarySource, Coding, Source, TextSource
from parmesh.formats.gmsh.tables import RESULT_SECTIONS
from parmesh.formats.text.numbers import integer, real
from parmesh.formats.text.stream import Stream, decode, shown

NODES = ("$nodes", "$parametricnodes", "$nod", "$noe")
ELEMENTS = ("$elements", "$elm")
ENTITIES = ("$entities", "$partitionedentities")
_ORDERS = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}


@dataclass(frozen=True)
class Form:
    """What $MeshFormat says."""

    version: float = 1.0
    binary: bool = False
    data_size: int = 8


def next_section(stream: Stream) -> tuple[str | None, bool]:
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


def is_end(line: bytes, section: str) -> bool:
    """Whether a line ends a section. Gmsh reads results whose last line is misspelt."""
    name = "" if section.lower() in RESULT_SECTIONS else section[1:].lower()
    return decode(line).strip().lower().startswith("$end" + name)


def skip(stream: Stream, section: str) -> bool:
    """Pass over a section, and say whether it holds more than counts of zero."""
    filled = False
    while True:
        for block in stream.blocks(until=b"$E"):
            filled = filled or bool(block.data.strip(b"0\0 \t\r\n"))
        line = stream.line()
        if line is None:
            raise stream.stops_short(f"the section {section!r}, which has no end")
        if is_end(line, section):
            return filled
        filled = True


def read_form(stream: Stream) -> Form:
    """Read as far as $MeshFormat. MSH 1 has none."""
    while (section := next_section(stream)[0]) and section.lower() != "$meshformat":
        if section.lower() in ("$nod", "$noe", "$elm"):
            return Form()
        if section.lower() in NODES + ELEMENTS + ENTITIES:
            raise stream.fault(f"{section} comes before any $MeshFormat", MEND)
        skip(stream, section)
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
    return Form(version, bool(binary), size)


def read_coding(stream: Stream, form: Form) -> Coding:
    """Read the byte order of a binary file, whose stream stands just after `$MeshFormat`."""
    stream.filled_line()
    order = _ORDERS.get(stream.read(4, "$MeshFormat"))
    if not order:
        cause = "the file is marked binary, but the integer 1 does not follow"
        raise stream.fault(cause, "copy it unchanged, or export it again")
    narrow = form.data_size == 4
    # The data size is that of a real in MSH 2, and that of a count in MSH 4.
    return Coding(order, "I" if narrow else "q", "f" if narrow and form.version < 4 else "d")


def source_of(stream: Stream, section: str, coding: Coding | None) -> Source:
    """The numbers at which the stream stands; they are binary if there is a `coding`."""
    return BinarySource(stream, section, coding) if coding else TextSource(stream, section)


def read_end(stream: Stream, section: str) -> None:
    """Read the line that must end a section."""
    line = stream.filled_line()
    if line is None:
        raise stream.stops_short(section)
    if not is_end(line, section):
        raise stream.fault(f"{section} should end here, but {shown(line)} follows", MEND)
