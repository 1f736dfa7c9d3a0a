"""Reading a save file."""

from collections.abc import Iterator

from parmesh.arrays import index_type
from parmesh.formats.gibi.orientation import orient_volumes
from parmesh.formats.gibi.piles import Parser
from parmesh.formats.gibi.text import TextSource
from parmesh.formats.gibi.xdr import SIGNATURE, XdrSource
from parmesh.formats.request import Request
from parmesh.formats.text.assemble import assemble
from parmesh.formats.text.pieces import Piece
from parmesh.formats.text.stream import open_stream
from parmesh.mesh.slab import Share, Slab, Tags
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup
from parmesh.parallel.ranges import Ranges


def read_slab(comm: Communicator, request: Request) -> Slab:
    """Parse the file on rank 0, and give each rank its slab. It is collective."""
    parser = Parser()

    def parse() -> Iterator[Piece]:
        with open_stream(request.path, binary=True) as stream:
            if stream.peek(len(SIGNATURE)).startswith(SIGNATURE.rstrip(b"\0")):
                yield from parser.parse(XdrSource(stream))
                return
        with open_stream(request.path) as stream:
            yield from parser.parse(TextSource(stream))

    with comm.sharing_errors(request.path):
        slab = assemble(comm, request, "gibi", parse)
        if points := comm.broadcast(parser.point_count):
            slab.nodes = _points_with_coords(comm, slab.nodes, points)
        if slab.nodes.values.shape[1] == 3:
            orient_volumes(comm, slab)
    return slab


def _points_with_coords(comm: Communicator, both: Share, count: int) -> Share:
    """Give each point the coordinates of the row that it refers to. It is collective.

    Each rank passes its range of the nodes that `Parser` yields: `count` points, and then the rows.
    It gets an even range of the points, with (points, dimension) coordinates.
    """
    ranges = Ranges.even(comm, count)
    points = Lookup(comm, both.ranges, ranges.ids())
    numbers = points.get(both.values)[:, 0].astype(index_type(both.ranges.total))
    coords = Lookup(comm, both.ranges, numbers + (count - 1)).get(both.values)
    return Share(ranges, coords, Tags(points.get(both.tags.families), numbers))
