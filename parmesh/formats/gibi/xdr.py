"""The XDR form of a save file: big-endian lists, each after its length. Not collective.

A list does not say what it is a list of, so a pile can be walked only by one who knows its layout
at that level. The few piles that hold the mesh are searched for instead, by their heads. So are
the other piles that have named objects, which is all that a user can have asked to save.
"""

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.formats.gibi import source
from parmesh.formats.gibi.source import SAVE_AGAIN, Pile, Source
from parmesh.formats.text.fortran import Rows
from parmesh.formats.text.stream import BLOCK_BYTES, Stream

SIGNATURE = b"\0\0\0\nCASTEM XDR\0\0"
_WORD = np.dtype(">i4")
# The piles that are searched for, and the length of the list that each one starts with.
_SOUGHT = {
    source.MESHES: 5, source.TABLES: 1, source.WORDS: 2, source.POINTS: 1, source.COORDINATES: 1,
}  # fmt: skip
_NAME_LENGTHS = range(8, 73)
_LABEL_BYTES = 72
_LAST_PILE = 99
# Enough to judge the head of a pile, or the last record and the word after it.
_LOOK_AHEAD = 8 + _LABEL_BYTES + 4


def _words(data: bytes) -> Array:
    return np.frombuffer(data, _WORD, len(data) // 4)


def _is_pile(data: bytes, packed: bool) -> bool:
    """Tell whether the type and head of a pile are followed by what that pile starts with."""
    if len(data) < 32:
        return False
    _, _, number, named, objects, length, first, second = _words(data[:32]).tolist()
    if named:
        width, rest = divmod(length, named)
        return named > 0 and not rest and width in _NAME_LENGTHS and min(data[24:32]) >= 32
    if objects < 1 or number == source.TABLES or number not in _SOUGHT:
        return False
    if packed:
        # The packed length stands twice. Only a list of three or more can be shortened.
        whole = _SOUGHT[number]
        fits = 2 <= length <= whole + 1 if whole > 2 else length - 1 == -second == whole
        return bool(length == first and fits)
    agrees = {
        source.WORDS: second == objects,
        source.POINTS: first == second == objects,
        source.COORDINATES: first in (0, second),
    }
    return bool(length == _SOUGHT[number] and agrees.get(number, True))


def _is_end(data: bytes) -> bool:
    """Tell whether a label follows, and then either nothing or the first record of another save."""
    label, after = data[8 : 8 + _LABEL_BYTES], _words(data[8 + _LABEL_BYTES :]).tolist()
    return (
        len(label) == _LABEL_BYTES and min(label) >= 32 and after in ([], [0], [2], [4], [7], [8])
    )


class XdrSource(Source):
    """A file saved with SAUV XDR."""

    def __init__(self, stream: Stream) -> None:
        stream.skip(len(SIGNATURE), "the first record")
        record, level, error_level, dimension = _words(stream.read(16, "the first record")).tolist()
        if record != source.FIRST_RECORD:
            raise stream.fault("the file does not start with a record of type 4", SAVE_AGAIN)
        super().__init__(stream, level, error_level, dimension)
        # Those that hold the mesh come in ascending order.
        self._sought = list(range(1, _LAST_PILE + 1))

    def next_pile(self) -> Pile | None:
        stream, what = self.stream, "its piles, before the record of type 5"
        while True:
            data = stream.peek(BLOCK_BYTES + _LOOK_AHEAD)
            words = _words(data)
            kinds, lengths, numbers = words[:-2], words[1:-1], words[2:]
            piles = (kinds == source.PILE_RECORD) & (lengths == 3) & np.isin(numbers, self._sought)
            ends = (kinds == source.LAST_RECORD) & (lengths == _LABEL_BYTES)
            for at in np.flatnonzero((piles | ends)[: BLOCK_BYTES // 4]).tolist():
                ahead = data[4 * at : 4 * at + _LOOK_AHEAD]
                if piles[at] and _is_pile(ahead, self.packed):
                    stream.skip(4 * at + 20, what)
                    if numbers[at] in _SOUGHT:
                        self._sought = [
                            n for n in self._sought if n > numbers[at] or n not in _SOUGHT
                        ]
                    return Pile(*words[at + 2 : at + 5].tolist())
                if ends[at] and _is_end(ahead):
                    stream.skip(4 * at + 8 + _LABEL_BYTES, what)
                    return None
            stream.skip(max(min(len(data), BLOCK_BYTES), 1), what)

    def has_another_save(self) -> bool:
        return any(self.stream.peek(4))

    def _length(self, what: str) -> int:
        return int(_words(self.stream.read(4, f"the {what}"))[0])

    def packed_length(self, what: str) -> int:
        return self._length(what)

    def _start(self, count: int, columns: int, size: int, what: str) -> None:
        """Read a list's length, which must be as declared."""
        self.stream.check_count(count, size * columns, what)
        if count and (length := self._length(what)) != count * columns:
            cause = f"{count} {what} take {count * columns} values, but their list has {length}"
            raise self.stream.fault(cause, SAVE_AGAIN)

    def _characters(self, length: int, what: str) -> bytes:
        return self.stream.read(length + -length % 4, f"the {what}")[:length]

    def names(self, count: int) -> list[bytes]:
        if not count:
            return []
        text = self._characters(self._length("names"), "names")
        width = len(text) // count
        return [text[at : at + width].strip() for at in range(0, len(text), width)]

    def run(self, length: int) -> bytes:
        self._start(length, 1, 1, "characters")
        return self._characters(length, "characters")

    def stored(self, count: int, columns: int, what: str, real: bool = False) -> Rows:
        stored, wide = (np.dtype(">f8"), np.float64) if real else (_WORD, np.int64)
        size = stored.itemsize * columns
        self._start(count, columns, stored.itemsize, what)
        for part in chunks(count, max(BLOCK_BYTES // size, 1)):
            start = self.stream.offset
            data = self.stream.read((part.stop - part.start) * size, f"the {what}")
            values = np.frombuffer(data, stored).astype(wide).reshape(-1, columns)
            yield values, start + size * np.arange(len(values))
