"""From a mesh to a picture file."""

import os
from dataclasses import dataclass
from importlib import import_module
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import OptionError, SetupError
from parmesh.errors import arguments as options
from parmesh.errors.arguments import PathLike
from parmesh.formats.output import whole_file
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import gather
from parmesh.picture.camera import project
from parmesh.picture.canvas import Canvas
from parmesh.picture.scene import CANVAS_SIZE, Marks, Scene
from parmesh.picture.skin import skin

FORMATS = ("png", "jpg", "jpeg", "pdf", "svg")
# Of more offenders of one kind, an even sample is marked.
_MOST_MARKS = 300


@dataclass(frozen=True)
class PlotOptions:
    """The checked arguments of `plot`."""

    path: str
    format: str
    view: tuple[float, float] | None


def plot(path: PathLike, mesh: Mesh, *, view: tuple[float, float] | None = None) -> None:
    """Draw the mesh by subdomain, with the checks' offenders and the cells per rank. Collective.

    A folder of parts that one rank has read is drawn with the stored parts as its subdomains.

    Args:
        path: the picture to write: .png, .jpg, .pdf or .svg.
        view: the azimuth (from x toward y) and the elevation of the viewer, in degrees. By
            default a flat mesh is seen face on, and any other from above at a slant.

    Raises:
        SetupError: if rank 0 has no matplotlib.
    """
    if not isinstance(mesh, Mesh):
        raise OptionError(f"mesh cannot be a {type(mesh).__name__}; call plot(path, mesh)")
    comm = mesh._comm
    with comm.sharing_errors(str(path)), comm.stages("plot"):
        chosen = plot_options(comm, path, view)
        with whole_file(comm, chosen.path, mesh._header.inputs) as temporary:
            scene = make_scene(mesh, chosen.view)
            if comm.is_root:
                from parmesh.picture.figure import save_figure

                save_figure(scene, temporary, chosen.format)


def plot_options(comm: Communicator, path: PathLike, view: Any) -> PlotOptions:
    """Check the arguments, and that matplotlib is there. Collective."""
    path = options.path_text("path", path)
    format = os.path.splitext(path)[1][1:].lower()
    if format not in FORMATS:
        raise OptionError(f"{path}: a picture's name must end in one of: .{', .'.join(FORMATS)}")
    if view is not None:
        angles = list(view) if np.iterable(view) else []
        if len(angles) != 2 or not all(isinstance(a, Real) and isfinite(a) for a in angles):
            raise OptionError(f"view cannot be {view!r}; give azimuth and elevation in degrees")
        view = (float(angles[0]), float(angles[1]))
    chosen = PlotOptions(path, format, view)
    comm.require_same("the picture and its view", chosen)
    comm.on_root(_require_matplotlib)
    return chosen


def _require_matplotlib() -> None:
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise SetupError(
            "pictures need matplotlib; install it with `pip install matplotlib`, "
            "or parmesh with its extra `plot`"
        ) from error


def make_scene(mesh: Mesh, view: tuple[float, float] | None) -> Scene:
    """All that the figure shows; whole on rank 0 only. Collective."""
    comm, shapes = mesh._comm, skin(mesh)
    projection = project(mesh, view, *CANVAS_SIZE)
    canvas = Canvas(comm, *CANVAS_SIZE, projection.depth)
    if mesh._stored and mesh._stored.cell_parts is not None:
        stored = mesh._stored
        partition, counts, owners = stored.partition, stored.cell_counts, mesh._stored.cell_parts
    else:
        owned = int(np.count_nonzero(mesh.cells.owned))
        partition, owners = mesh.partition, mesh.cells.owners
        counts = comm.allgather([owned, len(mesh.cells) - owned])
    for rows, cells in shapes:
        canvas.paint(projection.points, rows, owners[cells])
    canvas.merge()
    marks = _marks(mesh, projection.points[:, :2])
    return Scene(mesh, partition, canvas, projection.axes, counts[:, 0], counts[:, 1], marks)


def _marks(mesh: Mesh, points: Array) -> dict[str, Marks]:
    comm, checks = mesh._comm, mesh.checks
    if checks is None:
        return {}
    offenders = {
        "orphan node": (checks.orphan_nodes, checks.orphan_node_indices),
        "duplicate cell": (checks.duplicate_cells, checks.duplicate_cell_indices),
        "flat cell": (checks.flat_cells, checks.flat_cell_indices),
    }
    marks = {}
    for what, (count, indices) in offenders.items():
        if count:
            stride = -(-count // _MOST_MARKS)
            before = int(comm.exscan(np.array([len(indices)]))[0])
            sample = indices[-before % stride :: stride]
            places = points[sample] if what == "orphan node" else _centres(mesh, points, sample)
            marks[what] = Marks(count, gather(comm, places, [0]))
    return marks


def _centres(mesh: Mesh, points: Array, indices: Array) -> Array:
    centres = []
    for kind, rows in mesh.cells.slices.items():
        inside = indices[(rows.start <= indices) & (indices < rows.stop)] - rows.start
        corners = mesh.cells.blocks[kind][inside, : CELL_TYPES[kind].corners]
        centres.append(points[corners].mean(axis=1))
    return np.concatenate(centres)
