"""The printed report: INFO 1, INFO_MED and the table of subdomains."""

import sys
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from parmesh.checks.summary import summary
from parmesh.mesh.mesh import Mesh

# With more ranks than this, the table gives only the least, the mean and the most.
_LISTED_RANKS = 16
_COLUMNS = ("owned cells", "ghost cells", "owned nodes", "ghost nodes", "neighbours", "peak MB")


def printable(text: str) -> str:
    """`text` with its control codes spelt out, so that a name cannot garble a log."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def print_report(mesh: Mesh, info: int = 1, info_med: int = 1, *, flat: bool = False) -> None:
    """Print the report on rank 0's standard output. Collective.

    `info` 2 adds every node, cell, group member and flat cell; `flat` the flat cells alone.
    `info_med` 2 adds a MED file's families, and 3 all that was read.
    """
    comm = mesh._comm
    with comm.sharing_errors(mesh._header.source):
        facts = summary(mesh)
        if comm.is_root:
            lines = [line for level, line in mesh._header.log if level <= info_med]
            lines += overview(mesh._header.source, facts)
            found = [f"{n} {what.replace('_', ' ')}" for what, n in (facts["checks"] or {}).items()]
            lines.append(f"Checks: {', '.join(found) or 'not run'}")
            if "stored_parts" in facts:
                lines.append(f"Stored: {_shape(facts['stored_parts'])}")
            if mesh.partition.ghost_layers is not None:
                lines += _subdomains(facts["partition"], mesh.partition.ghost_layers)
            print_lines(lines)
        if info > 1 or flat:
            from parmesh.checks.listing import flat_cells, listing

            for piece in chain(listing(mesh) if info > 1 else (), flat_cells(mesh)):
                _print(piece.decode())


def print_lines(lines: Iterable[str]) -> None:
    """Print lines that may hold users' names on standard output. Not collective."""
    _print("".join(f"{printable(line)}\n" for line in lines))


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)


def overview(source: str, facts: dict[str, Any]) -> Iterator[str]:
    """Yield the lines on what a mesh holds, given its `summary`. Not collective."""
    yield f"Mesh {facts['name']}: {source} ({facts['format']}, {facts['dimension']}D)"
    yield from (f"Title: {line}" for line in facts["title"].splitlines())
    yield f"Nodes: {facts['nodes']}"
    yield from _counts(f"Cells: {sum(facts['cells'].values())}", facts["cells"])
    yield from _counts(f"Node groups: {len(facts['node_groups'])}", facts["node_groups"])
    yield from _counts(f"Cell groups: {len(facts['cell_groups'])}", facts["cell_groups"])


def _counts(heading: str, counts: dict[str, int]) -> Iterator[str]:
    yield heading
    width = max(map(len, counts), default=0)
    yield from (f"  {name:<{width}} {count:>10}" for name, count in counts.items())


def _shape(partition: dict[str, Any]) -> str:
    cut = "not known" if partition["edge_cut"] is None else partition["edge_cut"]
    return (
        f"{partition['parts']} part{'s' * (partition['parts'] != 1)}, edge cut {cut}, "
        f"imbalance {partition['imbalance']:.3f}, ghost layers {partition['ghost_layers']}"
        + f", pieces {partition['pieces']}"
        * (partition["pieces"] is not None)
    )


def _subdomains(partition: dict[str, Any], ghost_layers: int) -> Iterator[str]:
    yield f"Partition: {_shape(partition | {'ghost_layers': ghost_layers})}"
    rows = {
        str(rank["rank"]): [
            *(rank[column.replace(" ", "_")] for column in _COLUMNS[:4]),
            len(rank["neighbours"]),
            rank["peak_memory_bytes"] / 1e6,
        ]
        for rank in partition["ranks"]
    }
    if len(rows) > _LISTED_RANKS:
        columns = list(zip(*rows.values(), strict=True))
        means = [sum(column) / len(column) for column in columns]
        rows = {"least": [*map(min, columns)], "mean": means, "most": [*map(max, columns)]}
    yield f"  {'rank':>5}" + "".join(f"{column:>13}" for column in _COLUMNS)
    yield from (f"  {name:>5}" + "".join(f"{v:>13.0f}" for v in row) for name, row in rows.items())
