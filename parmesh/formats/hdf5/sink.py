"""An open HDF5 file to which each rank gives its own rows, whichever ranks touch the file."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.formats.hdf5.disk import Cushion, reserve
from parmesh.formats.hdf5.library import h5py, mpio_opens, open_with_mpio
from parmesh.formats.output import failure_reported
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route, windows
from parmesh.parallel.ranges import Ranges

h5a, h5d, h5g, h5p, h5s, h5t = h5py.h5a, h5py.h5d, h5py.h5g, h5py.h5p, h5py.h5s, h5py.h5t

# An int is stored in 32 bits if it fits, bytes as a C string, a NumPy value as it is.
Attributes = Mapping[str, int | float | bytes | np.generic | Array]

# The most that is converted, written, or sent to rank 0, at a time.
PIECE_BYTES = 1 << 21
# More than HDF5 needs for a group or dataset with its attributes; and the least to reserve.
_OBJECT_BYTES, _RESERVE_BYTES = 2048, 1 << 16
# HDF5 1.8's layout, as the MED library writes it.
_LAYOUT = ("v108", "v108")
# HDF5 wants a buffer even from a rank that writes nothing.
_UNUSED = np.zeros(1)


class Bits(int):
    """An attribute that is stored as a field of 32 bits."""


class Sink:
    """An open file. Every method is collective, with the same arguments but for a rank's rows.

    A path is bytes, such as b"/ENS_MAA/mesh". Its parent must have been made.
    """

    def __init__(self, comm: Communicator, file: Any, disk: Cushion | None, temporary: str) -> None:
        self.comm, self._file, self._disk, self._temporary = comm, file, disk, temporary
        # "mpio": all ranks write. "root": rank 0 writes what the others send.
        self.mode = "mpio" if file is not None and file.driver == "mpio" else "root"
        self._id = None if file is None else file.id
        self._needed = self._reserved = os.path.getsize(temporary) if self.mode == "mpio" else 0

    def group(
        self, path: bytes, attributes: Attributes | None = None, *, ordered: bool = False
    ) -> None:
        """Make a group, unless it is there, and set attributes on it.

        An `ordered` group tracks the order in which its members are made. The MED library needs
        that of the groups that hold families, and of a field's group.
        """
        stored = as_stored(attributes)
        self._prepare(0)
        if self._id is None:
            return
        if self._id.links.exists(path):
            group = h5g.open(self._id, path)
            for name in attributes or {}:
                if h5a.exists(group, name.encode()):
                    h5a.delete(group, name.encode())
        else:
            group = h5g.create(self._id, path, gcpl=_group_plan(ordered))
        _annotate(group, stored)

    def constant(self, path: bytes, values: Array, attributes: Attributes | None = None) -> None:
        """Write a small array that every rank has, laid out as by `array`.

        Names are padded with NULs, as Salome's groups are: Gmsh would keep blanks in them.
        """
        dataset = self.dataset(path, values.dtype, (values.size,), attributes)
        if dataset is None or not values.size:
            return
        stored = by_component(values, padding=0)
        if self.mode == "mpio":
            # Where writes are not seen at once, as on NFS, HDF5 refuses an independent one.
            stored, transfer = stored if self.comm.is_root else stored[:, :0], _collective()
            self.comm.check_errors()
            _store(dataset, stored, 0, len(values), transfer)
        else:
            dataset.write(h5s.ALL, h5s.ALL, stored, stored_type(stored.dtype))

    def array(
        self,
        path: bytes,
        ranges: Ranges,
        rows: Array,
        attributes: Attributes | None = None,
        convert: Callable[[Array], Array] = np.asarray,
        padding: int = ord(" "),
    ) -> None:
        """Write an array of which each rank has its `ranges` of rows, component by component.

        `convert` turns a piece of the rows into what is stored, with the dtype to store. That has
        the shape (rows,), (rows, components) or (rows, points, components). A bytes ("S") array
        is stored as MED's names are, filled with `padding` to the width of its dtype.
        """
        nothing = convert(rows[:0])
        width = math.prod(nothing.shape[1:])
        dataset = self.dataset(path, nothing.dtype, (ranges.total * width,), attributes)

        def store(values: Array, start: int, transfer: Any) -> None:
            stored = by_component(values, padding)
            if transfer is not None:
                self.comm.check_errors()
            _store(dataset, stored, start, ranges.total, transfer)

        self.fill(ranges, rows, convert, store)

    def fill(
        self,
        ranges: Ranges,
        rows: Array,
        convert: Callable[[Array], Array],
        store: Callable[[Array, int, Any], None],
    ) -> None:
        """Call `store(converted rows, the first's number, transfer list)` where the file is open.

        Rows come in bounded pieces. With a transfer list the call is collective and may have no
        rows; `store` then checks for errors before it writes.
        """
        nothing = convert(rows[:0])
        size = max(1, PIECE_BYTES // (math.prod(nothing.shape[1:]) * nothing.itemsize))
        if self.mode == "mpio":
            together = _collective()
            for piece in chunks(int(np.diff(ranges.bounds).max()), size):
                values = convert(rows[piece])
                store(values, ranges.start + piece.start, together)
            return
        for start, stop in windows(ranges.total, size):
            low, high = (min(max(at - ranges.start, 0), ranges.count) for at in (start, stop))
            values = convert(rows[low:high])
            if self.comm.size > 1:
                counts = np.zeros(self.comm.size, np.int64)
                counts[0] = len(values)
                values = Route(self.comm, counts).send(values)
            if self.comm.is_root:
                store(values, start, None)
            if self._disk:
                self._disk.check()

    def dataset(
        self,
        path: bytes,
        dtype: np.dtype[Any],
        shape: tuple[int, ...] | None,
        attributes: Attributes | None = None,
    ) -> Any:
        """Make a dataset to `fill`. It is None on the ranks that do not touch the file.

        With None as its shape it holds attributes only.
        """
        stored = as_stored(attributes)
        self._prepare(math.prod(shape or ()) * dtype.itemsize)
        if self._id is None:
            return None
        space = h5s.create(h5s.NULL) if shape is None else h5s.create_simple(shape)
        dataset = h5d.create(self._id, path, stored_type(dtype), space, _dataset_plan())
        _annotate(dataset, stored)
        return dataset

    def write_rows(self, dataset: Any, at: int, values: Array, transfer: Any) -> None:
        """Write contiguous rows into a `dataset` from row `at` on, as the `store` of `fill`."""
        space = dataset.get_space()
        if len(values):
            space.select_hyperslab((at, *[0] * (values.ndim - 1)), values.shape)
            memory = h5s.create_simple(values.shape)
        else:
            values, memory = np.zeros(1, values.dtype), h5s.create_simple((1,))
            space.select_none()
            memory.select_none()
        if transfer is not None:
            self.comm.check_errors()
        dataset.write(memory, space, values, dxpl=transfer)

    def _prepare(self, size: int) -> None:
        """Stop before HDF5 meets a full disk, or waits for a rank that has failed."""
        if self._disk:
            self._disk.check()
        elif self.mode == "mpio":
            self._needed += size + _OBJECT_BYTES
            if self._needed + _RESERVE_BYTES > self._reserved:
                start, self._reserved = self._reserved, self._needed + 2 * _RESERVE_BYTES
                if self.comm.is_root:
                    reserve(self._temporary, start, self._reserved)
            self.comm.check_errors()


def by_component(values: Array, padding: int = ord(" ")) -> Array:
    """Rows as a contiguous (components, rows, points) array."""
    if values.dtype.kind == "S":
        raw = np.ascontiguousarray(values).view(np.uint8)
        values = np.where(raw == 0, np.uint8(padding), raw).view(values.dtype)
    components = values.shape[-1] if values.ndim > 1 else 1
    shaped = values.reshape(len(values), math.prod(values.shape[1:-1]), components)
    return np.ascontiguousarray(shaped.transpose(2, 0, 1))


def _store(dataset: Any, stored: Array, start: int, total: int, transfer: Any) -> None:
    components, rows, points = stored.shape
    space, memory = dataset.get_space(), h5s.create_simple((max(stored.size, 1),))
    if rows:
        space.select_hyperslab(
            (start * points,), (components,), (total * points,), (rows * points,)
        )
    else:
        space.select_none()
        memory.select_none()
    dataset.write(memory, space, stored if rows else _UNUSED, stored_type(stored.dtype), transfer)


@cache
def stored_type(dtype: np.dtype[Any]) -> Any:
    """The HDF5 type of a dataset. Not collective."""
    if dtype.kind == "S":
        return h5t.array_create(h5t.STD_I8LE, (dtype.itemsize,))
    return h5t.py_create(dtype)


@cache
def _collective() -> Any:
    transfer = h5p.create(h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    return transfer


@cache
def _group_plan(ordered: bool) -> Any:
    plan = h5p.create(h5p.GROUP_CREATE)
    plan.set_obj_track_times(False)
    if ordered:
        plan.set_link_creation_order(h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED)
    return plan


@cache
def _dataset_plan() -> Any:
    plan = h5p.create(h5p.DATASET_CREATE)
    plan.set_obj_track_times(False)
    plan.set_fill_time(h5d.FILL_TIME_NEVER)
    return plan


@cache
def _string_type(size: int) -> Any:
    string = h5t.C_S1.copy()
    string.set_size(size)
    return string


@cache
def _scalar_space() -> Any:
    return h5s.create(h5s.SCALAR)


def as_stored(attributes: Attributes | None) -> list[tuple[bytes, Array, Any, Any]]:
    """Name, value, HDF5 type and space, made before the error check.

    Under mpio, a file cannot be closed if one rank has made an attribute fewer than the others.
    """
    found = []
    for name, value in (attributes or {}).items():
        if isinstance(value, bytes):
            stored, kind = np.array(value, f"S{len(value) + 1}"), _string_type(len(value) + 1)
        elif isinstance(value, Bits):
            stored, kind = np.array(value, "<u4"), h5t.STD_B32LE
        else:
            stored = np.array(value, integer_type(value) if isinstance(value, int) else None)
            kind = (
                h5t.py_create(stored.dtype)
                if stored.dtype.kind == "S"
                else stored_type(stored.dtype)
            )
        space = h5s.create_simple(stored.shape) if stored.ndim else _scalar_space()
        found.append((name.encode(), stored, kind, space))
    return found


def _annotate(target: Any, attributes: list[tuple[bytes, Array, Any, Any]]) -> None:
    for name, value, kind, space in attributes:
        h5a.create(target, name, kind, space).write(value, kind)


def integer_type(*values: int) -> type[np.signedinteger[Any]]:
    """int32 if it holds these values, or else int64. Not collective."""
    return np.int32 if min(values) >= -(2**31) and max(values) < 2**31 else np.int64


@contextmanager
def open_sink(comm: Communicator, temporary: str, path: str) -> Iterator[Sink]:
    """Open the file `temporary`, such as `whole_file` makes; errors call it `path`. Collective.

    An empty file becomes a new HDF5 file; any other is added to.
    """
    with comm.sharing_errors(path), failure_reported(path):
        mode = comm.on_root(lambda: "r+" if os.path.getsize(temporary) else "w")
        able = comm.size > 1 and not comm.root_writes and mpio_opens(temporary, writing=True)
        file = disk = None
        with ExitStack() as stack, comm.sharing_errors(path), failure_reported(path):
            if comm.size > 1 and not comm.any(not able):
                comm.on_root(lambda: reserve(temporary, 0, _RESERVE_BYTES) if mode == "w" else None)
                file = open_with_mpio(comm, temporary, mode, libver=_LAYOUT)
            elif comm.is_root:
                disk = stack.enter_context(Cushion(temporary))
                file = h5py.File(disk, mode, libver=_LAYOUT)
            if file is not None:
                stack.enter_context(file)
            yield Sink(comm, file, disk, temporary)
        if disk:
            disk.check()
