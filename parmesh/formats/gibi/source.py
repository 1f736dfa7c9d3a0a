"""What the text and XDR forms of a save file have in common. Not collective."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from parmesh.formats.gibi.packing import unpacked
from parmesh.formats.text.fortran import Rows, whole_rows
from parmesh.formats.text.stream import Stream

# Piles by number. Old levels keep points and coordinates together, in pile 0.
OLD_POINTS, MESHES, TABLES, WORDS, POINTS, COORDINATES = 0, 1, 10, 27, 32, 33
# Records by type.
PILE_RECORD, FIRST_RECORD, LAST_RECORD = 2, 4, 5
# The characters of a pile of words come in runs of this length.
RUN = 71
SAVE_AGAIN = "save the mesh again"

_OLDEST_LEVEL, _FIRST_PACKED_LEVEL = 3, 20


class Pile(NamedTuple):
    """The head of a pile: all the saved objects of one sort."""

    number: int
    named: int
    objects: int


class Source(ABC):
    """A save file whose first record has been read.

    The argument `what` of a method names the things that it reads, in the plural, for messages.
    """

    def __init__(self, stream: Stream, level: int, error_level: int, dimension: int) -> None:
        self.stream, self.error_level, self.dimension = stream, error_level, dimension
        self.packed = level >= _FIRST_PACKED_LEVEL
        if level < _OLDEST_LEVEL:
            cause = f"the save is of level {level}, and those below {_OLDEST_LEVEL} are not read"
            raise stream.fault(cause, "restore it in Cast3M and save it again")
        if not 1 <= dimension <= 3:
            raise stream.fault(f"the dimension is {dimension}, not 1, 2 or 3", SAVE_AGAIN)

    @abstractmethod
    def next_pile(self) -> Pile | None:
        """Skip to the next pile and return its head, or return None at the end of the save."""

    @abstractmethod
    def has_another_save(self) -> bool:
        """Tell whether more records follow the end of the save."""

    @abstractmethod
    def names(self, count: int) -> list[bytes]:
        """Read the names of a pile's objects."""

    @abstractmethod
    def run(self, length: int) -> bytes:
        """Read a run of `length` characters, which is at most `RUN`."""

    @abstractmethod
    def stored(self, count: int, columns: int, what: str, real: bool = False) -> Rows:
        """Read one list of integers or reals as it stands in the file, without unpacking it."""

    @abstractmethod
    def packed_length(self, what: str) -> int:
        """Read the length that stands before a packed list."""

    def _packed_list(self, what: str, real: bool = False) -> Rows:
        return self.stored(self.packed_length(what), 1, f"packed values of the {what}", real)

    def rows(self, count: int, columns: int, what: str, real: bool = False) -> Rows:
        """Read one list of `count` rows, and unpack it if it is packed."""
        if not self.packed or not count:
            return self.stored(count, columns, what, real)
        # Packing makes no real mesh this small, so a wrong count still cannot fill the memory.
        self.stream.check_count(count, 1, what)
        values = unpacked(self.stream, self._packed_list(what, real), count * columns, what)
        return whole_rows(values, columns)

    def integers(self, count: int, what: str) -> list[int]:
        """Read a short list of integers."""
        return [value for rows, _ in self.rows(count, 1, what) for value in rows.ravel().tolist()]

    def skip(self, count: int, what: str) -> None:
        """Pass over a list of integers."""
        for _ in self._packed_list(what) if self.packed and count else self.rows(count, 1, what):
            pass
