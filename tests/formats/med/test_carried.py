"""All that a MED file holds reaches the output, as MEDCoupling sees it, or an alarm names it."""

import warnings

import h5py
import numpy as np
import pytest

import parmesh
from parmesh.cli.program import main
from support.med_files import write_med
from support.models import assert_same, box, model_of

mc = pytest.importorskip("medcoupling")
pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")]

NO_STEP = f"{-1:020}{-1:020}"
PAIRS = [[0, 1], [7, 30], [59, 2]]
KEYS = 2**60 + 3 * np.arange(24)


@pytest.fixture(autouse=True)
def inside(shared_tmp, monkeypatch):
    monkeypatch.chdir(shared_tmp)


def integers(values):
    return mc.DataArrayInt(np.ravel(values).tolist())


def write_rich_file(frame=mc.AX_CART):
    """in.med: 24 hexahedra, with each thing that only MED has a place for."""
    cells = mc.MEDCouplingCMesh("RICH")
    cells.setCoords(*(mc.DataArrayDouble(np.linspace(0.5, 1.5, n)) for n in (5, 4, 3)))
    mesh = mc.MEDFileUMesh()
    mesh[0] = hexahedra = cells.buildUnstructured()
    mesh.setAxisType(frame)
    for name, number in {"FAMILLE_ZERO": 0, "OAK": -3, "ASH": -11, "ALONE": -40, "PIN": 6}.items():
        mesh.addFamily(name, number)
    mesh.setFamiliesOnGroup("WOOD", ["OAK", "ASH"])
    mesh.setFamiliesOnGroup("HELD", ["PIN"])
    mesh.setFamilyFieldArr(0, integers([-3, -11, -40, 0] * 6))
    mesh.setFamilyFieldArr(1, integers([6, 0, 0] * 20))
    mesh.setGlobalNumFieldAtLevel(1, integers(1000 - 7 * np.arange(60)))
    mesh.initializeEquivalences()
    equivalence = mesh.getEquivalences().appendEmptyEquivalenceWithName("CYCLIC")
    equivalence.setArray(1, mc.DataArrayInt32(np.ravel(PAIRS).tolist(), 3, 2))
    data, meshes = mc.MEDFileData(), mc.MEDFileMeshes()
    meshes.pushMesh(mesh)
    data.setMeshes(meshes)
    data.setHeader("Drawing 12, issue B")
    data.write("in.med", 2)

    keys, stored = mc.MEDCouplingFieldInt64(mc.ON_CELLS), mc.MEDFileInt64Field1TS()
    keys.setName("KEY")
    keys.setMesh(hexahedra)
    keys.setArray(mc.DataArrayInt64(KEYS))
    stored.setFieldNoProfileSBT(keys)
    stored.write("in.med", 0)


def seen(path):
    """What MEDCoupling finds in the file."""
    mesh = mc.MEDFileUMesh(path)
    return {
        "comment": mc.MEDFileData(path).getHeader(),
        "places": mesh.cartesianize().getCoords().getValues(),
        "families": {
            name: (mesh.getFamilyId(name), mesh.getGroupsOnFamily(name))
            for name in mesh.getFamiliesNames()
        },
        "members": [mesh.getFamilyFieldAtLevel(level).getValues() for level in (0, 1)],
        "global numbers": mesh.getGlobalNumFieldAtLevel(1).getValues(),
        "pairs": mesh.getEquivalences().getEquivalence(0).getNode().getArray().getValues(),
        "keys": mc.MEDFileInt64Field1TS(path, "KEY").getUndergroundDataArray().getValues(),
    }


def convert(source, output):
    assert main(["convert", source, output]) == 0


def through_parts(source, output):
    parmesh.split(source, "parts", parts=3)
    parmesh.merge("parts", output)


def through_memory(source, output):
    mesh = parmesh.read(source, partitioner="ptscotch")
    results = list(parmesh.read_results(source, mesh).values())
    parmesh.write(output, mesh, results=results if output.endswith(("med", "hdf")) else None)


