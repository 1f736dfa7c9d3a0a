"""`parmesh check` and `parmesh repair`, with MEDCoupling to read what they write."""

import json

import medcoupling as mc
import numpy as np
import pytest

import parmesh
from parmesh.cli import main
from support.corpus import CORPUS, needs_corpus
from support.faults import by_brute_force, planted, skinned_box
from support.med_files import medcoupling_mesh, write_med
from support.running import messages, run_parmesh
from support.shapes import joined

pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")


@pytest.fixture
def faulty(tmp_path):
    return write_med(tmp_path / "faulty.med", planted("TETRA4"))


def status(*words):
    return main([str(word) for word in words])


def test_check_counts_and_marks_the_offenders(faulty, tmp_path):
    done = run_parmesh("check", faulty, "--json", "-o", tmp_path / "marked.med", ranks=3)
    facts, expected = json.loads(done.stdout), by_brute_force(planted("TETRA4"), 1e-8)
    assert done.returncode == 3
    assert facts["checks"] == {
        "orphan_nodes": 2,
        "duplicate_cells": 5,
        "flat_cells": 0,
        "tangled_cells": 0,
        **{f"{k}s": len(v) for k, v in expected.items() if isinstance(v, list)},
        **{k: v for k, v in expected.items() if isinstance(v, int)},
    }
    first = facts["findings"]["inverted_cells"]["first"]
    assert [each["global_id"] for each in first] == expected["inverted_cell"][:5]
    assert facts["aspect_ratio"]["TETRA4"]["bounds"][-1] is None

    marked = mc.MEDFileUMesh(str(tmp_path / "marked.med"))
    volumes = np.array(marked[0].getMeasureField(False).getArray().getValues())
    assert marked.getGroupArr(0, "INVERTED_CELLS").getValues() == [*np.flatnonzero(volumes < 0)]
    assert marked.getGroupArr(-1, "INWARD_FACES").getValues() == expected["inward_face"]
    assert marked.getGroupArr(1, "COINCIDENT_NODES").getValues() == expected["coincident_node"]
    assert {*facts["marked_groups"].values(), "SKIN", "LEFT"} <= {*marked.getGroupsNames()}


def test_marks_never_replace_a_group(faulty, tmp_path, capsys):
    assert status("check", faulty, "-o", tmp_path / "once.med") == 3
    assert status("check", tmp_path / "once.med", "-o", tmp_path / "twice.vtkhdf") == 3
    assert "new groups: INVERTED_CELLS_2, DUPLICATE_CELLS_2" in capsys.readouterr().out
    assert status("check", faulty, "-o", faulty) == 1


def test_what_is_often_meant_does_not_fail(faulty, tmp_path, capsys):
    model = joined(skinned_box("HEXA8"), skinned_box("HEXA8"))
    model.coords[80:, 0] -= 0.5
    assert status("check", write_med(tmp_path / "contact.med", model), "--strict") == 0
    report = capsys.readouterr().out
    assert "Note: 16 coincident nodes" in report and "Note: 2 bodies" in report
    assert report.endswith("\nPassed\n")
    kinds = [
        "inverted_cells",
        "duplicate_cells",
        "non_manifold_facets",
        "loose_faces",
        "inward_faces",
    ]
    accepted = [f"--accept={kind}" for kind in kinds]
    assert (status("check", faulty, *accepted[1:]), status("check", faulty, *accepted)) == (3, 0)
    assert status("check", faulty, "--tolerance=-1") == 2


def with_places(path):
    """Write the faulty mesh with fields whose values are the places that they stand at."""
    mesh = medcoupling_mesh(planted("HEXA8"))
    mesh.write(str(path), 2)
    for name, where in (("N", mc.ON_NODES), ("C", mc.ON_CELLS), ("E", mc.ON_GAUSS_NE)):
        field = mc.MEDCouplingFieldDouble(where, mc.ONE_TIME)
        field.setName(name)
        field.setMesh(mesh[0])
        field.setArray(places_of(field))
        stored = mc.MEDFileField1TS()
        stored.setFieldNoProfileSBT(field)
        stored.write(str(path), 0)
    return path


