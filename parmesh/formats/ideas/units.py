"""The unit of length of datasets 156 and 164. Nothing here is collective."""

from math import isclose

from parmesh.formats.ideas.datasets import dataset_lines
from parmesh.formats.text.numbers import real
from parmesh.formats.text.pieces import NotCarried
from parmesh.formats.text.stream import Stream

# How many of each unit make a metre. The metre is what a file without units has, and is not named.
_PER_METRE = {
    "": 1, "km": 1e-3, "cm": 1e2, "mm": 1e3, "um": 1e6, "ft": 1 / 0.3048, "in": 1 / 0.0254,
}  # fmt: skip


def length_unit(stream: Stream, number: int) -> str | NotCarried:
    """Read a dataset of units, whose second line starts with the units of length in a metre."""
    lines = [text for _, text in dataset_lines(stream, number)]
    if not lines:
        return ""
    factor = real(lines[1].split()[0]) if len(lines) > 1 else None
    if factor is None:
        return NotCarried(f"the units of dataset {number}")
    for name, count in _PER_METRE.items():
        if isclose(factor, count, rel_tol=1e-5):
            return name
    return NotCarried(f"the unit of length of dataset {number} ({factor:g} to the metre)")
