"""Laying out a scene with matplotlib, which needs no display for it. Nothing is collective."""

import os
import warnings

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator

from parmesh.checks.report import printable
from parmesh.mesh.mesh import Mesh
from parmesh.picture.scene import CANVAS_SIZE, IMAGE_SIZE, Scene, group_colours, image, rank_colours

# Sizes and places are in pixels, from the lower left corner.
_WIDTH, _HEIGHT, _DPI = 1500, 820, 125
_INK, _FAINT, _GHOST = "#22262b", "#667079", "#d3d8dd"
_MARKERS = {
    "orphan node": ("o", "#ffe500"),
    "duplicate cell": ("s", "#ff2bd1"),
    "flat cell": ("^", "#ff1f1f"),
}
_LONGEST_TITLE, _LONGEST_NAME = 80, 24


def save_figure(scene: Scene, path: str, format: str) -> None:
    """Write the figure, whatever style the caller has set."""
    with style.context(["default", {"text.color": _INK}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((_WIDTH / _DPI, _HEIGHT / _DPI), _DPI)
        for y, text, size, colour in (
            (775, _title(scene.mesh), 15, _INK),
            (745, _figures(scene), 10.5, _FAINT),
        ):
            figure.text(30 / _WIDTH, y / _HEIGHT, text, size=size, color=colour, parse_math=False)
        _draw_mesh(_panel(figure, 20, 50, *IMAGE_SIZE), scene)
        _draw_directions(_panel(figure, 10, 5, 110, 110), scene)
        # A few ranks get a low panel, not fat bars.
        height = min(600, 30 + 55 * len(scene.owned))
        _draw_bars(_panel(figure, 1130, 390 - height // 2, 335, height), scene)
        figure.savefig(path, format=format)


def _panel(figure: Figure, left: int, bottom: int, width: int, height: int) -> Axes:
    return figure.add_axes((left / _WIDTH, bottom / _HEIGHT, width / _WIDTH, height / _HEIGHT))


def _title(mesh: Mesh) -> str:
    title = printable(os.path.basename(os.path.abspath(mesh._header.source)))
    return _shortened(title, _LONGEST_TITLE)


def _shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: longest - 3] + "..."


def _counted(count: int, what: str) -> str:
    return f"{count:,} {what}{'s' * (count != 1)}"


def _figures(scene: Scene) -> str:
    mesh, partition = scene.mesh, scene.partition
    facts = [_counted(mesh.nodes.total, "node"), _counted(mesh.cells.total, "cell")]
    if partition.ghost_layers is None and partition.parts > 1:
        facts.append(f"not partitioned: whole on each of {partition.parts:,} ranks")
    else:
        facts.append(_counted(partition.parts, "subdomain"))
    if partition.parts > 1:
        facts += [f"edge cut {partition.edge_cut:,}"] if partition.edge_cut is not None else []
        facts.append(f"imbalance {partition.imbalance:.3f}")
    return "  ·  ".join(facts + ["not checked"] * (mesh.checks is None))


def _draw_mesh(axes: Axes, scene: Scene) -> None:
    width, height = CANVAS_SIZE
    axes.imshow(image(scene), extent=(0, width, height, 0), interpolation="none")
    axes.set_axis_off()
    for what, marks in scene.marks.items():
        (marker, colour), shown = _MARKERS[what], len(marks.places)
        label = _counted(marks.count, what) + f" ({shown} marked)" * (shown < marks.count)
        size = 70 if shown < 50 else 28
        x, y = marks.places.T
        axes.scatter(x, y, size, colour, marker=marker, edgecolors="black", lw=0.8, label=label)
    handles = axes.get_legend_handles_labels()[0]
    groups = scene.highlight.groups if scene.highlight else {}
    for (name, (nodes, cells)), rgb in zip(groups.items(), group_colours(len(groups)), strict=True):
        x, y = cells.places.T
        axes.scatter(x, y, 40, color=rgb, edgecolors="black", lw=0.6)
        sizes = [_counted(n, what) for n, what in ((cells.count, "cell"), (nodes, "node")) if n]
        label = f"{_shortened(printable(name), _LONGEST_NAME)}: {', '.join(sizes) or 'empty'}"
        handles.append(Patch(color=rgb, label=label))
    if handles:
        # A legend of several rows grows upward, and stays in the figure.
        legend = axes.legend(
            handles=handles,
            loc="lower center",
            bbox_to_anchor=(0.56, -0.07),
            ncols=3,
            frameon=False,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)


def _draw_directions(axes: Axes, scene: Scene) -> None:
    axes.set(xlim=(-1.5, 1.5), ylim=(1.5, -1.5))
    axes.set_axis_off()
    dimension = scene.mesh.nodes.coords.shape[1]
    for name, (x, y, _) in zip("xyz"[:dimension], scene.axes, strict=False):
        if (length := np.hypot(x, y)) > 0.1:
            axes.plot([0, x], [0, y], color=_FAINT, lw=1)
            beyond = 1 + 0.3 / length
            axes.text(x * beyond, y * beyond, name, color=_FAINT, ha="center", va="center", size=9)


def _draw_bars(axes: Axes, scene: Scene) -> None:
    count = len(scene.owned)
    ranks, colours = np.arange(count), rank_colours(count)
    if scene.highlight:
        colours = np.full((count, 3), 0.6)
    thickness = 0.72 if count <= 64 else 1.0
    axes.barh(ranks, scene.owned, thickness, color=colours)
    axes.barh(ranks, scene.ghosts, thickness, left=scene.owned, color=_GHOST)
    mean = axes.axvline(float(scene.owned.mean()), color=_INK, lw=0.8, ls="--", label="mean")
    axes.set(xlim=(0, 1.03 * max((scene.owned + scene.ghosts).max(), 1)), ylim=(count - 0.4, -0.6))
    axes.set_xlabel("cells", color=_FAINT)
    axes.set_ylabel("rank", color=_FAINT)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(sep=" "))
    axes.set_yticks(ranks[:: 1 << max((count - 1).bit_length() - 4, 0)])
    axes.tick_params(colors=_FAINT, labelsize=9)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(_FAINT)
    axes.legend(
        handles=[Patch(color=colours[0], label="owned"), Patch(color=_GHOST, label="ghost"), mean],
        loc="lower left",
        bbox_to_anchor=(-0.03, 1),
        ncols=3,
        frameon=False,
        fontsize=9,
        handlelength=1.3,
    )
