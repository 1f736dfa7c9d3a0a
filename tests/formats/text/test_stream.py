"""Files as people save them, read in bounded blocks."""

import codecs
import gzip
import os

import pytest

from parmesh.errors import InputError
from parmesh.formats.text import stream as streams
from parmesh.formats.text.stream import open_stream

TEXT = "".join(
    f"line {number} é𝄞{'x' * (number % 7)}\n" + "\n" * (number % 3) for number in range(61)
)
SAVED = {
    "plain": TEXT.encode(),
    "no final newline": TEXT[:-1].encode(),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "CRLF twice over": TEXT.replace("\n", "\r\r\n").encode(),
    "mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 BE": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "gzip in two members": gzip.compress(TEXT[:99].encode()) + gzip.compress(TEXT[99:].encode()),
}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "f").write_bytes(data)
        return str(tmp_path / "f")

    return save


@pytest.mark.parametrize("chunk", [5, 64, 1 << 18])
@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_lines(saved, monkeypatch, form, chunk):
    monkeypatch.setattr(streams, "BLOCK_BYTES", chunk)
    found = b""
    with open_stream(saved(SAVED[form])) as stream:
        while (block := stream.block(size=50)).data:
            assert len(block.data) <= 50
            assert block.line == found.count(b"\n") + 1
            found += block.data
    assert found == TEXT.encode()


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_wide_text_needs_no_mark(saved, encoding):
    with open_stream(saved("COOR_2D\n Né 0. 0.\n".encode(encoding))) as stream:
        assert [stream.line(), stream.line(), stream.line()] == [
            b"COOR_2D",
            " Né 0. 0.".encode(),
            None,
        ]


def test_blocks_stop_at_a_count_or_a_word(saved):
    with open_stream(saved(b"a\nb\n\nc\n $End\nd\n")) as stream:
        assert stream.block(lines=1).data == b"a\n"
        assert [block.data for block in stream.blocks(until=b"$End")] == [b"b\n\nc\n"]
        assert (stream.filled_line(), stream.place) == (b"$End", 5)


def test_binary_data_is_not_altered(saved):
    with open_stream(saved(b"\xff\xfe\r\n\0"), binary=True) as stream:
        assert stream.read(4, "the head") == b"\xff\xfe\r\n"
        with pytest.raises(InputError, match="byte 4: the file stops short in the rest"):
            stream.read(2, "the rest")


def test_a_count_is_checked_against_the_size(saved):
    with open_stream(saved(b"1 2\n" * 10)) as stream:
        stream.check_count(10, 4, "nodes")
        for count, cause in ((11, "11 nodes are declared"), (2**62, "too small"), (-1, "negative")):
            with pytest.raises(InputError, match=cause):
                stream.check_count(count, 4, "nodes")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (SAVED["gzip"][:-20], "gzip data is damaged or stops short"),
        (SAVED["UTF-16"][:-1], "UTF-16-LE text is damaged or stops short"),
        (b"x" * 5000, "the next line is over 1000 bytes"),
    ],
    ids=["gzip", "UTF-16", "long line"],
)
def test_damage_is_named(saved, monkeypatch, data, cause):
    monkeypatch.setattr(streams, "LONGEST_LINE", 1000)
    monkeypatch.setattr(streams, "BLOCK_BYTES", 64)
    with pytest.raises(InputError, match=cause), open_stream(saved(data)) as stream:
        list(iter(stream.line, None))


@pytest.mark.parametrize(("name", "cause"), [("", "folder"), ("pipe", "pipe"), ("x", "No such")])
def test_what_is_no_file_is_refused_without_waiting(tmp_path, name, cause):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=f"read: .*{cause}"), open_stream(str(tmp_path / name)):
        pass
