"""A sink that adds to an HDF5 file by commits, each of which a reader sees whole or not at all.

Rank 0 writes what the others send. It keeps in memory only the groups and datasets that may still
change, so neither the time nor the memory of a commit depends on how many came before.
"""

import re
from typing import Any

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.hdf5.chunked import Chunked
from parmesh.formats.hdf5.commits import CommittedFile
from parmesh.formats.hdf5.dense_links import DenseLinks
from parmesh.formats.hdf5.encoding import Object, attribute_message
from parmesh.formats.hdf5.encoding_sink import EncodingSink
from parmesh.formats.hdf5.library import h5py
from parmesh.formats.hdf5.sink import Attributes
from parmesh.parallel.communicator import Communicator


class _DenseGroup(Object):
    """A group that gets ever more members. `members` has only those since the last commit."""

    def __init__(self, file: CommittedFile, *, ordered: bool) -> None:
        super().__init__(ordered=ordered)
        self._links = DenseLinks(file, ordered=ordered)

    def header(self) -> bytes:
        """Link the new members, and return the object header for a commit."""
        if self.members:
            for name, member in self.members:
                self._links.add(name, member.address)
            self.members, self.messages = [], self._links.write_messages()
        return super().header()


class AppendingSink(EncodingSink):
    """A sink on a file that `open_sink` has written. Making one, and every method, is collective.

    After a commit, only the root and the groups whose paths match `changing` or `growing` can get
    more members, and only what `dataset` and `extend` have made can get more rows. A growing group
    may get any number of members, but these cannot change. After an error the sink is of no use.
    """

    _recurring = False

    def __init__(
        self, comm: Communicator, path: str, *, changing: bytes, growing: bytes | None = None
    ) -> None:
        super().__init__(comm)
        self._changing, self._growing = re.compile(changing), growing and re.compile(growing)
        # On rank 0, the headers that the objects had at the last commit.
        self._headers: dict[bytes, bytes] = {}
        self._output: CommittedFile
        if comm.is_root:
            self._output = CommittedFile(path)
            with open(path, "rb") as stream, h5py.File(stream, "r") as file:
                self._adopt(b"", h5py.h5g.open(file.id, b"/"))

    def _adopt(self, path: bytes, stored: Any) -> Object:
        """Take over the attributes and links of a group that is in the file."""
        group = self._objects[path] = Object()
        for at in range(h5py.h5a.get_num_attrs(stored)):
            attribute = h5py.h5a.open(stored, index=at)
            values, datatype = np.zeros(attribute.shape, attribute.dtype), attribute.get_type()
            attribute.read(values, datatype)
            name = attribute.name
            group.attributes[name.decode()] = attribute_message(name, values, datatype)
        for name in stored:
            if self._changing.fullmatch(below := path + b"/" + name):
                member = self._adopt(below, h5py.h5g.open(stored, name))
            else:
                member = Object()
                member.address = stored.links.get_info(name).u.to_bytes(8, "little")
            group.members.append((name, member))
        return group

    def names(self, path: bytes) -> list[bytes]:
        """The members of a changing group, on every rank."""
        return self.comm.on_root(lambda: [name for name, _ in self._objects[path].members])

    def _allocate(self, size: int) -> int:
        return self._output.allocate(size)

    def _write(self, address: int, data: Any) -> None:
        self._output.write(address, data)

    def _new_group(self, path: bytes, *, ordered: bool) -> Object:
        grows = self._growing and self._growing.fullmatch(path)
        return _DenseGroup(self._output, ordered=ordered) if grows else Object(ordered=ordered)

    def dataset(
        self,
        path: bytes,
        dtype: np.dtype[Any],
        shape: tuple[int, ...] | None,
        attributes: Attributes | None = None,
    ) -> tuple[Chunked, int] | None:
        """Add rows of this shape to a dataset, which may be new. `write_rows` then fills them."""
        if shape is None:
            raise ValueError("a dataset that gets more rows must have a shape")
        if not self.comm.is_root:
            return None
        dataset = self._chunked(path, dtype, shape)
        dataset.annotate(attributes, recurring=False)
        dataset.rows += shape[0]
        return dataset, dataset.rows - shape[0]

    def write_rows(self, dataset: Any, at: int, values: Array, transfer: Any) -> None:
        chunked, first = dataset
        chunked.write(first + at, values)

    def extend(self, path: bytes, length: int, last: int) -> None:
        """Give a dataset of integers, which may be new, this length and this last value.

        The other values that it gains are zeros.
        """
        if self.comm.is_root:
            dataset = self._chunked(path, np.dtype(np.int64), (1,))
            if last or length == dataset.rows:
                dataset.write(length - 1, np.array([last], np.int64))
            dataset.rows = length

    def commit(self) -> None:
        """Unless some rank has failed, put all since the last commit into the file, on the disk."""
        self.comm.check_errors()
        for path, each in reversed(list(self._objects.items())):
            header = each.header()
            if not path:
                self._output.commit(header)
            elif header != self._headers.get(path):
                each.address = self._output.append(header).to_bytes(8, "little")
            if not path or type(each) is not Object or self._changing.fullmatch(path):
                self._headers[path] = header
            else:
                del self._objects[path]
        self.comm.check_errors()

    def close(self) -> None:
        """Leave the file as the last commit made it. Not collective."""
        if self.comm.is_root:
            self._output.close()

    def _chunked(self, path: bytes, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Chunked:
        dataset = self._objects.get(path)
        if not isinstance(dataset, Chunked):
            self._add(path, dataset := Chunked(self._output, dtype, shape))
        return dataset

    def _add(self, path: bytes, new: Object) -> Object:
        # A member that cannot change is among its parent's links, but not among the objects.
        parent, _, name = path.rpartition(b"/")
        if any(name == other for other, _ in self._objects[parent].members):
            raise ValueError(f"{path!r} is written twice")
        return super()._add(path, new)
