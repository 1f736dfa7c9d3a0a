"""The master file, XML or plain text, that lists the parts of a mesh. Nothing is collective."""

import os
from dataclasses import dataclass
from xml.etree import ElementTree

from parmesh.errors import InputError, suggestion
from parmesh.formats.detect import detect
from parmesh.formats.text.stream import open_stream

_MOST_BYTES = 1 << 24
_REMEDY = "cut the mesh again"


@dataclass(frozen=True)
class Master:
    """One mesh of a master file."""

    name: str
    # For each part in order: its file, and what that calls the mesh, if that is known.
    parts: list[tuple[str, str | None]]
    # The other meshes that the file lists.
    others: list[str]


# By mesh, then by the number of the part: its file and the name of the mesh in that.
_Listing = dict[str, dict[str, tuple[str, str | None]]]


def read_master(path: str, name: str | None) -> Master:
    """The mesh called `name`, or the first. Its files are found and are MED files."""
    with open_stream(path, binary=True) as stream:
        text = bytes(stream.peek(_MOST_BYTES + 1)).removeprefix(b"\xef\xbb\xbf").lstrip()
    if len(text) > _MOST_BYTES:
        raise InputError(f"{path}: a master file may have at most {_MOST_BYTES} bytes; {_REMEDY}")
    declared, meshes = (_from_xml if text.startswith(b"<") else _from_text)(path, text)
    if not meshes:
        raise InputError(f"{path}: the master file lists no mesh; {_REMEDY}")
    name = next(iter(meshes)) if name is None else name.rstrip()
    if name not in meshes:
        present, hint = ", ".join(map(repr, meshes)), suggestion(name, meshes)
        raise InputError(f"{path}: no mesh is named {name!r}{hint}; the file holds {present}")
    listed = meshes[name]
    numbers = [str(number + 1) for number in range(len(listed))]
    if not listed or declared != str(len(listed)) or set(numbers) != set(listed):
        raise InputError(
            f"{path}: declares {declared or 'no'} parts, but lists the parts "
            f"{', '.join(list(listed)[:20]) or 'none'}; {_REMEDY}"
        )
    parts = [(_located(path, listed[number][0]), listed[number][1]) for number in numbers]
    return Master(name, parts, [other for other in meshes if other != name])


def _from_xml(path: str, text: bytes) -> tuple[str, _Listing]:
    if b"<!DOCTYPE" in text:
        raise InputError(f"{path}: a master file has no DOCTYPE; {_REMEDY}")
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path}: the master file is damaged ({error}); {_REMEDY}") from None

    def named(element: ElementTree.Element) -> str:
        return element.findtext("name", "").strip()

    files = {each.get("id", ""): named(each) for each in root.iterfind("files/subfile")}
    meshes: _Listing = {}
    for mesh in (*root.iterfind("content/mesh"), *root.iterfind("mapping/mesh")):
        chunks = {each.get("subdomain"): named(each) for each in mesh.iterfind("chunk")}
        meshes[mesh.get("name", "")] = {
            n: (file, chunks.get(n) or None) for n, file in files.items()
        }
    count = root.find("splitting/subdomain")
    return "" if count is None else count.get("number", ""), meshes


def _from_text(path: str, text: bytes) -> tuple[str, _Listing]:
    """The count of parts, then for each: mesh, number, name in the part, machine and file."""
    declared, meshes = "", _Listing()
    for number, line in enumerate(os.fsdecode(text).splitlines(), 1):
        words = line.strip().split(maxsplit=4)
        if not words or words[0].startswith("#"):
            continue
        if len(words) != (5 if declared else 1):
            wanted = "a mesh, a number, a name, a machine and a file" if declared else "a count"
            raise InputError(f"{path}: line {number}: should hold {wanted}; {_REMEDY}")
        if declared:
            meshes.setdefault(words[0], {})[words[1]] = words[4], words[2]
        declared = declared or words[0]
    return declared, meshes


def _located(master: str, name: str) -> str:
    """A name is as its writer saw it, so files that have moved with the master come first."""
    folder = os.path.dirname(os.path.realpath(master))
    beside = os.path.join(folder, os.path.basename(name))
    places = [beside, name] if os.path.isabs(name) else [os.path.join(folder, name), beside]
    for path in filter(os.path.isfile, places):
        detect(path, "med")
        return path
    raise InputError(f"{master}: its part {name!r} is missing; put it in the folder {folder}")
