"""An open MED file from which each rank gets its own rows, whichever ranks touch the file."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import InputError
from parmesh.formats.access import stamp_of
from parmesh.formats.hdf5.library import h5py, mpio_opens, open_with_mpio
from parmesh.formats.med.hdf import Column, Item, damage_reported, read_range
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route, windows
from parmesh.parallel.ranges import Ranges

if TYPE_CHECKING:
    from parmesh.formats.hdf5.unpacking import Unpacked

T = TypeVar("T")

# The most that is read, or dealt out by rank 0, at a time.
PIECE_BYTES = 1 << 20
# HDF5's cache of groups and attributes while steps are read. It takes some ten times as much.
_CACHE_BYTES = 1 << 17


class Source:
    """An open file. Every method is collective."""

    def __init__(self, comm: Communicator, path: str, file: Any, own_file: Any, mode: str) -> None:
        """`own_file` is rank 0's alone: through mpio, some of HDF5's queries are collective."""
        self.comm, self.path, self._file, self._own_file = comm, path, file, own_file
        # "root", "parallel" or "mpio"
        self.mode = mode

    def inspect(self, work: Callable[[Item], T]) -> T:
        """Run `work` on the file's top group on rank 0, and give all ranks its small result."""

        def guarded() -> T:
            with damage_reported(self.path):
                top = h5py.h5g.open(self._own_file.id, b"/")
                return work(Item(self.path, b"", top, self._own_file.id.get_filesize()))

        return self.comm.on_root(guarded)

    def limit_cache(self) -> None:
        """Keep HDF5 from remembering the groups of every step that has been read."""
        for file in filter(None, (self._file, self._own_file)):
            settings = file.id.get_mdc_config()
            settings.set_initial_size = True
            settings.initial_size = settings.min_size = settings.max_size = _CACHE_BYTES
            file.id.set_mdc_config(settings)

    def pieces(
        self, column: Column, ranges: Ranges, components: int = 1
    ) -> Iterator[tuple[slice, Array]]:
        """This rank's rows of an array that is stored component by component, piece by piece.

        Each piece is (its rows in this rank's share, a (rows, components) array). Every rank
        must run the loop to its end.
        """
        return self._pieces(
            column,
            ranges,
            components * column.dtype.itemsize,
            np.zeros((0, components), column.dtype.newbyteorder("=")),
            lambda read, start, stop: (
                np.stack(
                    [read(at + start, at + stop) for at in range(0, column.length, ranges.total)]
                ).T
            ),
        )

    def text_pieces(
        self, column: Column, ranges: Ranges, width: int
    ) -> Iterator[tuple[slice, Array]]:
        """Like `pieces`, for strings of `width` bytes, which come as (rows, width) bytes."""
        per_row = width // column.dtype.itemsize
        return self._pieces(
            column,
            ranges,
            width,
            np.zeros((0, width), np.uint8),
            lambda read, start, stop: (
                read(start * per_row, stop * per_row).view(np.uint8).reshape(-1, width)
            ),
        )

    def _pieces(
        self,
        column: Column,
        ranges: Ranges,
        row_bytes: int,
        nothing: Array,
        rows_from: Callable[[Callable[[int, int], Array], int, int], Array],
    ) -> Iterator[tuple[slice, Array]]:
        def load(start: int, stop: int) -> Array:
            with damage_reported(self.path):
                dataset = h5py.h5d.open(self._file.id, column.path)
                return rows_from(lambda a, b: read_range(dataset, column.dtype, a, b), start, stop)

        size = max(1, PIECE_BYTES // row_bytes)
        if self.mode != "root" or self.comm.size == 1:
            for start, stop in windows(ranges.count, size):
                yield slice(start, stop), load(ranges.start + start, ranges.start + stop)
            return
        for start, stop in windows(ranges.total, size):
            bounds = np.clip(ranges.bounds, start, stop)
            route = Route(self.comm, np.diff(bounds) * self.comm.is_root)
            rows = route.send(load(start, stop) if self.comm.is_root else nothing)
            if len(rows):
                first = int(bounds[self.comm.rank]) - ranges.start
                yield slice(first, first + len(rows)), rows


def _is_zipped(path: str) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(2) == b"\x1f\x8b"
    return False


def _checksum(path: str) -> tuple[int, int] | None:
    """The size and the CRC-32 of a whole file, or None if it cannot be read."""
    with suppress(OSError), open(path, "rb") as file:
        value = 0
        while piece := file.read(PIECE_BYTES):
            value = zlib.crc32(piece, value)
        return file.tell(), value
    return None


def _choose_mode(comm: Communicator, path: str, io: str) -> tuple[str, bool]:
    """How to read, and whether the file is compressed with gzip."""
    seen = stamp_of(path) if comm.is_root or io != "root" else None
    on_root, zipped = comm.broadcast((seen, comm.is_root and _is_zipped(path)))
    if io == "root" or zipped:
        return "root", zipped
    if not comm.any(seen != on_root):
        without_mpio = comm.size == 1 or not mpio_opens(path)
        return "parallel" if comm.any(without_mpio) else "mpio", False
    if io != "parallel":
        return "root", False
    # A copy on each machine will do, but only its content can tell that it is not stale.
    content = _checksum(path) if comm.is_root or seen != on_root else None
    if comm.broadcast(content) != content and seen != on_root:
        raise InputError(
            f"{path}: rank {comm.rank} does not see the file that rank 0 sees; put it on a "
            'shared file system, or read with io="root" (--io root)'
        )
    comm.check_errors()
    return "parallel", False


@contextmanager
def open_source(
    comm: Communicator, path: str, io: str, unpacked: "Unpacked | None" = None
) -> Iterator[Source]:
    """Open a file read-only. Collective.

    A caller that opens one file again and again passes the same `unpacked`, so that a compressed
    file is unpacked only once.
    """
    mode, zipped = _choose_mode(comm, path, io)
    with ExitStack() as stack, comm.sharing_errors(path):
        file = own_file = None
        with damage_reported(path):
            if zipped and comm.is_root:
                from parmesh.formats.hdf5.unpacking import Unpacked

                copy = (unpacked or stack.enter_context(closing(Unpacked()))).of(path)
                file = own_file = stack.enter_context(h5py.File(copy, "r"))
            elif mode == "parallel" or comm.is_root:
                file = own_file = stack.enter_context(_open_alone(path))
            # After rank 0's own open, so that a file that HDF5 refuses never gets here.
            if mode == "mpio":
                file = stack.enter_context(open_with_mpio(comm, path, "r"))
        yield Source(comm, path, file, own_file, mode)


def _open_alone(path: str) -> Any:
    try:
        # Cluster file systems often have no locks, and a reader needs none.
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        # The program has this file open already, with locks.
        return h5py.File(path, "r")
