"""Coming back to bookmarks in a file, in any order. Nothing here is collective."""

import os
import weakref
from contextlib import ExitStack

from parmesh.errors import InputError
from parmesh.formats.access import stamp_of
from parmesh.formats.text.stream import Bookmark, Stream, open_stream


class Cursor:
    """A file as it is now, which is opened when a bookmark is first wanted.

    It stays open between bookmarks, since a gzipped file can only be read forwards.
    """

    def __init__(self, path: str) -> None:
        self._path, self._real_path = path, os.path.realpath(path)
        self._stamp = stamp_of(self._real_path)
        self._stream: Stream | None = None
        self._open = ExitStack()
        weakref.finalize(self, self._open.close)

    def stream_at(self, mark: Bookmark, binary: bool) -> Stream:
        """The stream, standing where it stood when the bookmark was made."""
        if stamp_of(self._real_path) != self._stamp:
            raise InputError(
                f"{self._path}: has changed or gone since it was listed; read it again"
            )
        stream = self._stream
        if stream is None or not mark.restart.offset <= stream.offset <= mark.offset:
            self.close()
            opening = open_stream(self._real_path, binary, mark.restart)
            stream = self._stream = self._open.enter_context(opening)
            stream.path = self._path
        stream.skip(mark.offset - stream.offset, "the results")
        stream.line_number = mark.line_number
        return stream

    def close(self) -> None:
        """Close the file until the next bookmark is wanted."""
        self._stream = None
        self._open.close()
