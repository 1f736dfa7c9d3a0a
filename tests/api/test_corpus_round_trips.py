"""Real files through split and merge, and code_aster's own parts."""

import shutil

import numpy as np
import pytest

import parmesh
from support.corpus import CORPUS, needs_corpus
from support.models import model_of
from support.second_opinion import (
    assert_joints_pair_up,
    fields_seen,
    global_numbers,
    joints_seen,
    mesh_seen,
)

pytestmark = [needs_corpus, pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")]

SETS = {"mesh001b": 3, "xxParallelMesh002a": 2}


@pytest.mark.parametrize("path", sorted(CORPUS.glob("med/*")), ids=lambda path: path.name)
def test_split_and_merge(path, tmp_path):
    import medcoupling as mc

    parmesh.split(path, tmp_path / "parts", parts=3)
    parmesh.merge(tmp_path / "parts", tmp_path / "merged.med")
    assert mesh_seen(tmp_path / "merged.med") == mesh_seen(path)
    assert_joints_pair_up(tmp_path / "parts", 3)
    if mc.GetAllFieldNames(str(path)):
        assert fields_seen(tmp_path / "merged.med") == fields_seen(path)


@pytest.mark.mpi
@pytest.mark.parametrize("name", SETS)
def test_code_asters_parts(comm, on_root, shared_tmp, name):
    import medcoupling as mc

    folder = CORPUS / "parts" / name
    mesh = parmesh.read(folder)
    whole, cells, groups = model_of(mesh), set(), {}
    for part in range(SETS[name]):
        theirs, ids = (
            mc.MEDFileUMesh(str(folder / f"{part}.med")),
            global_numbers(folder / f"{part}.med"),
        )
        assert whole.coords[ids].ravel().tolist() == theirs.getCoords().getValues()
        for level in theirs.getNonEmptyLevels():
            rows = theirs[level]
            nodes = [
                frozenset(ids[rows.getNodeIdsOfCell(at)]) for at in range(rows.getNumberOfCells())
            ]
            cells.update(nodes)
            for group in theirs.getGroupsOnSpecifiedLev(level):
                members = theirs.getGroupArr(level, group).getValues()
                groups.setdefault(group, set()).update(nodes[at] for at in members)
    ours = [frozenset(nodes) for _, nodes in whole.cells()]
    assert (len(ours), set(ours)) == (len(cells), cells)
    found = {group: {ours[at] for at in members} for group, members in whole.cell_groups.items()}
    assert {k: v for k, v in found.items() if v} == {k: v for k, v in groups.items() if v}

    for entities in mesh.nodes, mesh.cells:
        values = np.where(entities.owned, entities.global_ids, -1)
        entities.halo.update(values)
        np.testing.assert_array_equal(values, entities.global_ids)
    if comm.size == SETS[name]:
        path = folder / f"{comm.rank}.med"
        ids, joints = global_numbers(path), joints_seen(path)
        held = [
            pairs[:, 0] for key, (_, pairs) in joints.items() if key.startswith(f"{comm.rank} ")
        ]
        assert set(mesh.nodes.global_ids) == set(ids)
        assert set(mesh.nodes.global_ids[~mesh.nodes.owned]) == set(ids[np.concatenate(held)])

    layered = parmesh.read(folder, ghost_layers=1)
    owned = set().union(*(ours[at] for at in layered.cells.global_ids[layered.cells.owned]))
    assert set(layered.cells.global_ids) == {at for at, nodes in enumerate(ours) if nodes & owned}

    parmesh.merge(folder, shared_tmp / "merged.med")
    assert on_root(mesh_seen, shared_tmp / "merged.med")["coords"] == whole.coords.ravel().tolist()


def test_the_field_in_code_asters_parts_is_merged(tmp_path):
    folder = CORPUS / "parts" / "xxParallelMesh002a"
    parmesh.merge(folder, tmp_path / "merged.med")
    ((*_, merged),) = fields_seen(tmp_path / "merged.med").values()
    for path in folder.iterdir():
        ((*_, values),) = fields_seen(path).values()
        rows = np.frombuffer(merged, np.int64)[global_numbers(path)]
        assert rows.tobytes() == values


@pytest.mark.parametrize("part", range(3))
def test_a_missing_part_of_code_asters_is_named(tmp_path, part):
    shutil.copytree(
        CORPUS / "parts" / "mesh001b", tmp_path / "set", ignore=lambda *_: [f"{part}.med"]
    )
    with pytest.raises(parmesh.InputError, match=f"{part}.med: this part is missing"):
        parmesh.read(tmp_path / "set")


def test_two_sets_of_code_asters_do_not_mix(tmp_path):
    for part, name in enumerate(["mesh001b", "xxParallelMesh002a", "mesh001b"]):
        shutil.copyfile(CORPUS / "parts" / name / f"{part}.med", tmp_path / f"{part}.med")
    with pytest.raises(parmesh.InputError, match=r"\d\.med .*different splits"):
        parmesh.read(tmp_path)
