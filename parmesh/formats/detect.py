"""Telling a file's format from its content. Nothing here is collective."""

import re

from parmesh.errors import InputError
from parmesh.formats.text.stream import BLOCK_BYTES, open_stream, shown

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_XDR_SIGNATURE = b"\0\0\0\nCASTEM XDR"
# How much of a text is searched for a format's first line.
_SEARCHED_BYTES = 1 << 22
# What `detect` calls the file that lists the MED files of a mesh which MEDPartitioner has cut.
MASTER = "master"
_MASTER_START = re.compile(
    rb"\A(?:\xef\xbb\xbf)?\s*(?:#\s*MED Fichier|<(?s:.*?)<(?:splitting|subfile)\b)"
)
_MASTER_HEAD = 1 << 14
_TITLES = {
    MASTER: "the master file of a MED mesh in parts",
    "med": "a MED file",
    "aster": "an ASTER text mesh",
    "gmsh": "a Gmsh mesh",
    "ideas": "an I-DEAS universal file",
    "gibi": "a GIBI (Cast3M) save file",
}
# The first line that matches tells the format; a group's name is the format's.
_FIRST_LINES = re.compile(
    rb"""^[ \t]*(?:
        (?P<gmsh>\$(?:MeshFormat|NOD|NOE|Nodes|ELM|Comments?)[ \t]*$)
      | (?P<post>\$(?:PostFormat|View)[ \t]*$|View[ \t]*"[^"\n]*"\s*\{)
      | (?P<ideas>-1[ \t]*\n\s*[0-9]{1,6}b?\s)
      | (?P<gibi>ENREGISTREMENT[ ]DE[ ]TYPE)
      | (?P<aster>(?i:TITRE|COOR_[123]D|GROUP_NO|GROUP_MA|FINSF|FIN(?=\s*\Z)
          |(?:POI|SEG|TRIA|QUAD|TETRA|PENTA|PYRAM|HEXA)[0-9]{1,2})(?:[\s,%]|\Z))
    )""",
    re.MULTILINE | re.VERBOSE,
)
_UNPACK = "unpack it first (only gzip is read as it is)"
_CASTEM_BINARY = "a Cast3M save in Fortran's binary form; save it as text (FORMAT) or as XDR"
_NO_MESHES = {
    b"\4\0\0\0" * 3 + b"\x0c\0\0\0": _CASTEM_BINARY,
    b"\x08\0\0\0\4" + bytes(7) + b"\x08\0\0\0\x18\0\0\0": _CASTEM_BINARY,
    b"version https://git-lfs": "a Git LFS pointer, not the mesh itself; run `git lfs pull`",
    b"PK\x03\x04": f"a zip archive; {_UNPACK}",
    b"BZh": f"compressed with bzip2; {_UNPACK}",
    b"\xfd7zXZ\0": f"compressed with xz; {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"compressed with zstd; {_UNPACK}",
    b"\x1f\x8b": "compressed with gzip twice; gunzip it once",
}


def is_master(path: str) -> bool:
    """Whether a file that `detect` has accepted is a master file."""
    return _binary_format(path) == MASTER


def detect(path: str, expected: str | None, *, masters: bool = False) -> str:
    """The format of a file, which must be `expected` if that is given.

    With `masters`, a master file may stand for a MED file, and gives `MASTER`.
    """
    found = _binary_format(path) or _text_format(path, expected)
    if found == MASTER and expected in (None, "med"):
        if masters:
            return found
        raise InputError(f"{path}: {_TITLES[MASTER]}, where one MED file is needed; give that")
    if expected not in (None, found):
        raise InputError(
            f"{path}: not {_TITLES[str(expected)]}: it looks like {_TITLES[found]}; "
            f"leave the format out, or give {'med' if found == MASTER else found!r}"
        )
    return found


def _binary_format(path: str) -> str | None:
    with open_stream(path, binary=True) as stream:
        head = stream.peek(BLOCK_BYTES)
    if not head:
        raise InputError(f"{path}: the file is empty; copy or export it again")
    for start, what in _NO_MESHES.items():
        if head.startswith(start):
            raise InputError(f"{path}: the file is {what}")
    if head.startswith(b"ustar", 257):
        raise InputError(f"{path}: the file is a tar archive; {_UNPACK}")
    if head.startswith(_XDR_SIGNATURE):
        return "gibi"
    if _has_hdf5_signature(head, 0):
        return "med"
    return MASTER if _MASTER_START.match(head[:_MASTER_HEAD]) else None


def _has_hdf5_signature(data: bytes, offset: int) -> bool:
    """HDF5 data starts the file, or follows a user block of 512 bytes times a power of two."""
    starts = (0, *(512 << power for power in range(32)))
    return any(data.startswith(_HDF5_SIGNATURE, at - offset) for at in starts if at >= offset)


def _has_large_user_block(path: str) -> bool:
    with open_stream(path, binary=True) as stream:
        while stream.offset <= 16 * _SEARCHED_BYTES and (data := stream.peek(BLOCK_BYTES)):
            if _has_hdf5_signature(data, stream.offset):
                return True
            stream.skip(len(data), "the user block")
    return False


def _text_format(path: str, expected: str | None) -> str:
    with open_stream(path) as stream:
        text = stream.peek(BLOCK_BYTES // 2)
        if not (match := _FIRST_LINES.search(text)):
            match = _FIRST_LINES.search(text := stream.peek(_SEARCHED_BYTES))
    if match and match.lastgroup == "post":
        raise InputError(
            f"{path}: the file is a Gmsh post-processing file, which holds views and no mesh; "
            "give the mesh (.msh) that it was made from"
        )
    if match:
        return str(match.lastgroup)
    if _has_large_user_block(path):
        return "med"
    if not text.strip():
        raise InputError(f"{path}: the file is empty but for blanks; copy or export it again")
    start = shown(text.lstrip()[:100].splitlines()[0])
    if expected:
        raise InputError(f"{path}: not {_TITLES[expected]}: it starts with {start}")
    raise InputError(
        f"{path}: unknown format: the file starts with {start}, and is not a MED, ASTER, Gmsh, "
        "I-DEAS or GIBI mesh; export the mesh in one of these"
    )
