"""What is chosen from results to be written. Nothing here is collective."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

USUAL_PRECISION = 1e-3
# For each kind of view, which of the components given stands in each place; -1 for a zero.
# Tensors come as XX YY ZZ XY XZ YZ.
PLACES = {
    "vector_2d": (0, 1, -1),
    "vector_3d": (0, 1, 2),
    "tensor_2d": (0, 3, -1, 3, 1, -1, -1, -1, 2),
    "tensor_3d": (0, 3, 4, 3, 1, 5, 4, 5, 2),
}


@dataclass(frozen=True)
class Selection:
    """Which fields, steps, cells and components to write; see `write_post`. None is all."""

    fields: tuple[str, ...] | None
    # An attribute of `Step`, and its wanted values.
    steps: tuple[str, tuple[Any, ...]] | None
    precision: float
    relative: bool
    cells: tuple[str | int, ...] | None
    groups: tuple[str, ...] | None
    components: tuple[str, ...] | None
    kind: str | None
    part: str | None


def listed(values: Iterable[object]) -> str:
    """Values for a message, each once, without the middle of a long list."""
    texts = list(dict.fromkeys(map(str, values)))
    if len(texts) > 60:
        texts[30:-30] = [f"... ({len(texts) - 60} more)"]
    return ", ".join(texts) or "none"
