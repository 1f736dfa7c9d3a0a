"""Measures and quality against Gmsh, MEDCoupling and VTK; and the verdicts on the corpus."""

import numpy as np
import pytest

import parmesh
from parmesh.mesh.cell_types import CELL_TYPES
from support.corpus import CORPUS, needs_corpus
from support.gmsh_models import SHAPES, mesh_mixed, needs_gmsh, save, session
from support.med_files import medcoupling_mesh, write_med
from support.models import Model, box

pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")


@needs_gmsh
@pytest.mark.parametrize(("order", "complete"), [(1, False), (2, False), (2, True)])
def test_measures_of_curved_cells_are_those_of_gmsh(order, complete, tmp_path):
    expected = {}
    with session() as gmsh:
        mesh_mixed(order, complete, pyramids=not complete)
        mesh = gmsh.model.mesh
        tags, places, _ = mesh.getNodes()
        for tag, place in zip(tags, places.reshape(-1, 3), strict=True):
            mesh.setNode(tag, place + 0.05 * np.sin(2 * place[::-1] + place[0] * place[1]), [])
        for code in mesh.getElementTypes():
            name, dimension, _, nodes, *_ = mesh.getElementProperties(code)
            if dimension:
                points, weights = mesh.getIntegrationPoints(code, "Gauss10")
                jacobians = mesh.getJacobians(code, points)[1].reshape(-1, len(weights))
                expected[f"{SHAPES[name.split()[0]]}{nodes}"] = (jacobians @ weights).sum()
        path = save(tmp_path / "curved.msh", SaveAll=1)
    found = parmesh.inspect(parmesh.read(path))
    assert found.measures.keys() == expected.keys()
    for kind, measure in found.measures.items():
        # The area of a warped face is no polynomial, and so no rule gives it exactly.
        tolerance = 1e-10 if CELL_TYPES[kind].dimension == 3 else 1e-5
        assert measure == pytest.approx(expected[kind], tolerance), kind
    assert not (found.inverted_cells or found.tangled_cells or found.loose_faces)


def shaken(kind):
    """Cells of one type from a cube whose nodes are moved at random; its base stays plane."""
    model = box(5, 4, 6, "TETRA4" if kind in ("TRIA3", "TETRA4") else "HEXA8")
    model.coords += np.random.default_rng(1).uniform(-0.04, 0.04, model.coords.shape)
    model.coords[:, 2] *= CELL_TYPES[kind].dimension == 3
    model.coords[:, 0] **= 3
    model.coords[:, 0] += 0.1 * np.cbrt(model.coords[:, 0])
    return Model(model.coords, {kind: model.blocks[kind]})


def assert_describes(histogram, values):
    assert (histogram.least, histogram.most) == pytest.approx((min(values), max(values)))
    assert list(histogram.counts) == np.histogram(values, histogram.bounds)[0].tolist()
    assert np.count_nonzero(histogram.counts) > 1


@pytest.mark.parametrize("kind", ["TRIA3", "QUAD4", "TETRA4"])
def test_measures_and_aspect_ratios_are_those_of_medcoupling(kind, tmp_path):
    model = shaken(kind)
    found = parmesh.inspect(parmesh.read(write_med(tmp_path / "in.med", model)))
    theirs = medcoupling_mesh(model)[0]
    assert found.measures[kind] == pytest.approx(theirs.getMeasureField(True).accumulate()[0])
    assert_describes(found.aspect_ratio[kind], theirs.getAspectRatioField().getArray().getValues())


@pytest.mark.parametrize("kind", ["TRIA3", "QUAD4", "TETRA4", "HEXA8"])
def test_scaled_jacobians_are_those_of_vtk(kind, tmp_path):
    verdict = pytest.importorskip("vtkmodules.vtkFiltersVerdict").vtkMeshQuality
    cells = pytest.importorskip("vtkmodules.vtkCommonDataModel")
    cell, judge = {
        "TRIA3": (cells.vtkTriangle(), verdict.TriangleScaledJacobian),
        "QUAD4": (cells.vtkQuad(), verdict.QuadScaledJacobian),
        "TETRA4": (cells.vtkTetra(), verdict.TetScaledJacobian),
        "HEXA8": (cells.vtkHexahedron(), verdict.HexScaledJacobian),
    }[kind]
    model, values = shaken(kind), []
    for points in model.coords[model.blocks[kind]]:
        for at, point in enumerate(points):
            cell.GetPoints().SetPoint(at, point)
        values.append(judge(cell))
    found = parmesh.inspect(parmesh.read(write_med(tmp_path / "in.med", model)))
    assert_describes(found.scaled_jacobian[kind], values)


@needs_corpus
@pytest.mark.parametrize(
    ("name", "failures"),
    [
        ("more/poly/RoomWithCubes480.med", {}),
        ("more/poly/checkerboard_5x5.med", {}),
        ("more/poly/circle_cut-poly.med", {}),
        # A QUAD8 lists its nodes in turn around its edge, and a QUAD4 is a bow tie.
        ("aster/sslx100b.mail", {"tangled_cells": 1, "loose_faces": 1}),
        ("aster/zzzz133b.mail", {"tangled_cells": 1, "inward_faces": 2}),
        # A linear and a quadratic prism have the same corners.
        ("aster/zzzz366b.mail", {"folded_facets": 5}),
    ],
)
def test_verdicts_on_the_corpus(name, failures):
    assert parmesh.inspect(parmesh.read(CORPUS / name)).failures == failures


@needs_corpus
def test_polyhedra_whose_faces_disagree_are_mended_as_medcoupling_wants(tmp_path):
    import medcoupling as mc

    path = CORPUS / "more/poly/cubeWithCheckerboardCubes_4x4x4.med"
    mended = parmesh.repair(parmesh.read(path))
    wrong = mc.ReadMeshFromFile(str(path)).arePolyhedronsNotCorrectlyOriented()
    assert mended.repairs.changes["tangled_cells"] == len(wrong) > 0
    parmesh.write(tmp_path / "out.med", mended)
    theirs = mc.ReadMeshFromFile(str(tmp_path / "out.med"))
    assert not len(theirs.arePolyhedronsNotCorrectlyOriented())
    assert theirs.getMeasureField(False).accumulate()[0] == pytest.approx(1)
    assert mended.repairs.remaining.measures["POLYHEDRON"] == pytest.approx(0.5)