def alarms_of(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", parmesh.MeshAlarm)
        call(*arguments, **options)
    return "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize("frame", [mc.AX_CART, mc.AX_CYL, mc.AX_SPHER])
@pytest.mark.parametrize("copy", [convert, through_parts, through_memory])
def test_a_copy_holds_what_the_input_holds(on_root, copy, frame):
    on_root(write_rich_file, frame)
    copy("in.med", "out.med")
    assert on_root(seen, "out.med") == on_root(seen, "in.med")


@pytest.mark.parametrize("output", ["out.msh", "out.mail", "out.vtkhdf"])
def test_other_formats_name_what_they_have_no_place_for(comm, on_root, output):
    on_root(write_rich_file, mc.AX_CYL)
    said = comm.bcast(alarms_of(through_memory, "in.med", output))
    for word in "CYCLIC", "comment", "global numbers", "OAK", "ASH", "ALONE", "cylindrical":
        assert word in said
    if output != "out.vtkhdf":
        places = on_root(seen, "in.med")["places"]
        np.testing.assert_allclose(parmesh.read(output).nodes.coords.ravel(), places, atol=1e-14)


def add_strangers(path):
    """Put an attribute on each object, and a dataset in each group that lists no names."""
    with h5py.File(path, "r+") as file:
        items, names = [file], []
        file.visititems(lambda _, item: items.append(item))
        for item in items:
            names.append(f"x{len(names)}x")
            item.attrs[names[-1]] = 1
            if isinstance(item, h5py.Group) and not item.name.endswith(("ENS_MAA", "MAI")):
                item[f"y{names[-1]}"] = [1]
                names.append(f"y{names[-1]}")
        return names


def test_whatever_a_reader_does_not_know_is_named(comm, on_root, monkeypatch):
    monkeypatch.setattr("parmesh.formats.losses._MOST_NAMED", 1000)
    on_root(write_rich_file)
    assert not comm.bcast(alarms_of(parmesh.split, "in.med", "parts"))
    names = on_root(add_strangers, "in.med")
    assert not parmesh.read("in.med").alarms
    said = comm.bcast(alarms_of(parmesh.split, "in.med", "parts"))
    assert [name for name in names if f" {name}" not in said and f"/{name}" not in said] == []


def test_a_further_mesh_in_a_part_is_named(comm, on_root):
    def add_mesh():
        with h5py.File("parts/1.med", "r+") as file:
            file.copy("ENS_MAA/RICH", "ENS_MAA/SKIN")

    on_root(write_rich_file)
    parmesh.split("in.med", "parts", parts=2)
    assert not comm.bcast(alarms_of(parmesh.merge, "parts", "out.med"))
    on_root(add_mesh)
    assert not parmesh.read("parts").alarms
    assert "the mesh 'SKIN'" in comm.bcast(alarms_of(parmesh.merge, "parts", "out.med"))


def test_new_numbers_avoid_those_of_the_other_types(on_root):
    def number_the_hexahedra(numbers):
        with h5py.File(write_med("in.med", box(2, 1, 1)), "r+") as file:
            file[f"ENS_MAA/MESH/{NO_STEP}/MAI/HE8/NUM"] = np.array(numbers, np.int32)

    for given, wanted in ([9, 5], [1, 2, 9, 5]), ([7, 2], [8, 9, 7, 2]):
        on_root(number_the_hexahedra, given)
        assert parmesh.read("in.med").cells.numbers.tolist() == wanted


@pytest.mark.parametrize(
    ("command", "file"), [("convert", "out.med"), ("split", "out.med/0.med")], ids=lambda w: w[:7]
)
def test_med_3_on_request(on_root, command, file):
    on_root(write_med, "in.med", box(3, 2, 2))
    assert main([command, "in.med", "-o", "out.med", "--med-version", "3.3"]) == 0
    assert on_root(mc.MEDFileVersionOfFileStr, file) == "3.3.0"
    with open(file, "rb") as stream:
        assert stream.read(9)[8] <= 2  # the last superblock that HDF5 1.8 reads
    assert_same(model_of(parmesh.read("out.med")), box(3, 2, 2))


def test_a_field_on_a_later_step_of_the_mesh_is_skipped(on_root):
    def write():
        write_rich_file()
        later = f"{1:020}{0:020}"
        with h5py.File("in.med", "r+") as file:
            file.copy(f"ENS_MAA/RICH/{NO_STEP}", f"ENS_MAA/RICH/{later}")
            file[f"ENS_MAA/RICH/{later}"].attrs.update(NDT=1, NOR=0)
            file[f"CHA/KEY/{NO_STEP}"].attrs.update(RDT=1, ROR=0)

    on_root(write)
    result = parmesh.read_result("in.med", parmesh.read("in.med"))
    assert not result.fields and "later time step" in result.skipped["KEY"]
