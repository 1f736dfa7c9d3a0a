"""Structural elements keep their models, support meshes, attributes and groups."""

import shutil

import h5py
import medcoupling as mc
import numpy as np
import pytest

import parmesh
from support.poly_files import STEP, structural_contents, write_structural
from support.running import run

pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")


@pytest.fixture
def path(on_root, shared_tmp):
    return on_root(write_structural, shared_tmp / "a.med")


def groups_of_balls(path):
    groups = {0: ()}
    with h5py.File(path) as file:
        for family in file["FAS/MESH/ELEME"].values():
            names = family["GRO/NOM"][()].view("S80").ravel()
            groups[family.attrs["NUM"]] = tuple(name.decode().strip() for name in names)
        return [groups[number] for number in file[f"{STEP}/STR/MED_BALL/FAM"]]


@pytest.mark.mpi
def test_they_come_through_every_verb(on_root, shared_tmp, path):
    expected, out = on_root(structural_contents, path), shared_tmp / "out.med"

    def check():
        assert on_root(structural_contents, out) == expected
        assert on_root(groups_of_balls, out) == [(), ("HEAVY",), (), (), ("HEAVY",)]
        on_root(out.unlink)

    parmesh.convert(path, out, io="root")
    check()
    mesh = parmesh.read(path, partitioner="ptscotch")
    parmesh.write(out, mesh)
    check()
    if whole := mesh.gather():
        parmesh.write(out, whole)
    check()
    for source, parts in ((path, 2), (path, 7), (mesh, None)):
        parmesh.split(source, shared_tmp / "parts", parts=parts)
        parmesh.merge(shared_tmp / "parts", out)
        check()
    parmesh.write(out, parmesh.read(shared_tmp / "parts"))
    check()


@pytest.mark.mpi
def test_their_nodes_are_no_orphans(path):
    (alarm,) = parmesh.read(path, partitioner="ptscotch").alarms
    assert alarm.endswith("1 orphan node (in no cell): 25")


def test_the_med_library_finds_the_models(tmp_path):
    path, out = write_structural(tmp_path / "a.med"), str(tmp_path / "out.med")
    parmesh.convert(path, out, rename={"HEAVY": "LEAD"})
    supports = mc.MEDFileMeshSupports.New(out)
    assert supports.getSupMeshNames() == ("DOT", "LINE")
    assert supports.getSupMeshWithName("LINE").getNumberOfCellsAtLevel(0) == 1
    assert groups_of_balls(out)[1] == ("LEAD",)


def test_a_family_that_gets_another_number_keeps_its_balls(tmp_path):
    with h5py.File(path := write_structural(tmp_path / "a.med"), "r+") as file:
        file["FAS/MESH/NOEUD"].create_group("OF_NOTHING").attrs["NUM"] = np.int32(-40)
    with pytest.warns(parmesh.MeshAlarm, match=r"OF_BALLS \(-40\) to"):
        parmesh.convert(path, out := tmp_path / "out.med")
    assert groups_of_balls(out) == [(), ("HEAVY",), (), (), ("HEAVY",)]


@pytest.mark.parametrize("ending", [".mail", ".msh", ".vtkhdf"])
def test_other_formats_name_them_in_an_alarm(tmp_path, ending):
    with pytest.warns(parmesh.MeshAlarm, match=r"elements \(MED_BALL, MED_BEAM, MED_PARTICLE\)"):
        parmesh.convert(write_structural(tmp_path / "a.med"), tmp_path / f"out{ending}")


def replace(path, name, values, count):
    with h5py.File(path, "r+") as file:
        del file[f"{STEP}/STR/{name}"]
        file.create_dataset(f"{STEP}/STR/{name}", data=values).attrs["NBR"] = count


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "values", "count", "cause"),
    [
        ("MED_BEAM/NOD", [1, 2, 3, 26], 2, "entry 4 of NOD has node index 26, out of the range"),
        ("MED_BEAM/NOD", [1, 2, 3], 2, "NOD has 3 values for 2 elements"),
        ("MED_BALL/VARATR/MED_BALL_DIAMETER", [1.0], 5, "DIAMETER has 1 values for 5 elements"),
        ("MED_PARTICLE/NOD", h5py.Empty("i4"), 26, "26 of them lie on the first nodes"),
    ],
)
def test_bad_elements_are_one_error(on_root, path, name, values, count, cause):
    on_root(replace, path, name, values, count)
    with pytest.raises(parmesh.InputError, match=f"^{path}: .*'{name.split('/')[0]}': .*{cause}"):
        parmesh.read(path, partitioner="ptscotch")


def test_a_part_that_has_lost_its_share_is_refused(tmp_path):
    parmesh.split(write_structural(tmp_path / "a.med"), folder := tmp_path / "parts", parts=3)
    with h5py.File(folder / "1.med", "r+") as file:
        assert file["PARMESH"].attrs["version"] == 2
        del file["PARMESH/structural"]
    with pytest.raises(parmesh.InputError, match=r"1\.med: its structural elements are not those"):
        parmesh.read(folder)


@pytest.mark.skipif(not shutil.which("mdump"), reason="needs the MED library's tools")
def test_mdump_finds_the_elements_and_their_attributes(tmp_path):
    parmesh.convert(write_structural(tmp_path / "a.med"), out := tmp_path / "out.med")
    done = run("mdump", out, "NODALE", "NO_INTERLACE", 1)
    assert (done.returncode, done.stderr) == (0, "")
    for text in ("|MED_PARTICLE|", "FIRST_END", "0.25", "0.571429", "IPE"):
        assert text in done.stdout


def test_the_profile_of_a_field_spares_that_of_a_model(tmp_path):
    with h5py.File(path := write_structural(tmp_path / "a.med"), "r+") as file:
        file.move("PROFILS/FIRST_END", "PROFILS/PROFILE_1")
        file["STRUCT/MED_BEAM/CSTATR/GAP"].attrs["PFL"] = np.bytes_(b"PROFILE_1")
    mesh = parmesh.read(path)
    field = parmesh.Field(mesh, "T", mesh.nodes.coords[:, 0], defined=[2, 5])
    parmesh.write(tmp_path / "b.med", mesh, results=field)
    with parmesh.Series(tmp_path / "c.med", mesh) as series:
        series.add(field, time=1)
    for name in ("b.med", "c.med"):
        with h5py.File(tmp_path / name) as file:
            profiles = {key: each["PFL"][()].tolist() for key, each in file["PROFILS"].items()}
        assert profiles == {"PROFILE_1": [1], "PROFILE_1_": [3, 6]}


def test_a_field_on_sub_points_gets_an_alarm_with_a_remedy(tmp_path):
    mesh = parmesh.read(write_structural(tmp_path / "a.med"))
    field = parmesh.Field(mesh, "S", np.ones(len(mesh.cells)), location="cells")
    parmesh.write(path := tmp_path / "b.med", mesh, results=field)
    with h5py.File(path, "r+") as file:
        (step,) = file["CHA/S"].values()
        step.move("MAI.QU4", "STR.SP_SHELLQU4")
    with pytest.warns(parmesh.MeshAlarm, match="structural elements SP_SHELLQU4; .*VISU_SP='NON'"):
        parmesh.convert(path, tmp_path / "c.med")
