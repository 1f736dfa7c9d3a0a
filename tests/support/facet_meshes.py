"""Meshes whose facets are awkward, and what brute force says of their facets."""

from collections import defaultdict

import numpy as np

from parmesh.mesh.cell_types import CELL_TYPES, STANDARD_TYPES
from support.med_files import medcoupling_mesh
from support.models import CORNERS, Model, box, every_type
from support.shapes import fan, line, mixed, points


def of_type(model, orders):
    """The model with higher-order nodes; `orders` gives the new type for each old one."""
    coords, known, blocks = list(model.coords), {}, {}

    def node(corners):
        if len(corners) > 1 and corners not in known:
            known[corners] = len(coords)
            coords.append(model.coords[list(corners)].mean(axis=0))
        return known.get(corners, corners[0])

    for old, block in model.blocks.items():
        cell = STANDARD_TYPES[orders.get(old, old)]
        rows = [[node(tuple(sorted(row[list(s)]))) for s in cell.supports] for row in block]
        blocks[cell.name] = np.array(rows)
    return Model(np.array(coords), blocks, model.node_groups, model.cell_groups)


def hybrid():
    """A box whose cubes are hexahedra, prisms, pyramids, or pyramids and tetrahedra."""
    model = box(4, 2, 2)
    coords, cubes, found = list(model.coords), model.blocks["HEXA8"], defaultdict(list)
    found["HEXA8"] += list(cubes[:4])
    found["PENTA6"] += [c[h] for c in cubes[4:8] for h in ([0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7])]
    for cube in cubes[8:]:
        coords.append(model.coords[cube].mean(axis=0))
        for face in CELL_TYPES["HEXA8"].faces:
            a, b, c, d = cube[list(face[::-1])]
            if (model.coords[[a, b, c, d], 0] == 1).all():
                found["TETRA4"] += [[a, b, c, len(coords) - 1], [a, c, d, len(coords) - 1]]
            else:
                found["PYRAM5"].append([a, b, c, d, len(coords) - 1])
    blocks = {"QUAD4": model.blocks["QUAD4"]} | {k: found[k] for k in CELL_TYPES if k in found}
    blocks = {kind: np.array(rows) for kind, rows in blocks.items()}
    return Model(np.array(coords), blocks, {}, {"BASE": model.cell_groups["BASE"]})


def plate():
    """Triangles and quadrangles in a plane, with segments along x = 0."""
    ids = np.arange(30).reshape(6, 5)
    quads = np.stack([ids[x : x + 5, y : y + 4].ravel() for x, y, _ in CORNERS["QUAD"]], 1)
    blocks = {
        "SEG2": np.column_stack([ids[0, :-1], ids[0, 1:]]),
        "TRIA3": np.vstack([quads[::3, :3], quads[::3, [0, 2, 3]]]),
        "QUAD4": np.delete(quads, np.s_[::3], axis=0),
    }
    coords = np.indices((6, 5)).reshape(2, -1).T / [5, 4]
    return Model(coords, blocks, {}, {"LEFT": np.arange(4), "PLATE": np.arange(4, 31)})


def overlapping_groups():
    """Face cells that are doubled, turned over, inside the body, or on no facet at all."""
    model = box(3, 3, 2, "TETRA4")
    base, solid = model.blocks["TRIA3"], model.blocks["TETRA4"]
    loose = [[0, 20, len(model.coords) - 1]]
    faces = [base, base[:9, ::-1], base[::2], solid[::7, 1:], loose]
    model.blocks["TRIA3"] = np.vstack(faces)
    ids = np.split(np.arange(sum(map(len, faces))), np.cumsum([len(each) for each in faces[:-1]]))
    model.cell_groups = dict(zip(["BASE", "TURNED", "AGAIN", "INSIDE", "LOOSE"], ids, strict=True))
    model.cell_groups |= {"BOTH": np.arange(5, 45), "SOLID": ids[-1][-1] + 1 + np.arange(9)}
    return model


def truss():
    """Bars that branch, with points in a group on some of their nodes."""
    model = line(12)
    bars = np.vstack([model.blocks["SEG2"], [[3, 7], [9, 3], [3, 11]]])
    return Model(model.coords, {"POI1": np.array([[0], [3]]), "SEG2": bars}, {}, {"PINS": [0, 1]})


def collapsed():
    """A hexahedron that is a prism, with a true prism on it and a tetrahedron under it."""
    coords = [(x, y, z) for z in (0, 1, 2) for x, y in ((0, 0), (1, 0), (0, 1))] + [(0, 0, -1)]
    blocks = {
        "TETRA4": [[0, 2, 1, 9]],
        "PENTA6": [[3, 4, 5, 6, 7, 8]],
        "HEXA8": [[0, 1, 2, 2, 3, 4, 5, 5]],
    }
    return Model(np.array(coords, float), {kind: np.array(rows) for kind, rows in blocks.items()})


def below(dimension):
    """Cells of every type up to a dimension."""
    model = every_type()
    blocks = {k: b for k, b in model.blocks.items() if CELL_TYPES[k].dimension <= dimension}
    return Model(model.coords, blocks)


