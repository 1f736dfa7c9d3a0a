"""What the sinks share that write through `encoding`, without the HDF5 library."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.hdf5 import sink
from parmesh.formats.hdf5.encoding import Object, contiguous
from parmesh.formats.hdf5.sink import Attributes, Sink, by_component
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges


class EncodingSink(Sink, ABC):
    """A sink whose rank 0 writes the values at once, and keeps the objects until they are encoded.

    A subclass says where bytes go, and when the object headers and the superblock are written.
    """

    # Whether the same attributes come again and again, so that their bytes are worth keeping.
    _recurring = True

    def __init__(self, comm: Communicator) -> None:
        super().__init__(comm, None, None, "")
        # On rank 0, the objects that are not final, by path, parents first.
        self._objects: dict[bytes, Object] = {}

    @abstractmethod
    def _allocate(self, size: int) -> int:
        """The address of `size` new bytes."""

    @abstractmethod
    def _write(self, address: int, data: Any) -> None:
        """Write contiguous bytes that have been allocated."""

    def _new_group(self, path: bytes, *, ordered: bool) -> Object:
        return Object(ordered=ordered)

    def group(
        self, path: bytes, attributes: Attributes | None = None, *, ordered: bool = False
    ) -> None:
        if self.comm.is_root:
            found = self._objects.get(path.removesuffix(b"/"))
            found = found or self._add(path, self._new_group(path, ordered=ordered))
            found.annotate(attributes, recurring=self._recurring)

    def constant(self, path: bytes, values: Array, attributes: Attributes | None = None) -> None:
        if self.comm.is_root:
            address = self._declare(path, values.dtype, values.size, attributes)
            stored = values if values.ndim == 1 else by_component(values, padding=0)
            self._write(address, stored.tobytes())

    def array(
        self,
        path: bytes,
        ranges: Ranges,
        rows: Array,
        attributes: Attributes | None = None,
        convert: Callable[[Array], Array] = np.asarray,
        padding: int = ord(" "),
    ) -> None:
        nothing, total = convert(rows[:0]), ranges.total
        length = total * math.prod(nothing.shape[1:])
        if self.comm.is_root:
            address = self._declare(path, nothing.dtype, length, attributes)

        def store(piece: Array, start: int, _transfer: None) -> None:
            stored = by_component(piece, padding)
            if len(piece) == total:
                self._write(address, stored.data)
                return
            for component, values in enumerate(stored):
                self._write(address + (component * total + start) * values[0].nbytes, values.data)

        # Most arrays of a part are so small that cutting them into pieces would be the main cost.
        if self.comm.size == 1 and 0 < length * nothing.itemsize <= sink.PIECE_BYTES:
            store(convert(rows), 0, None)
        else:
            self.fill(ranges, rows, convert, store)

    def _declare(
        self, path: bytes, dtype: np.dtype[Any], length: int, attributes: Attributes | None
    ) -> int:
        """Add a contiguous dataset, and return the address of its values."""
        address = self._allocate(length * dtype.itemsize)
        dataset = self._add(path, contiguous(dtype, length, address))
        dataset.annotate(attributes, recurring=self._recurring)
        return address

    def _add(self, path: bytes, new: Object) -> Object:
        parent, _, name = path.rpartition(b"/")
        if self._objects.setdefault(path, new) is not new:
            raise ValueError(f"{path!r} is written twice")
        self._objects[parent].members.append((name, new))
        return new