def places_of(field):
    mesh = field.getMesh()
    if field.getTypeOfField() == mc.ON_CELLS:
        return mesh.computeIsoBarycenterOfNodesPerCell()
    return field.getLocalizationOfDiscr()


def test_repair_carries_the_fields(tmp_path):
    source, out = with_places(tmp_path / "in.med"), tmp_path / "out.med"
    done = run_parmesh("repair", source, "-o", out, "--merge-nodes", "1e-8", "--json", ranks=2)
    facts = json.loads(done.stdout)
    assert done.returncode == 0
    assert messages(done)[-1].endswith("the repair leaves 1 loose face; its report says where")
    assert (facts["repairs"]["coincident_nodes"], facts["repairs"]["inverted_cells"]) == (8, 8)
    assert facts["failures"] == {"loose_faces": 1}
    assert facts["repaired_groups"]["orphan_nodes"] == {"LEFT": 1}
    mesh, fields = mc.MEDFileUMesh(str(out)), mc.MEDFileFields(str(out))
    assert mesh[0].getMeasureField(False).getArray().getValues() == pytest.approx([1 / 36] * 36)
    assert len(fields) == 3
    for field in (each[0].field(mesh) for each in fields):
        assert field.getArray().isEqualWithoutConsideringStr(places_of(field), 1e-9)
    with pytest.raises(parmesh.InputError, match="is not the mesh from"):
        parmesh.read_results(source, parmesh.repair(parmesh.read(source)))


@needs_corpus
def test_gauss_points_of_turned_cells_are_where_medcoupling_found_them(tmp_path):
    def by_place(path):
        mesh = mc.MEDFileUMesh(str(path))
        steps = (each[0] for each in mc.MEDFileFields(str(path)))
        field = next(
            step for step in steps if step.getTypesOfFieldAvailable() == [mc.ON_GAUSS_PT]
        ).field(mesh)
        rows = np.hstack(
            [np.reshape(a.getValues(), (len(a), -1)) for a in (places_of(field), field.getArray())]
        )
        return rows[np.lexsort(rows[:, :3].round(9).T)]

    source = CORPUS / "more/gauss/PG_3D.med"
    assert status("repair", source, tmp_path / "out.med") == 0
    assert parmesh.inspect(parmesh.read(source)).inverted_cells == 64
    np.testing.assert_allclose(by_place(tmp_path / "out.med"), by_place(source), atol=1e-12)


def test_the_input_is_overwritten_only_when_asked_and_whole(faulty, capsys):
    before = faulty.read_bytes()
    assert status("repair", faulty, faulty) == 1
    assert faulty.read_bytes() == before
    assert status("repair", faulty, faulty, "--overwrite", "--strict") == 3
    assert "Turned 44 inverted cells, in SOLID (44)" in capsys.readouterr().out
    assert status("repair", faulty, faulty, "--overwrite") == 0
    assert capsys.readouterr().out.startswith(
        "Nothing was changed\nWhat remains:\nFAILURE: 1 loose"
    )

    medcoupling_mesh(skinned_box("HEXA8"), "OTHER").write(str(faulty), 0)
    before = faulty.read_bytes()
    assert status("repair", faulty, faulty, "--overwrite", "--name", "MESH") == 1
    assert "holds more than parmesh would write back" in capsys.readouterr().err
    assert faulty.read_bytes() == before


def test_a_folder_of_parts_is_checked_and_repaired(faulty, tmp_path, capsys):
    parmesh.split(faulty, tmp_path / "parts", parts=3)
    assert status("check", tmp_path / "parts") == 3
    assert status("repair", tmp_path / "parts", tmp_path / "out.vtkhdf") == 0
    assert "Turned 44 inverted cells" in capsys.readouterr().out
