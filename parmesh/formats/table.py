"""From a request to the reader of its format, which is imported only when needed."""

from importlib import import_module

from parmesh.formats.detect import MASTER, detect
from parmesh.formats.request import Request
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator


def read_slab(comm: Communicator, request: Request) -> Slab:
    """This rank's share of a file. Collective."""
    format = comm.on_root(lambda: detect(request.path, request.format, masters=True))
    module = "med.joining" if format == MASTER else f"{format}.reader"
    slab: Slab = import_module(f"parmesh.formats.{module}").read_slab(comm, request)
    return slab
