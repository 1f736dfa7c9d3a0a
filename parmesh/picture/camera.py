"""A parallel projection that fits a mesh into a canvas."""

from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.communicator import Communicator

# Azimuth and elevation in degrees: for a solid, and to face a mesh that is flat along z, y or x.
_SLANTED = (-52.0, 28.0)
_FACING = {2: (-90.0, 90.0), 1: (-90.0, 0.0), 0: (0.0, 0.0)}
_MARGIN = 0.04


@dataclass(frozen=True, eq=False)
class Projection:
    """Nodes as the canvas sees them: x to the right, y down, depth away, all in pixels."""

    # A row per local node.
    points: Array
    # Depths lie between 0 and this.
    depth: float
    # The directions of the mesh's x, y and z, a row each.
    axes: Array


def project(mesh: Mesh, view: tuple[float, float] | None, width: int, height: int) -> Projection:
    """Look at the whole mesh from an azimuth and elevation, or from a fitting side. Collective."""
    comm, coords = mesh._comm, mesh.nodes.coords
    points = np.zeros((len(coords), 3))
    points[:, : coords.shape[1]] = coords
    centre, half = _box(comm, points)
    flat = [side for axis, side in _FACING.items() if half[axis] <= 1e-9 * half.max()]
    axes = _axes(*(view or (*flat, _SLANTED)[0]))
    points = (points - centre) / (half.max() or 1) @ axes

    centre, half = _box(comm, points)
    size = np.array([width, height])
    fill = (half[:2] / (size * (0.5 - _MARGIN))).max()
    # A line seen from its end fills nothing.
    scale = 1 / fill if fill > 1e-12 else 1.0
    points = (points - centre) * scale + [*size / 2, half[2] * scale]
    return Projection(points, 2 * half[2] * scale, axes)


def _box(comm: Communicator, points: Array) -> tuple[Array, Array]:
    """The centre and the half sides of the box around all ranks' points."""
    low = comm.min(points.min(axis=0, initial=np.inf)) / 2
    high = comm.max(points.max(axis=0, initial=-np.inf)) / 2
    return (low + high, high - low) if low[0] <= high[0] else (np.zeros(3), np.zeros(3))


def _axes(azimuth: float, elevation: float) -> Array:
    turn, tilt = np.radians([azimuth, elevation])
    right = np.array([-np.sin(turn), np.cos(turn), 0])
    away = -np.array([np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)])
    return np.column_stack([right, np.cross(away, right), away])
