"""The limit on what a gzipped file unpacks to."""

import gzip

import pytest

import parmesh
from parmesh.formats.text import unpacking

HEAD, TAIL = b"COOR_1D\nA 0.\nFINSF\n", b"POI1\nP A\nFINSF\nFIN\n"


def padded(path, filler, mebibytes):
    run = gzip.compress(filler * ((1 << 20) // len(filler)))
    path.write_bytes(gzip.compress(HEAD) + mebibytes * run + gzip.compress(TAIL))
    return path


@pytest.mark.parametrize("filler", [b"\n", b"%\n", b" "])
def test_an_endless_stream_is_refused_before_it_is_parsed(tmp_path, monkeypatch, filler):
    monkeypatch.setattr(unpacking, "SPARE_BYTES", 16 << 20)
    with pytest.raises(parmesh.InputError, match=r"more than the limit.*100 times.*gunzip"):
        parmesh.read(padded(tmp_path / "a.gz", filler, 3000))


def test_a_stream_within_the_limit_is_read(tmp_path):
    assert parmesh.read(padded(tmp_path / "a.gz", b"\n", 8)).cells.totals == {"POI1": 1}
