"""Models made, saved and opened by Gmsh itself, and meshes compared whatever their numbering."""

from collections import Counter
from contextlib import contextmanager

import pytest

try:
    import gmsh
except (ImportError, OSError):
    gmsh = None

needs_gmsh = pytest.mark.skipif(gmsh is None, reason="Gmsh or its system libraries are not here")

SHAPES = {
    "Point": "POI", "Line": "SEG", "Triangle": "TRIA", "Quadrilateral": "QUAD",
    "Tetrahedron": "TETRA", "Prism": "PENTA", "Pyramid": "PYRAM", "Hexahedron": "HEXA",
}  # fmt: skip


@contextmanager
def session():
    """Gmsh with an empty model and its default options."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    finally:
        gmsh.finalize()


def save(path, **options):
    """Save the present model, with `Mesh.*` options that last for this file only."""
    before = {name: gmsh.option.getNumber(f"Mesh.{name}") for name in options}
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    try:
        gmsh.write(str(path))
    finally:
        for name, value in before.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
    return path


def mesh_mixed(order=2, complete=False, pyramids=True):
    """Three unit cubes with straight edges: hexahedra, prisms beside them, tetrahedra on top.

    Groups overlap, and the numbers 1 and 2 each stand for groups of several dimensions.
    """
    geo, model = gmsh.model.geo, gmsh.model
    corner = geo.addPoint(0, 0, 0)
    edge = geo.extrude([(0, corner)], 0, 1, 0, [2])[1]
    side, quads, *_ = geo.extrude([edge], 1, 0, 0, [1], recombine=True)
    triangles = geo.extrude([side], 1, 0, 0, [1])[1]
    lid, hexahedra, *_ = geo.extrude([quads], 0, 0, 1, [1], recombine=True)
    roof, prisms, *_ = geo.extrude([triangles], 0, 0, 1, [1], recombine=True)
    free = geo.extrude([lid if pyramids else roof], 0, 0, 1)[1]
    geo.synchronize()
    for tag, name, entities in (
        (1, "CORNER", [(0, corner)]),
        (1, "EDGE", [edge]),
        (1, "BASE", [quads, triangles]),
        (2, "Left", [quads]),
        (1, "SOLID", [hexahedra, prisms, free]),
        (2, "SWEPT", [hexahedra, prisms]),
        (7, "WEDGES", [prisms]),
    ):
        model.addPhysicalGroup(entities[0][0], [each for _, each in entities], tag, name)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 2)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", not complete)
    model.mesh.generate(3)
    model.mesh.setOrder(order)


def rounded(points):
    return [tuple(row) for row in (points.round(9) + 0.0).tolist()]


def held_by_gmsh(everything=False):
    """(type, places of its nodes in Gmsh's order, groups) of each element, counted."""
    model = gmsh.model
    tags, coords, _ = model.mesh.getNodes()
    place = dict(zip(tags.tolist(), rounded(coords.reshape(-1, 3)), strict=True))
    found = Counter()
    for entity in model.getEntities():
        groups = frozenset(
            model.getPhysicalName(entity[0], tag) or f"GM{tag}"
            for tag in model.getPhysicalGroupsForEntity(*entity).tolist()
            if tag
        )
        for number, _, nodes in zip(*model.mesh.getElements(*entity), strict=True):
            name, _, _, count, *_ = model.mesh.getElementProperties(number)
            for row in nodes.reshape(-1, count).tolist() if groups or everything else ():
                kind = f"{SHAPES[name.split()[0]]}{count}"
                found[kind, tuple(place[tag] for tag in row), groups] += 1
    return found


def held_by(model):
    """As `held_by_gmsh`, for a `Model`, in its own node order."""
    padding = (0.0,) * (3 - model.coords.shape[1])
    place = [point + padding for point in rounded(model.coords)]
    members = {name: set(map(int, ids)) for name, ids in model.cell_groups.items()}
    return Counter(
        (kind, tuple(place[n] for n in nodes), frozenset(g for g in members if at in members[g]))
        for at, (kind, nodes) in enumerate(model.cells())
    )


def unordered(held):
    """The same without the order of the nodes after the corners, which conventions differ on."""
    from parmesh.mesh.cell_types import CELL_TYPES

    return Counter(
        (kind, places[: CELL_TYPES[kind].corners], frozenset(places), groups)
        for kind, places, groups in held.elements()
    )
