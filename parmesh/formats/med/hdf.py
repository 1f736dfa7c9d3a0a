"""Careful access to an HDF5 file that may be damaged. Nothing here is collective."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import InputError, ParmeshError
from parmesh.formats.hdf5.library import h5py

h5, h5a, h5d, h5g = h5py.h5, h5py.h5a, h5py.h5d, h5py.h5g
h5l, h5o, h5s = h5py.h5l, h5py.h5o, h5py.h5s

# Deflate cannot shrink data by much more than this.
_BEST_COMPRESSION = 1100


def decode(raw: bytes) -> str:
    """A name without its padding of blanks or NULs; Latin-1 where it is not UTF-8."""
    raw = raw.split(b"\0", 1)[0].rstrip()
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


@contextmanager
def damage_reported(source: str) -> Iterator[None]:
    """Turn what h5py raises on a damaged file into an `InputError`."""
    try:
        yield
    except ParmeshError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        cause = "is cut short" if "truncated" in str(error) else "is damaged or cannot be read"
        detail = " ".join(str(error).split())
        raise InputError(
            f"{source}: the file {cause} (HDF5: {detail}); copy or export it again"
        ) from error


@dataclass(frozen=True)
class Column:
    """A one-dimensional dataset, described so that any rank can open it."""

    path: bytes
    length: int
    # Of one entry, which may itself be an array, as a name is.
    dtype: np.dtype[Any]


@dataclass(frozen=True)
class Item:
    """A group or dataset. It is reached by hard links only, so it lies in the file itself.

    This uses h5py's low-level calls, which matters in a file with thousands of families.
    """

    source: str
    path: bytes
    id: Any
    file_size: int

    def fault(self, cause: str) -> InputError:
        """An error that names the file and this place in it."""
        return InputError(f"{self.source}: {decode(self.path) or '/'}: {cause}")

    def names(self) -> list[bytes]:
        """The members of a group, in the order of their names."""
        found: list[bytes] = []
        self._links().iterate(found.append, idx_type=h5.INDEX_NAME, order=h5.ITER_INC)
        return found

    def names_as_made(self) -> list[bytes]:
        """The members of a group in the order of their creation, if that is known."""
        links, found = self._links(), list[bytes]()
        if not self.id.get_create_plist().get_link_creation_order():
            return self.names()
        links.iterate(found.append, idx_type=h5.INDEX_CRT_ORDER, order=h5.ITER_INC)
        return found

    def _links(self) -> Any:
        if not isinstance(self.id, h5g.GroupID):
            raise self.fault("should be an HDF5 group; export the mesh again")
        return self.id.links

    def get(self, name: str | bytes) -> "Item | None":
        """A member of a group, or None."""
        name, links = name.encode() if isinstance(name, str) else name, self._links()
        if not links.exists(name):
            return None
        if links.get_info(name).type != h5l.TYPE_HARD:
            raise self.fault(
                f"{decode(name)} is a link to another place or file, which is not followed; "
                "export the mesh as one self-contained file"
            )
        return Item(self.source, self.path + b"/" + name, h5o.open(self.id, name), self.file_size)

    def __getitem__(self, name: str | bytes) -> "Item":
        item = self.get(name)
        if item is None:
            missing = name if isinstance(name, str) else decode(name)
            raise self.fault(f"{missing} is missing; export the mesh again")
        return item

    def attribute(self, name: str) -> Any:
        """A single-valued attribute, or None."""
        if not h5a.exists(self.id, name.encode()):
            return None
        attribute = h5a.open(self.id, name.encode())
        if attribute.shape is None:
            return None
        if attribute.shape not in ((), (1,)):
            raise self.fault(f"attribute {name} should hold one value; export the mesh again")
        value = np.zeros(attribute.shape, attribute.dtype)
        attribute.read(value)
        return value.item()

    def integer(self, name: str, default: int | None = None) -> int:
        """An integer attribute, which must be there unless it has a default."""
        value = self.attribute(name)
        value = default if value is None else value
        if not isinstance(value, int) or not -(2**63) <= value < 2**63:
            raise self.fault(f"attribute {name} is missing or no integer; export the mesh again")
        return value

    def raw_text(self, name: str) -> bytes:
        """A string attribute as stored; empty if it is absent."""
        value = self.attribute(name)
        return (
            value.encode() if isinstance(value, str) else value if isinstance(value, bytes) else b""
        )

    def text(self, name: str) -> str:
        """A string attribute; empty if it is absent."""
        return decode(self.raw_text(name))

    def column(self, kinds: str) -> Column:
        """Describe a dataset whose NumPy kind is among `kinds`, if the file really holds it."""
        if not isinstance(self.id, h5d.DatasetID) or len(self.id.shape or ()) != 1:
            raise self.fault("should be a one-dimensional array; export the mesh again")
        dtype, length = self.id.dtype, self.id.shape[0]
        if dtype.base.kind not in kinds or (dtype.shape and "S" not in kinds):
            raise self.fault(f"holds values of the wrong type, {dtype}; export the mesh again")
        plan = self.id.get_create_plist()
        if plan.get_external_count() or plan.get_layout() == h5d.VIRTUAL:
            raise self.fault(
                "keeps its data in another file, which is not opened; "
                "export the mesh as one self-contained file"
            )
        stored = min(self.id.get_storage_size(), self.file_size)
        if length * dtype.itemsize > stored * (_BEST_COMPRESSION if plan.get_nfilters() else 1):
            raise self.fault(
                f"declares {length} values but stores only {stored} bytes; the file is damaged "
                "or was never finished, so export it again"
            )
        if plan.get_nfilters() and self.id.get_num_chunks() * plan.get_chunk()[0] < length:
            raise self.fault("some of its values were never written; export the mesh again")
        return Column(self.path, length, dtype)

    def read(self, kinds: str) -> Array:
        """A whole small dataset."""
        column = self.column(kinds)
        return read_range(self.id, column.dtype, 0, column.length)


def read_range(dataset: Any, dtype: np.dtype[Any], start: int, stop: int) -> Array:
    """Entries `start` to `stop` of a low-level dataset; text comes as it is stored."""
    is_text = dtype.kind == "S" or bool(dtype.shape)
    values = np.empty(stop - start, dtype if is_text else dtype.newbyteorder("="))
    if stop > start:
        space = dataset.get_space()
        space.select_hyperslab((start,), (stop - start,))
        memory_type = dataset.get_type() if is_text else None
        dataset.read(h5s.create_simple((stop - start,)), space, values, memory_type)
    return values
