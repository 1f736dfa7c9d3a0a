"""`plot`: mesh, scene, picture file."""

import os
from collections.abc import Iterable, Set
from dataclasses import dataclass
from importlib import import_module
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from parmesh.errors import OptionError, SetupError, suggestion
from parmesh.errors.arguments import PathLike, path_text
from parmesh.formats.fitting import listed
from parmesh.formats.output import whole_file
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.communicator import Communicator
from parmesh.picture.drawing import make_scene
from parmesh.picture.scene import MOST_GROUPS

FORMATS = ("png", "jpg", "jpeg", "pdf", "svg")


@dataclass(frozen=True)
class PlotOptions:
    """The checked arguments of `plot`."""

    path: str
    format: str
    view: tuple[float, float] | None
    groups: tuple[str, ...]


def plot(
    path: PathLike,
    mesh: Mesh,
    *,
    view: tuple[float, float] | None = None,
    groups: str | Iterable[str] = (),
) -> None:
    """Draw the mesh by subdomain, with the checks' offenders and the cells per rank. Collective.

    A folder of parts that one rank has read is drawn with the stored parts as its subdomains.

    Args:
        path: the picture to write: .png, .jpg, .pdf or .svg.
        view: the azimuth (from x toward y) and the elevation of the viewer, in degrees. By
            default a flat mesh is seen face on, and any other from above at a slant.
        groups: a group of nodes or cells, or up to 8, to show in colour on a grey mesh. What
            lies inside or behind the mesh shows through it.

    Raises:
        SetupError: if rank 0 has no matplotlib.
    """
    if not isinstance(mesh, Mesh):
        raise OptionError(f"mesh cannot be a {type(mesh).__name__}; call plot(path, mesh)")
    comm = mesh._comm
    with comm.sharing_errors(str(path)), comm.stages("plot"):
        chosen = plot_options(comm, path, view, groups)
        _require_groups(mesh, chosen.groups)
        with whole_file(comm, chosen.path, mesh._header.inputs) as temporary:
            scene = make_scene(mesh, chosen.view, chosen.groups)
            if comm.is_root:
                from parmesh.picture.figure import save_figure

                save_figure(scene, temporary, chosen.format)


def plot_options(comm: Communicator, path: PathLike, view: Any, groups: Any) -> PlotOptions:
    """Check the arguments, and that matplotlib is there. Collective."""
    path = path_text("path", path)
    format = os.path.splitext(path)[1][1:].lower()
    if format not in FORMATS:
        raise OptionError(f"{path}: a picture's name must end in one of: .{', .'.join(FORMATS)}")
    if view is not None:
        angles = list(view) if np.iterable(view) else []
        if len(angles) != 2 or not all(isinstance(a, Real) and isfinite(a) for a in angles):
            raise OptionError(f"view cannot be {view!r}; give azimuth and elevation in degrees")
        view = (float(angles[0]), float(angles[1]))
    names = [*groups] if isinstance(groups, Iterable) and not isinstance(groups, str) else [groups]
    if len(names) > MOST_GROUPS or not all(isinstance(name, str) for name in names):
        raise OptionError(f"groups cannot be {groups!r}; give the names of up to {MOST_GROUPS}")
    ordered = sorted(names) if isinstance(groups, Set) else names
    chosen = PlotOptions(path, format, view, tuple(dict.fromkeys(ordered)))
    comm.require_same("the picture and its view", chosen)
    comm.on_root(_require_matplotlib)
    return chosen


def _require_groups(mesh: Mesh, names: Iterable[str]) -> None:
    known = sorted({*mesh.nodes.groups, *mesh.cells.groups})
    for name in names:
        if name not in known:
            raise OptionError(
                f"{mesh._header.source}: there is no group {name!r} to show"
                f"{suggestion(name, known)}; its groups: {listed(known, 20) or 'none'}"
            )


def _require_matplotlib() -> None:
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise SetupError(
            "pictures need matplotlib; install it with `pip install matplotlib`, "
            "or parmesh with its extra `plot`"
        ) from error
