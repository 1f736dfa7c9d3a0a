"""From a request to the slab and the fields of a file, through the table of formats."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from parmesh.formats.detect import detect
from parmesh.formats.request import Request
from parmesh.formats.table import FORMATS, Format
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator

if TYPE_CHECKING:
    from parmesh.formats.med.field_stream import FieldStream


def format_of(comm: Communicator, request: Request) -> Format:
    """The row of the requested file. Collective; rank 0 alone looks at the file."""
    return FORMATS[comm.on_root(lambda: detect(request.path, request.format, variants=True))]


def read_slab(comm: Communicator, request: Request) -> Slab:
    """Read a file. Collective: each rank passes the same request, and gets its own slab."""
    format = format_of(comm, request)
    slab: Slab = format.load(format.reader).read_slab(comm, request)
    return slab


@contextmanager
def open_fields(
    comm: Communicator, request: Request, slab: Slab, wanted: bool
) -> Iterator["FieldStream"]:
    """Yield the fields of the file that `slab` was read from, or none unless `wanted`. Collective.

    Alarms about what else the file holds are added to the slab's header.
    """
    from parmesh.formats.med.field_stream import FieldStream

    format, header = format_of(comm, request), slab.header
    if not wanted:
        header.not_carried = [n for n in header.not_carried if n not in header.unread_fields]
    if not format.field_reader:
        yield FieldStream()
        return
    with format.load(format.field_reader).open_fields(comm, request, slab, wanted) as stream:
        yield stream
