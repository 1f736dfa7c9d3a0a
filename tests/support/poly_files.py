"""MED files with polygons, polyhedra or structural elements, and MEDCoupling's view of them."""

import h5py
import numpy as np

from support.med_files import medcoupling_mesh
from support.models import box

STEP = "ENS_MAA/MESH/-0000000000000000001-0000000000000000001"
KINDS = {"POLYGON": "POLYGON", "QPOLYG": "POLYGON2", "POLYHED": "POLYHEDRON"}


def write_cells(path, coords, levels):
    """Write levels of (MEDCoupling's type, nodes), with -1 between faces, and a group on each."""
    import medcoupling as mc

    points, file = mc.DataArrayDouble(np.array(coords, float, order="C")), mc.MEDFileUMesh()
    for level, cells in enumerate(levels):
        codes = [getattr(mc, f"NORM_{kind}") for kind, _ in cells]
        mesh = mc.MEDCouplingUMesh("MESH", mc.MEDCouplingMesh.GetDimensionOfGeometricType(codes[0]))
        mesh.setCoords(points)
        mesh.allocateCells()
        for code, (_, nodes) in zip(codes, cells, strict=True):
            mesh.insertNextCell(code, [int(node) for node in nodes])
        mesh.sortCellsInMEDFileFrmt()
        file[-level] = mesh
        (group := mc.DataArrayInt(list(range(0, len(cells), 3)))).setName(f"THIRD_{level}")
        file.setGroupsAtLevel(-level, [group])
    file.write(str(path), 2)
    return path


def prism(base, up):
    """The faces of the prism over a polygon that turns counter-clockwise as seen from above."""
    base = np.array(base)
    walls = [[a, b, b + up, a + up] for a, b in zip(base, np.roll(base, -1), strict=True)]
    return np.hstack([[*face, -1] for face in (base[::-1], base + up, *walls)])[:-1]


def write_wall(path, rows=4, layers=2):
    """A block of 6 by `rows` by `layers` units, of bricks 1 to 3 long, and its floor as faces.

    The shortest bricks are HEXA8 or QUAD4, and the others polyhedra or polygons.
    """
    ids = np.arange(7 * (rows + 1)).reshape(rows + 1, 7)
    coords = np.indices((layers + 1, rows + 1, 7)).reshape(3, -1).T[:, ::-1]
    floor = [
        np.concatenate([ids[y, a : b + 1], ids[y + 1, a : b + 1][::-1]])
        for y in range(rows)
        for a, b in ([(0, 1), (1, 3), (3, 6)], [(0, 2), (2, 5), (5, 6)])[y % 2]
    ]
    solids = []
    for base in (each + z * ids.size for z in range(layers) for each in floor):
        if len(base) == 4:
            solids.append(("HEXA8", [*base[::-1], *base[::-1] + ids.size]))
            continue
        solids.append(("POLYHED", prism(base, ids.size)))
    faces = [("QUAD4" if len(base) == 4 else "POLYGON", base[::-1]) for base in floor]
    return write_cells(path, coords, [solids, faces])


def write_quadratic(path, count=5):
    """A strip of unit squares as quadratic polygons, the last of them cut into two triangles."""
    ids = np.arange(3 * (2 * count + 1)).reshape(-1, 3)
    square = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]
    halves = (
        [(0, 0), (2, 0), (2, 2), (1, 0), (2, 1), (1, 1)],
        [(0, 0), (2, 2), (0, 2), (1, 1), (1, 2), (0, 1)],
    )
    shapes = [*((at, square) for at in range(count - 1)), *((count - 1, half) for half in halves)]
    cells = [("QPOLYG", [ids[2 * at + x, y] for x, y in shape]) for at, shape in shapes]
    return write_cells(path, np.indices(ids.shape).reshape(2, -1).T / 2, [cells])


def seen(path):
    """The coordinates, each type's cells as lists of nodes, and the groups, by MEDCoupling."""
    import medcoupling as mc

    mesh = mc.MEDFileUMesh(str(path))
    found = {"coords": mesh.getCoords().getValues()}
    for code in mesh.getAllGeoTypes():
        name = mc.MEDCouplingMesh.GetReprOfGeometricType(code).removeprefix("NORM_")
        cells = mesh.getDirectUndergroundSingleGeoTypeMesh(code)
        rows = range(cells.getNumberOfCells())
        found[KINDS.get(name, name)] = [cells.getNodeIdsOfCell(row) for row in rows]
        if name == "POLYHED":
            nodes, starts = (
                cells.getNodalConnectivity().getValues(),
                cells.getNodalConnectivityIndex(),
            )
            found["POLYHEDRON"] = [nodes[starts[row] : starts[row + 1]] for row in rows]
    for level in mesh.getNonEmptyLevels():
        for name in mesh.getGroupsOnSpecifiedLev(level):
            found[name] = mesh.getGroupArr(level, name).getValues()
    return found


