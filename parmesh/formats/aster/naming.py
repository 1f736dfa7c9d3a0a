"""Fitting names and titles to what code_aster reads in a text mesh."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.formats import fitting
from parmesh.formats.text.stream import shown
from parmesh.mesh.cell_types import STANDARD_TYPES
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
_NAME_DTYPE = f"S{_NAME_LENGTH}"

_CLOSERS = ("FIN", "FINSF")
_OPENERS = ("COOR_1D", "COOR_2D", "COOR_3D", "GROUP_NO", "GROUP_MA")
_SETTINGS = ("NOM", "NBOBJ", "NBLIGE", "NBLIGT", "NUMIN", "NUMAX", "AUTEUR", "DATE")
# INDEFINI stands for no name at all.
_RESERVED_GROUP_NAMES = (*_CLOSERS, "INDEFINI")
_RESERVED_NAMES = np.array([*_CLOSERS, *_OPENERS, *_SETTINGS], _NAME_DTYPE).view(np.uint64)
# A line of a title must not start like a keyword, and its first line not like a setting either.
_KEYWORD = (
    rf"(?:{'|'.join(_CLOSERS + _OPENERS)})(?![a-z0-9_])"
    rf"|(?:{'|'.join(STANDARD_TYPES)})\b(?=\W*$|.*=)"
)
_KEYWORD_LINE, _KEYWORD_OR_SETTING_LINE = (
    re.compile(f"^[^a-z0-9]*(?:{start})", re.IGNORECASE | re.ASCII)
    for start in (_KEYWORD, rf"{_KEYWORD}|(?:{'|'.join(_SETTINGS)})(?=\s*=)")
)
_BASE_36 = np.frombuffer(b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ", np.uint8)


def fit_group_name(name: str) -> str:
    """Return the nearest name to `name` that follows `GROUP_RULE`. It is not collective."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    plain = re.sub("[^A-Za-z0-9_]", "_", "".join(letters))
    plain = ("G" * (not plain[:1].isalpha()) + plain)[:_GROUP_LENGTH]
    return plain + "_" * (plain.upper() in _RESERVED_GROUP_NAMES)


def title_lines(title: str) -> Iterator[str]:
    """Yield a title as lines that fit and hold no comment or keyword. It is not collective."""
    unfit = _KEYWORD_OR_SETTING_LINE
    for line in title.encode(errors="replace").decode().splitlines():
        rest = re.sub(r"[\x00-\x08\x0e-\x1f]", " ", line).replace("%", " percent").strip()
        while rest:
            head = rest.encode()[:COLUMNS].decode(errors="ignore")
            if head != rest or unfit.match(head):
                # A column is kept for the underscore.
                head = rest.encode()[: COLUMNS - 1].decode(errors="ignore")
                head = head if head == rest else head.rpartition(" ")[0] or head
            yield unfit.sub(r"\g<0>_", head.rstrip())
            rest, unfit = rest[len(head) :].lstrip(), _KEYWORD_LINE


def _is_invalid(names: Array) -> Array:
    """Return the mask of the names that break `_NAME_RULE` or are keywords."""
    unfit = np.empty(len(names), bool)
    for rows in chunks(len(names)):
        text = names[rows].astype(_NAME_DTYPE).view(np.uint8).reshape(-1, _NAME_LENGTH)
        upper = text - np.uint8(32) * ((text >= ord("a")) & (text <= ord("z")))
        letter = (upper >= ord("A")) & (upper <= ord("Z"))
        allowed = letter | ((text >= ord("0")) & (text <= ord("9"))) | (text == ord("_"))
        unfit[rows] = (
            (allowed.sum(axis=1) != np.strings.str_len(names[rows]))
            | ~letter[:, 0]
            | np.isin(upper.view(np.uint64)[:, 0], _RESERVED_NAMES)
        )
    return unfit


def _names_from_numbers(side: str, numbers: Array) -> Array:
    """Make names such as N7 or M7. Numbers of over seven digits go in base 36, from NA000000."""
    names = np.strings.add(fitting.PREFIXES[side], numbers.astype(f"S{_NAME_LENGTH - 1}"))
    text, rows = names.view(np.uint8).reshape(-1, _NAME_LENGTH), numbers > _LARGEST_NUMBER
    large = numbers[rows] + int("A000000", 36)
    for place in range(_NAME_LENGTH - 1):
        text[rows, -1 - place] = _BASE_36[large // 36**place % 36]
    return names


def fit_names(
    comm: Communicator, path: str, side: str, ids: Array, tags: Tags
) -> tuple[Array, list[str]]:
    """Choose names for the nodes or the cells that are valid and unique. It is collective.

    Each rank passes the (n,) global ids and the tags of its slab's nodes or cells. It gets an (n,)
    array of 8-byte names, and the alarms, which are the same on all ranks.
    """
    numbers, why = fitting.fit_numbers(comm, ids, tags.numbers, _LARGEST_NUMBER)
    made = _names_from_numbers(side, numbers)
    alarms = [fitting.renumbered(path, side, why)] * bool(why)
    if tags.names is None:
        return made, alarms

    unfit = _is_invalid(tags.names)
    names = np.where(unfit, made, tags.names.astype(_NAME_DTYPE))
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
