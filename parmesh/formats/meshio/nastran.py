"""Nastran's bulk data through meshio, with an account of the cards that it passes over."""

import io
import re
from collections import Counter
from pathlib import Path

import numpy as np
from meshio.nastran._nastran import nastran_to_meshio_type, read_buffer

from parmesh.errors import InputError
from parmesh.formats.fitting import listed
from parmesh.formats.meshio.source import Source, source_of
from parmesh.formats.text.stream import decode


def read_nastran(path: str) -> Source:
    """The mesh of a file, which may hold the bulk data alone. Not collective."""
    text = re.sub(r"\r\n?", "\n", decode(Path(path).read_bytes().removeprefix(b"\xef\xbb\xbf")))
    bulk = re.split(r"(?im)^[ \t]*BEGIN +BULK.*", text.upper(), maxsplit=1)[-1]
    bulk, end, _ = bulk.partition("\nENDDATA")
    if not end:
        raise InputError(f"{path}: there is no ENDDATA, so the file may be cut short; check it")
    source = source_of(read_buffer(io.StringIO(f"BEGIN BULK\n{bulk}\nENDDATA\n")), "nastran")

    counts = Counter(re.findall(r"(?m)^[A-Z][A-Z0-9]{0,7}\*?", bulk))
    others = sorted(counts.keys() - {"GRID", "GRID*", *nastran_to_meshio_type})
    # meshio takes a grid point's coordinate system for a tag.
    systems = np.any(source.mesh.point_data.get("nastran:ref", 0)) or "GRDSET" in others
    if systems and any(card.startswith(("CORD", "INCLUDE")) for card in others):
        raise InputError(
            f"{path}: grid points may be given in local coordinate systems, which meshio does not "
            "apply; export the mesh in the basic system"
        )
    if not np.any(source.mesh.point_data.get("nastran:ref", 0)):
        source.mesh.point_data.clear()
    lost = [card for card in others if re.match(r"C(?!ORD)|SET|GRID|INCLUDE", card)]
    if lost:
        source.alarms.append(
            "meshio does not read these cards, so their elements or sets are left out: "
            + listed([f"{card} ({counts[card]})" for card in lost])
        )
    source.not_carried += [f"the {card} cards" for card in others if card not in lost]
    return source
