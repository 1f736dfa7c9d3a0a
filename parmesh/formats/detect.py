"""Telling a file's format from its content. Nothing here is collective."""

import os
import re
from contextlib import suppress

from parmesh.errors import InputError
from parmesh.formats.table import FORMATS, HDF5_SIGNATURE
from parmesh.formats.text.stream import BLOCK_BYTES, open_stream, shown

# How much of a text is searched for a format's first line.
_SEARCHED_BYTES = 1 << 22
# How much of any file is matched against a format's first bytes.
_MATCHED_BYTES = 1 << 14
# The first line that matches tells the format; a group's name is the format's.
_FIRST_LINES = re.compile(
    rb"^[ \t]*(?:%b)"
    % b"|".join(
        b"(?P<%b>%b)" % (name.encode(), row.first_line)
        for name, row in FORMATS.items()
        if row.first_line
    ),
    re.MULTILINE,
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


def detect(path: str, expected: str | None, *, variants: bool = False) -> str:
    """The name of a file's format, which must be `expected` if that is given.

    With `variants`, the file may be a variant of a format, such as a MED mesh's master file.
    """
    binary = _binary_format(path)
    # Such a format has readers of its own for the others, and files that nothing else tells.
    if expected is not None and FORMATS[expected].last_resort:
        return expected
    found = FORMATS[binary or _text_format(path, expected)]
    if found.refusal:
        raise InputError(f"{path}: the file is {found.title}, {found.refusal}")
    if expected is not None and expected != (covering := found.variant_of or found.name):
        raise InputError(
            f"{path}: not {FORMATS[expected].title}: it looks like {found.title}; "
            f"leave the format out, or give {covering!r}"
        )
    if found.variant_of and not variants:
        raise InputError(f"{path}: {found.title}, where one MED file is needed; give that")
    return found.name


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
    if _has_hdf5_signature(head, 0):
        other = _by_ending(path)
        return other if other and _is_other_hdf5(path) else "med"
    start, rows = head[:_MATCHED_BYTES], [row for row in FORMATS.values() if row.first_bytes]
    return next((row.name for row in rows if re.match(row.first_bytes, start)), None)


def _by_ending(path: str) -> str | None:
    """The format that a file's ending stands for, as the last resort."""
    ending = os.path.splitext(path.lower().removesuffix(".gz"))[1]
    return next((row.name for row in FORMATS.values() if ending in row.last_resort.split()), None)


def _is_other_hdf5(path: str) -> bool:
    """Whether an HDF5 file opens and is not MED, as those of Exodus and CGNS are."""
    from parmesh.formats.hdf5.library import h5py

    with suppress(OSError), h5py.File(path, "r", locking=False) as file:
        return "INFOS_GENERALES" not in file and "ENS_MAA" not in file
    return False


def _has_hdf5_signature(data: bytes, offset: int) -> bool:
    """HDF5 data starts the file, or follows a user block of 512 bytes times a power of two."""
    starts = (0, *(512 << power for power in range(32)))
    return any(data.startswith(HDF5_SIGNATURE, at - offset) for at in starts if at >= offset)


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
    if match:
        return str(match.lastgroup)
    if _has_large_user_block(path):
        return "med"
    if not text.strip():
        raise InputError(f"{path}: the file is empty but for blanks; copy or export it again")
    start = shown(text.lstrip()[:100].splitlines()[0])
    if expected:
        raise InputError(f"{path}: not {FORMATS[expected].title}: it starts with {start}")
    if other := _by_ending(path):
        return other
    raise InputError(
        f"{path}: unknown format: the file starts with {start}, and is not a MED, ASTER, Gmsh, "
        "I-DEAS or GIBI mesh; export the mesh in one of these"
    )