def _add(parent, path, values=None, **attributes):
    """A group, or with `values` a dataset, as the MED library would write it."""
    above = path.rpartition("/")[0]
    if above and above not in parent:
        _add(parent, above)
    if values is None:
        item = parent.create_group(path, track_order=True)
    elif isinstance(values, list) and isinstance(values[0], bytes):
        item = parent.create_dataset(path, (len(values),), ("i1", (64,)))
        item[...] = np.array(values, "S64").view("i1").reshape(-1, 64)
    else:
        item = parent.create_dataset(path, data=values)
    for name, value in attributes.items():
        kinds = {bytes: lambda text: np.array(text, f"S{len(text) + 1}"), int: np.int32}
        item.attrs[name] = kinds.get(type(value), float)(value)


def write_structural(path):
    """A box, and 7 more nodes. Five balls, two of them in a group, two beams and two particles."""
    model = box(2, 2, 1)
    model.coords = np.vstack([model.coords, 2 + np.arange(21).reshape(7, 3)])
    medcoupling_mesh(model).write(str(path), 2)
    entity, one = {"CGS": 1, "CGT": 1, "PFL": b"MED_NO_PROFILE_INTERNAL"}, np.int32
    with h5py.File(path, "r+") as file:
        for name, nodes in (("DOT", 1), ("LINE", 2)):
            _add(file, mesh := f"ENS_SUP_MAA/{name}")
            file[mesh].attrs.update(file["ENS_MAA/MESH"].attrs)
            _add(file, step := f"{mesh}/{STEP.rpartition('/')[2]}")
            file[step].attrs.update(file[STEP].attrs)
            _add(file, f"{step}/NOE", **entity)
            _add(file, f"{step}/NOE/COO", np.arange(3.0 * nodes), CGT=1, NBR=nodes)
        _add(file, f"{step}/MAI", CGT=1)
        _add(file, f"{step}/MAI/SE2", GEO=102, **entity)
        _add(file, f"{step}/MAI/SE2/NOD", one([1, 2]), CGT=1, NBR=1)
        _add(file, "PROFILS/FIRST_END", NBR=1)
        _add(file, "PROFILS/FIRST_END/PFL", one([1]))
        _add(file, "STRUCT/MED_BALL", DIM=3, ENT=3, GEO=0, NEO=601, NOM=b"DOT")
        _add(file, "STRUCT/MED_BALL/VARATR/MED_BALL_DIAMETER", ATT=6, NCO=1)
        _add(file, "STRUCT/MED_BEAM", DIM=3, ENT=0, GEO=102, NEO=602, NOM=b"LINE")
        _add(file, "STRUCT/MED_BEAM/VARATR/SECTION", ATT=30, NCO=1)
        _add(file, "STRUCT/MED_BEAM/CSTATR", PFU=1)
        _add(file, "STRUCT/MED_BEAM/CSTATR/GAP", ATT=6, ENT=3, NCO=1, PFL=b"FIRST_END")
        _add(file, "STRUCT/MED_BEAM/CSTATR/GAP/COR", np.array([0.25]))
        _add(file, "STRUCT/MED_PARTICLE", DIM=3, ENT=0, GEO=0, NEO=603, NOM=b"")
        _add(file, f"{STEP}/STR", CGT=1)
        for model, code, count, arrays in (
            ("MED_BALL", 601, 5, {
                "NOD": one([19, 20, 21, 22, 3]), "FAM": one([0, -40, 0, 0, -40]),
                "NUM": one([91, 92, 93, 94, 95]), "VARATR/MED_BALL_DIAMETER": np.arange(5) / 7,
            }),
            ("MED_BEAM", 602, 2, {"NOD": one([1, 23, 23, 24]), "VARATR/SECTION": [b"IPE", b"L 4"]}),
            ("MED_PARTICLE", 603, 2, {"NOD": h5py.Empty("i4")}),
        ):  # fmt: skip
            _add(file, f"{STEP}/STR/{model}", GEO=code, **entity)
            for name, values in arrays.items():
                _add(file, f"{STEP}/STR/{model}/{name}", values, CGT=1, NBR=count)
        _add(file, family := "FAS/MESH/ELEME/OF_BALLS", NUM=-40)
        _add(file, f"{family}/GRO", NBR=1)
        names = file.create_dataset(f"{family}/GRO/NOM", (1,), ("i1", (80,)))
        names[...] = np.array([b"HEAVY"], "S80").view("i1").reshape(1, 80)
    return path


def structural_contents(path):
    """The attributes and values of all that belongs to structural elements, by HDF5 path."""
    found = {}

    def note(name, item):
        if name.startswith(("STRUCT", "ENS_SUP_MAA", "PROFILS/FIRST_END", f"{STEP}/STR")):
            values = item[()].tolist() if getattr(item, "shape", None) else None
            found[name] = dict(item.attrs), getattr(item, "shape", "group"), values

    with h5py.File(path) as file:
        file.visititems(note)
    return found
