"""What a figure shows, and its colours. Nothing here is collective."""

from colorsys import hls_to_rgb
from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.mesh import Mesh, Partition
from parmesh.picture.canvas import Canvas

# The width and height of the mesh's image. The canvas has 2 by 2 pixels for each of its pixels.
IMAGE_SIZE = (1020, 680)
CANVAS_SIZE = (2 * IMAGE_SIZE[0], 2 * IMAGE_SIZE[1])

_FIRST_COLOURS = "5b9bd5 f6a94a 6cbf6b e8736c a98bd6 5fc9c4 f0d55a ee9cc3 b58a6a a9b8c6"
_GROUP_COLOURS = "e3342f 2779e0 1fa34a f08c00 9b3fd1 00a9b0 e0409a 8a5a2b"
MOST_GROUPS = len(_GROUP_COLOURS.split())
# The grey of a mesh whose groups are shown, and the share of colour where it hides a group.
_GREY, _SHOWING_THROUGH = 0.9, 0.5
# A bend in depth of more pixels than this is where one surface passes before another.
_STEP = 12


@dataclass(frozen=True, eq=False)
class Marks:
    """The offenders of one check: how many there are, and where on the canvas to mark some."""

    count: int
    places: Array


@dataclass(frozen=True, eq=False)
class Highlight:
    """The groups that are shown in colour."""

    # Holds the groups alone. In place of a rank it has a group's number, counted from the last.
    canvas: Canvas
    # By name: how many nodes the group has, and its cells, with marks if they are hard to see.
    groups: dict[str, tuple[int, Marks]]


@dataclass(frozen=True, eq=False)
class Scene:
    """A mesh, painted."""

    mesh: Mesh
    # The subdomains that are shown: the mesh's own, or the parts that it was read from.
    partition: Partition
    canvas: Canvas
    # The directions of x, y and z on the canvas, a row each.
    axes: Array
    # Cells by rank.
    owned: Array
    ghosts: Array
    marks: dict[str, Marks]
    highlight: Highlight | None = None


def _colours(words: str) -> Array:
    colours: Array = np.array([list(bytes.fromhex(word)) for word in words.split()]) / 255
    return colours


def group_colours(count: int) -> Array:
    """Red, green and blue from 0 to 1 for each group that is shown."""
    return _colours(_GROUP_COLOURS)[:count]


def rank_colours(count: int) -> Array:
    """Red, green and blue from 0 to 1 for each rank; ranks close in number differ most."""
    first = _colours(_FIRST_COLOURS)
    more = [
        hls_to_rgb(rank * 0.381966 % 1, (0.52, 0.76, 0.64)[rank % 3], (0.5, 0.7)[rank % 2])
        for rank in range(len(first), count)
    ]
    return np.array([*first, *more])[:count]


def image(scene: Scene) -> Array:
    """The canvas in colour on white, with subdomains and silhouettes outlined."""
    ranks, shades, depths = scene.canvas.layers()
    outline = np.zeros(ranks.shape, bool)
    for lines, rank, depth in ((outline, ranks, depths), (outline.T, ranks.T, depths.T)):
        border = rank[1:] != rank[:-1]
        lines[1:] |= border
        lines[:-1] |= border
        lines[1:-1] |= np.abs(np.diff(depth, 2, axis=0)) > _STEP
    shades[outline] = 0.25
    palette = np.vstack([rank_colours(len(scene.owned)), np.ones(3)]).astype(np.float32)
    if scene.highlight:
        palette[:-1] = _GREY
    fine = palette[ranks] * shades[..., None]
    if scene.highlight:
        groups, lights, behind = scene.highlight.canvas.layers()
        at = groups >= 0
        colours = group_colours(len(scene.highlight.groups))[::-1][groups[at]] * lights[at, None]
        share = np.where(behind[at] > depths[at] + 1, _SHOWING_THROUGH, 1)[:, None]
        fine[at] = share * colours + (1 - share) * fine[at]
    coarse = (fine[::2, ::2] + fine[::2, 1::2] + fine[1::2, ::2] + fine[1::2, 1::2]) / 4
    pixels: Array = np.rint(coarse * 255).astype(np.uint8)
    return pixels
