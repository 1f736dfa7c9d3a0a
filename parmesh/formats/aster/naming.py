"""Fitting names and titles to what code_aster reads in a text mesh."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.formats import fitting
from parmesh.formats.text.stream import shown
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.slab import Tags
from parmesh.parallel.communicator import Communicator

COLUMNS = 80
GROUP_RULE = (
    "an ASTER group's name is a letter and up to 23 more letters, digits or underscores, and no "
    "keyword"
)
_NAME_RULE = "an ASTER name is a letter and up to 7 more letters, digits or underscores"
_GROUP_LENGTH, _NAME_LENGTH = 24, 8
_LARGEST_NUMBER = 10 ** (_NAME_LENGTH - 1) - 1
_NAME = f"S{_NAME_LENGTH}"

_CLOSERS = ("FIN", "FINSF")
_OPENERS = ("COOR_1D", "COOR_2D", "COOR_3D", "GROUP_NO", "GROUP_MA")
_SETTINGS = ("NOM", "NBOBJ", "NBLIGE", "NBLIGT", "NUMIN", "NUMAX", "AUTEUR", "DATE")
# INDEFINI stands for no name at all.
_NO_GROUPS = (*_CLOSERS, "INDEFINI")
_NO_NAMES = np.array([*_CLOSERS, *_OPENERS, *_SETTINGS], _NAME).view(np.uint64)
# The start of a line that a reader would not take for a title's text; then, of a first line.
_KEYWORD = (
    rf"(?:{'|'.join(_CLOSERS + _OPENERS)})(?![a-z0-9_])|(?:{'|'.join(CELL_TYPES)})\b(?=\W*$|.*=)"
)
_NO_TITLE, _NO_FIRST_TITLE = (
    re.compile(f"^[^a-z0-9]*(?:{start})", re.IGNORECASE | re.ASCII)
    for start in (_KEYWORD, rf"{_KEYWORD}|(?:{'|'.join(_SETTINGS)})(?=\s*=)")
)
_BASE_36 = np.frombuffer(b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ", np.uint8)


def fit_group_name(name: str) -> str:
    """The nearest to `name` that follows `GROUP_RULE`. Not collective."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    plain = re.sub("[^A-Za-z0-9_]", "_", "".join(letters))
    plain = ("G" * (not plain[:1].isalpha()) + plain)[:_GROUP_LENGTH]
    return plain + "_" * (plain.upper() in _NO_GROUPS)


def title_lines(title: str) -> Iterator[str]:
    """A title in lines that fit, with no comment and no keyword in them. Not collective."""
    unfit = _NO_FIRST_TITLE
    for line in title.encode(errors="replace").decode().splitlines():
        rest = re.sub(r"[\x00-\x08\x0e-\x1f]", " ", line).replace("%", " percent").strip()
        while rest:
            head = rest.encode()[:COLUMNS].decode(errors="ignore")
            if head != rest or unfit.match(head):
                # A column is kept for the underscore.
                head = rest.encode()[: COLUMNS - 1].decode(errors="ignore")
                head = head if head == rest else head.rpartition(" ")[0] or head
            yield unfit.sub(r"\g<0>_", head.rstrip())
            rest, unfit = rest[len(head) :].lstrip(), _NO_TITLE


def _unfit(names: Array) -> Array:
    """Mask of the names that break `_NAME_RULE` or are keywords."""
    unfit = np.empty(len(names), bool)
    for rows in chunks(len(names)):
        text = names[rows].astype(_NAME).view(np.uint8).reshape(-1, _NAME_LENGTH)
        upper = text - np.uint8(32) * ((text >= ord("a")) & (text <= ord("z")))
        letter = (upper >= ord("A")) & (upper <= ord("Z"))
        allowed = letter | ((text >= ord("0")) & (text <= ord("9"))) | (text == ord("_"))
        unfit[rows] = (
            (allowed.sum(axis=1) != np.strings.str_len(names[rows]))
            | ~letter[:, 0]
            | np.isin(upper.view(np.uint64)[:, 0], _NO_NAMES)
        )
    return unfit


def _made_names(side: str, numbers: Array) -> Array:
    """N7 or M7. A number of over seven digits is in base 36, counted from NA000000."""
    names = np.strings.add(fitting.PREFIXES[side], numbers.astype(f"S{_NAME_LENGTH - 1}"))
    text, rows = names.view(np.uint8).reshape(-1, _NAME_LENGTH), numbers > _LARGEST_NUMBER
    large = numbers[rows] + int("A000000", 36)
    for place in range(_NAME_LENGTH - 1):
        text[rows, -1 - place] = _BASE_36[large // 36**place % 36]
    return names


def fit_names(
    comm: Communicator, path: str, side: str, ids: Array, tags: Tags
) -> tuple[Array, list[str]]:
    """A name for each of this rank's nodes or cells, and the alarms. Collective."""
    numbers, why = fitting.fit_numbers(comm, ids, tags.numbers, _LARGEST_NUMBER)
    made = _made_names(side, numbers)
    alarms = [fitting.renumbered(path, side, why)] * bool(why)
    if tags.names is None:
        return made, alarms

    unfit = _unfit(tags.names)
    names = np.where(unfit, made, tags.names.astype(_NAME))
    pattern, advice = f"{fitting.PREFIXES[side].decode()}<number>", "write MED to keep them"
    if not fitting.all_differ(comm, names.view(np.int64)):
        cause = f"all {side}s are named {pattern}, since some names would stand twice"
        return made, [f"{path}: {cause}; {advice}", *alarms]

    alarms = []
    lost = unfit & (tags.names != b"")
    if count := comm.sum(int(lost.sum())):
        first = next(
            some[0] for some in comm.allgather_objects(tags.names[lost][:1].tolist()) if some
        )
        alarms.append(
            f"{path}: {_NAME_RULE}, and no keyword, so {count} {side}s, from {shown(first)} on, "
            f"are named {pattern}; {advice}"
        )
    if tags.numbers is not None and all(
        comm.any((tags.numbers != kept).any())
        for kept in (ids + 1, fitting.numbers_in(side, names))
    ):
        cause = f"the {side}s are written by their names, so their numbers are lost"
        alarms.append(f"{path}: {cause}; {advice}")
    return names, alarms
