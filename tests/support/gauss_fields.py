"""Fields at Gauss points that MEDCoupling writes and reads, and their values from geometry."""

import numpy as np

from support.med_files import medcoupling_mesh
from support.models import box

MODEL = box(3, 2, 2, "TETRA4")
TIMES = {1: 0.5, 2: 1.5}
NAME = "RESU____SIEF_ELGA"
# The corners of the reference cells in MED's order, as MEDCoupling needs them to place the points.
CORNERS = {
    "TETRA4": np.array([[0, 1, 0], [0, 0, 1], [0, 0, 0], [1, 0, 0]], float),
    "TRIA3": np.array([[0, 0], [1, 0], [0, 1]], float),
}


def rule_of(kind, count):
    """The nodes, points and weights of a rule that has no symmetry."""
    generator, corners = np.random.default_rng(count), CORNERS[kind]
    points = generator.dirichlet([1] * len(corners), count) @ corners
    return corners, points, generator.uniform(0.1, 1, count)


def places(quadrature, corners):
    """Where the points of a `parmesh.Quadrature` lie in simplices with these corners."""
    nodes, points = (np.insert(a, 0, 1, axis=1) for a in (quadrature.nodes, quadrature.points))
    return points @ np.linalg.inv(nodes) @ corners


def counts_of(kind, order):
    """The number of points of each cell of a type, or 0. It changes from step to step."""
    cells = np.arange(len(MODEL.blocks[kind]))
    counts = np.array([5 if order == 1 else 3, 0, 3, 1])[cells // order % 4]
    return np.full(len(cells), 2) if kind == "TRIA3" else counts


def write_stresses(path):
    """Write `MODEL` with a field whose values are the time times the point's coordinates."""
    import medcoupling as mc

    mesh = medcoupling_mesh(MODEL)
    mesh.write(str(path), 2)
    for order, time in TIMES.items():
        step = mc.MEDFileField1TS()
        for level, kind in ((0, "TETRA4"), (-1, "TRIA3")):
            counts = counts_of(kind, order)
            profile = mc.DataArrayInt(np.flatnonzero(counts).tolist())
            profile.setName(f"{kind}_{order}")
            field, counts = mc.MEDCouplingFieldDouble(mc.ON_GAUSS_PT), counts[counts > 0]
            field.setMesh(mesh[level][profile])
            for count in np.unique(counts).tolist():
                rule = (each.ravel().tolist() for each in rule_of(kind, count))
                field.setGaussLocalizationOnCells(np.flatnonzero(counts == count).tolist(), *rule)
            values = field.getLocalizationOfDiscr() * time
            values.setInfoOnComponents(["X [m]", "Y [m]", "Z [m]"])
            field.setArray(values)
            field.setName(NAME)
            field.setTime(time, order, order)
            step.setFieldProfile(field, mesh, level, profile)
        step.write(str(path), 0)
    return path


def seen(path):
    """What MEDCoupling reads: by field, step, type, location and cell, the values and the rule."""
    import medcoupling as mc

    found = {}
    for series in mc.MEDFileFields(str(path)):
        for step in series:
            values = np.array(step.getUndergroundDataArray().getValues())
            values = values.reshape(-1, step.getNumberOfComponents())
            for code, pieces in step.getFieldSplitedByType():
                for where, (start, stop), profile, name in pieces:
                    rule, points = (), 1
                    if where == mc.ON_GAUSS_PT:
                        at = step.getLocalization(name)
                        rule = name, at.getRefCoords(), at.getGaussCoords(), at.getGaussWeights()
                        points = at.getNumberOfGaussPoints()
                    elif where == mc.ON_GAUSS_NE:
                        points = mc.MEDCouplingMesh.GetNumberOfNodesOfGeometricType(code)
                    rows = values[start:stop].reshape(-1, points * values.shape[1])
                    ids = step.getProfile(profile).getValues() if profile else range(len(rows))
                    key = series.getName(), *step.getTime(), *step.getInfo(), code, where
                    found |= {
                        (*key, i): (r.tobytes(), rule) for i, r in zip(ids, rows, strict=True)
                    }
    return found


def assert_stresses(field, order):
    """A `parmesh.Field` is that of `write_stresses` on every local cell, ghosts included."""
    mesh, first = field.mesh, 0
    assert field.location == "gauss"
    assert list(field.values) == list(field.quadrature) == ["TRIA3", "TETRA4"]
    for kind, rows in mesh.cells.slices.items():
        counts = counts_of(kind, order)[mesh.cells.global_ids[rows] - first]
        first += mesh.cells.totals[kind]
        rules = field.quadrature[kind] if kind == "TETRA4" else [field.quadrature[kind]]
        expected = np.full(field.values[kind].shape, np.nan)
        for index, rule in enumerate(rules):
            count = len(rule.weights)
            np.testing.assert_array_equal(rule.weights, rule_of(kind, count)[2])
            assert (field.rule_indices[rows][counts == count] == index).all()
            corners = mesh.nodes.coords[mesh.cells.blocks[kind][counts == count]]
            expected[counts == count, :count] = TIMES[order] * places(rule, corners)
        np.testing.assert_allclose(field.values[kind], expected, atol=1e-12)
        assert field.defined[rows].tolist() == [[count > 0] * 3 for count in counts.tolist()]