def with_poly_cells(model):
    """The model for MEDCoupling, with every other cell made a polygon or a polyhedron."""
    mesh = medcoupling_mesh(model)
    top, faces = mesh[0], mesh[-1]
    groups = [mesh.getGroupArr(-1, name) for name in mesh.getGroupsOnSpecifiedLev(-1)]
    top.convertToPolyTypes(list(range(0, top.getNumberOfCells(), 2)))
    return _file_mesh(top, faces, groups)


def honeycomb():
    """Prisms on the polygons of a dual mesh, with those polygons as the group BASE."""
    import medcoupling as mc

    triangles = medcoupling_mesh(plate())[0]
    triangles.simplexize(0)
    base = mc.MEDCoupling1SGTUMesh(triangles).computeDualMesh().buildUnstructured()
    base.changeSpaceDimension(3, 0.0)
    base.orientCorrectly2DCells([0, 0, -1], False)
    path = medcoupling_mesh(line(2))[0]
    path.setCoords(mc.DataArrayDouble([0, 0, 0, 0, 0, 0.5, 0, 0, 1], 3, 3))
    solid = base.buildExtrudedMesh(path, 0)
    base.setCoords(solid.getCoords())
    group = mc.DataArrayInt.Range(0, base.getNumberOfCells(), 1)
    group.setName("BASE")
    return _file_mesh(solid, base, [group])


def _file_mesh(top, faces, groups):
    import medcoupling as mc

    mesh = mc.MEDFileUMesh()
    top.sortCellsInMEDFileFrmt()
    for level, cells in enumerate((top, faces)):
        cells.setName("MESH")
        mesh[-level] = cells
    mesh.setGroupsAtLevel(-1, groups)
    return mesh


_SERENDIPITY = {"TETRA4": "TETRA10", "PYRAM5": "PYRAM13", "PENTA6": "PENTA15", "HEXA8": "HEXA20"}
_COMPLETE = _SERENDIPITY | {"PENTA6": "PENTA18", "HEXA8": "HEXA27", "QUAD4": "QUAD9"}
_PLANE = {"SEG2": "SEG3", "TRIA3": "TRIA6", "QUAD4": "QUAD8"}
# Bodies that fill the unit cube or the unit square.
BODIES = {
    "tetrahedra": lambda: box(3, 3, 2, "TETRA4"),
    "hybrid": hybrid,
    "quadratic": lambda: of_type(hybrid(), _SERENDIPITY | _PLANE),
    "plate": plate,
    "quadratic plate": lambda: of_type(plate(), _PLANE | {"TRIA3": "TRIA7", "QUAD4": "QUAD9"}),
    "polygons": lambda: with_poly_cells(plate()),
    "quadratic polygons": lambda: with_poly_cells(of_type(plate(), _PLANE)),
    "polyhedra": lambda: with_poly_cells(hybrid()),
    "honeycomb": honeycomb,
}
MESHES = BODIES | {
    "unlike orders": lambda: of_type(hybrid(), _COMPLETE),
    "groups": overlapping_groups,
    "solids and shells": mixed,
    "fan": lambda: fan(7),
    "truss": truss,
    "collapsed": collapsed,
    "every volume": lambda: below(3),
    "every face": lambda: below(2),
    "every line": lambda: below(1),
    "points": lambda: points(5),
    "one cell": lambda: line(1),
}


def write_mesh(folder, name):
    """Write one of `MESHES` as a MED file, and return its path."""
    made, path = MESHES[name](), folder / f"{name}.med"
    (medcoupling_mesh(made) if isinstance(made, Model) else made).write(str(path), 2)
    return path


def corners_of(kind, nodes):
    count = {"POLYGON": len(nodes), "POLYGON2": len(nodes) // 2}.get(kind)
    return [int(node) for node in nodes[: count or CELL_TYPES[kind].corners]]


def listed(entities):
    """The type and the local nodes of each local cell or facet."""
    return [(kind, nodes) for kind, block in entities.blocks.items() for nodes in block]


def brute_force(whole):
    """By the set of a facet's corners: its cells with their sides, and the names of its groups."""
    cells, sides, groups = listed(whole.cells), defaultdict(dict), defaultdict(set)
    top = max(CELL_TYPES[kind].dimension for kind, _ in cells)
    for at, (kind, nodes) in enumerate(cells):
        if CELL_TYPES[kind].dimension == top - 1:
            names = {name for name, members in whole.cells.groups.items() if at in members}
            groups[frozenset(corners_of(kind, nodes))] |= names
        elif CELL_TYPES[kind].dimension == top:
            if kind == "POLYHEDRON":
                found = [face.tolist() for face in nodes]
            elif kind.startswith("POLYGON"):
                loop = corners_of(kind, nodes)
                found = [[a, b] for a, b in zip(loop, loop[1:] + loop[:1], strict=True)]
            else:
                found = [nodes[list(side)].tolist() for side in CELL_TYPES[kind].sides(top - 1)]
            for side in found:
                if len(set(side)) >= top:
                    sides[frozenset(side)][at] = side
    return {key: (around, groups[key]) for key, around in sides.items()}
