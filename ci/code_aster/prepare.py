"""Write a linear and a quadratic mesh in each form that code_aster reads: FOLDER PARTS...

The solid is a box of tetrahedra. It is held on its faces X0, Y0 and Z0, and pulled on PULLED.
Each output has a file beside it, `<output>.json`, with what code_aster should find in it.
"""

import json
import sys
from itertools import permutations
from pathlib import Path

import numpy as np

import parmesh

CUBES = np.array([7, 5, 4])
# code_aster's order of the nodes on edges.
EDGES = {3: [(0, 1), (1, 2), (2, 0)], 4: [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]}
OUTWARD_FACES = [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]


def box(quadratic):
    """The ASTER text of the box, and what it holds. Places count in halves of a cube's side."""
    paths = [np.tri(4, 3, -1, dtype=int)[:, order] for order in permutations(range(3))]
    paths = [path if np.linalg.det(path[1:]) > 0 else path[[0, 2, 1, 3]] for path in paths]
    solid = 2 * (np.indices(CUBES).reshape(3, -1).T[:, None, None] + paths).reshape(-1, 4, 3)
    faces = solid[:, OUTWARD_FACES].reshape(-1, 3, 3)
    planes = {"X0": (0, 0), "Y0": (1, 0), "Z0": (2, 0), "PULLED": (0, 2 * CUBES[0])}
    groups = {name: faces[(faces[..., a] == at).all(axis=1)] for name, (a, at) in planes.items()}
    groups["SOLID"] = solid

    def name_of(place):
        return "N" + "_".join(map(str, place))

    lines, places = [], set()
    for name, cells in groups.items():
        shape, edges = "TETRA" if name == "SOLID" else "TRIA", EDGES[cells.shape[1]]
        if quadratic:
            cells = np.hstack([cells, cells[:, edges].sum(axis=2) // 2])
        places.update(map(tuple, cells.reshape(-1, 3).tolist()))
        lines.append(f"{shape}{cells.shape[1]}")
        lines += [" ".join([f"{name}{at}", *map(name_of, row)]) for at, row in enumerate(cells)]
        lines += ["FINSF", f"GROUP_MA NOM={name}", *(f"{name}{at}" for at in range(len(cells)))]
        lines.append("FINSF")
    lines += ["COOR_3D", *(f"{name_of(p)} {p[0]} {p[1]} {p[2]}" for p in sorted(places)), "FINSF"]
    lines += ["GROUP_NO NOM=ORIGIN", name_of((0, 0, 0)), "FINSF", "FIN"]
    held = {
        "nodes": len(places),
        "cell groups": {name: len(cells) for name, cells in groups.items()},
        "node groups": {"ORIGIN": 1},
    }
    return "\n".join(lines), held


def main():
    folder = Path(sys.argv[1])
    for name in "linear", "quadratic":
        text, held = box(name == "quadratic")
        source = folder / "source.mail"
        source.write_text(text)
        mesh = parmesh.read(source)
        files = {f"{name}.med": None, f"{name}-3.3.med": 3.3, f"{name}.mail": None}
        for file, version in files.items():
            parmesh.write(folder / file, mesh, version=version)
        folders = {f"{name}-{parts}": int(parts) for parts in sys.argv[2:]}
        for output, parts in folders.items():
            parmesh.split(source, folder / output, parts=parts)
        for output in files | folders:
            (folder / f"{output}.json").write_text(json.dumps(held))


if __name__ == "__main__":
    main()
