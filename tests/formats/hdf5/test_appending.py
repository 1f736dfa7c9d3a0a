"""The structures that an appending sink encodes, as the HDF5 library reads them."""

import os
from functools import cache

import h5py
import numpy as np
import pytest

from parmesh.formats.hdf5 import chunked, dense_links
from parmesh.formats.hdf5.appending import AppendingSink
from parmesh.formats.hdf5.encoding import checksum
from parmesh.parallel.communicator import Communicator

SAME_HASH = b"7805", b"13b16"


@pytest.fixture
def path(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", libver=("v108", "v108")) as file:
        file.attrs["note"], file["old"] = np.bytes_("kept"), [1, 2]
    return tmp_path / "a.h5"


@pytest.fixture
def sink(path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    sink = AppendingSink(Communicator.serial(), str(path), changing=b"", growing=b"/many")
    yield sink
    sink.close()


def commit(sink, path):
    sink.commit()
    with open(path, "rb") as file:
        return file.read(48)


def as_of(path, superblock):
    """The file with all later writes, but for the superblock."""
    (copy := path.with_stem("copy")).write_bytes(superblock + path.read_bytes()[48:])
    return h5py.File(copy, "r+")


def test_checksum_is_lookup3():
    assert checksum(b"Four score and seven years ago") == 0x17770551


@pytest.mark.parametrize("ordered", [False, True])
def test_every_commit_of_a_growing_group_stays_whole(sink, path, ordered, monkeypatch):
    """Small nodes make the B-trees deep, and long names give the heap several blocks."""
    monkeypatch.setattr(dense_links, "NODE_BYTES", 128)
    monkeypatch.setattr(dense_links, "_capacity", cache(dense_links._capacity.__wrapped__))
    names = [b"step %0150d" % number for number in range(500, 0, -1)]
    names[5:5] = sorted(SAME_HASH, reverse=ordered)
    assert checksum(SAME_HASH[0]) == checksum(SAME_HASH[1])
    sink.group(b"/many", ordered=ordered)
    commits = {0: commit(sink, path)}
    for count, name in enumerate(names, 1):
        sink.group(b"/many/" + name, {"count": count})
        if count < 30 or count % 50 == 2:
            commits[count] = commit(sink, path)
    for count in (0, 1, 17, 23, 102, 502):
        with as_of(path, commits[count]) as file:
            group, wanted = file["many"], names[:count]
            assert (file.attrs["note"], file["old"][1]) == (b"kept", 2)
            assert [name.encode() for name in group] == (wanted if ordered else sorted(wanted))
            assert all(name in group for name in wanted)
            assert not count or group[wanted[-1]].attrs["count"] == count
            # The library can go on from there.
            for number in range(60):
                group[f"more {number}"] = file["old"]
            assert len(list(group)) == count + 60


def test_every_commit_of_a_growing_dataset_stays_whole(sink, path, monkeypatch):
    """Five rows lie in three chunks, and the B-tree gets three levels."""
    monkeypatch.setattr(chunked, "MOST_CHUNK_BYTES", 48)
    monkeypatch.setattr(chunked, "_LEAST_CHUNK_BYTES", 1)
    rows, commits = np.arange(30_000.0).reshape(-1, 3), {}
    for stop in range(5, len(rows) + 1, 5):
        sink.write_rows(sink.dataset(b"/rows", rows.dtype, (5, 3)), 0, rows[stop - 5 : stop], None)
        if stop < 300 or 8000 < stop < 8300 or stop == len(rows):
            commits[stop] = commit(sink, path)
    for stop, superblock in list(commits.items())[::-7]:
        with as_of(path, superblock) as file:
            assert np.array_equal(file["rows"], rows[:stop])
            assert file["rows"].id.get_num_chunks() == -(-stop // 2)


def test_a_last_value_is_replaced_in_a_copy(sink, path):
    commits = []
    for length, last in [(700, 0), (701, 5), (701, 6), (702, 0), (702, 7), (702, 0)]:
        sink.extend(b"/offsets", length, last)
        commits.append(commit(sink, path))
    for superblock, end in zip(commits, [[], [5], [6], [6, 0], [6, 7], [6, 0]], strict=True):
        with as_of(path, superblock) as file:
            assert file["offsets"][...].tolist() == [0] * 700 + end
