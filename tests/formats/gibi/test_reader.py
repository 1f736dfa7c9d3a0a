"""Cast3M save files: levels, objects and names, MEDCoupling's opinion, and faults."""

import gzip
import struct

import numpy as np
import pytest

import parmesh
from parmesh.mesh.cell_types import CELL_TYPES
from support.corpus import CORPUS, needs_corpus
from support.fortran_files import CASTEM_TYPES, RESAVED, Opener, Save, of_types, saved
from support.models import Model, assert_same, box, model_of
from support.running import ROOT

MODEL = of_types(CASTEM_TYPES)
POINTS = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
TRIANGLE = (4, [[1, 2, 3]])
# Levels, and whether the file is XDR.
FORMS = [(3, False), (11, False), (19, True), (20, False), (20, True), (23, False), (23, True)]
every_form = pytest.mark.parametrize("form", FORMS, ids=str)


@pytest.fixture
def read(tmp_path):
    return Opener(tmp_path)


def ended(save, names=()):
    return save.points([1, 2, 3, 4], names).coordinates(POINTS).end()


def groups_of(entities):
    return {name: members.tolist() for name, members in entities.groups.items()}


def solid(cells):
    """A box whose lists run over many blocks and whose coordinates hold many runs."""
    model = box(cells, cells, cells, "TETRA4")
    return Model(model.coords.round(6), model.blocks, {"FAR": [cells]}, model.cell_groups)


@every_form
def test_every_type(read, form):
    mesh = read(saved(MODEL, *form))
    assert mesh.format == "gibi"
    assert_same(model_of(mesh), MODEL)


@pytest.mark.parametrize("name", ["gibi_16", "gibi_19_xdr", "gibi_23", "gibi_23_xdr"])
def test_samples(name):
    mesh = parmesh.read(ROOT / "tests" / "samples" / f"{name}.sauv")
    assert_same(model_of(mesh), of_types(["POI1", "SEG3", "TRIA3", "TETRA10"]))


@pytest.mark.parametrize("dimension", [1, 2])
def test_dimensions(read, dimension):
    model = Model(np.array([[0.5, 1], [2, 3]])[:, :dimension], {"SEG2": np.array([[0, 1]])})
    assert_same(model_of(read(saved(model))), model)


@pytest.mark.parametrize("form", [(3, False), (19, True), (23, False), (23, True)], ids=str)
def test_lists_run_over_many_blocks(read, form):
    """At level 3, numbers of five digits touch each other."""
    count = 12_000
    coords = np.random.default_rng(2).integers(-1, 2, (count, 3)) * np.array([0.5, 0, 3])
    blocks = {"TRIA3": np.arange(count - 2)[:, None] + np.arange(3)}
    model = Model(coords, blocks, {"END": [count - 1]}, {"ODD": range(1, count - 2, 2)})
    assert_same(model_of(read(saved(model, *form))), model)


def test_a_packed_list_may_be_cut_anywhere():
    from parmesh.formats.gibi.packing import unpacked

    packed = np.array([-2, 3, -1, 4, -2, 0, 3, 3, -1, 9, 40_000, 2])
    expected = [3, -1, -2, -2, -2, -2, 3, 3, 3, 9] + [2] * 40_000
    for size in range(1, 13):
        pieces = [(packed[at : at + size],) * 2 for at in range(0, len(packed), size)]
        found = unpacked(None, iter(pieces), len(expected), "values")
        assert np.concatenate([values for values, _ in found]).tolist() == expected


def test_points_of_old_levels(read):
    """Cells refer straight to the rows of pile 0, whatever piles 32 and 33 say."""
    save = Save(6).old_points(POINTS, [("TOP", 4)]).meshes([(4, [[2, 3, 4]])], [("S", 1)])
    mesh = read(save.points([3, 1], [("P", 1)]).coordinates([(9, 9, 9)]).end())
    np.testing.assert_array_equal(mesh.nodes.coords, POINTS)
    assert mesh.cells.blocks["TRIA3"].tolist() == [[1, 2, 3]]
    assert groups_of(mesh.nodes) == {"P": [2], "TOP": [3]}


@every_form
def test_objects_and_their_names(read, form):
    """Composites nest and may come first; a face is one cell wherever its nodes start."""
    objects = [[2, 5], [3, 4], TRIANGLE, (2, [[1, 2], [2, 3]]), (4, [[2, 3, 4], [2, 3, 1]]), []]
    names = [("ALL", 1), ("INNER", 2), ("ONE", 3), ("ALIAS", 3), ("TWO", 5), ("NO CELL", 6)]
    save = Save(*form).meshes([*objects, (1, [[4]]), [8, 3]], [*names, ("LOOP", 8)])
    mesh = read(ended(save, [("P", 2), ("Q", 2), ("ONE", 4)]))
    rows = [(3,), (0, 1), (1, 2), (0, 1, 2), (1, 2, 3)]
    assert [row for _, row in model_of(mesh).cells()] == rows
    assert groups_of(mesh.cells) == {
        "ALL": [1, 2, 3, 4], "INNER": [1, 2, 3], "ONE": [3], "ALIAS": [3], "TWO": [3, 4],
        "NO CELL": [], "LOOP": [3],
    }  # fmt: skip
    assert groups_of(mesh.nodes) == {"P": [1], "Q": [1], "ONE": [3]}


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
@pytest.mark.parametrize(
    ("code", "forward", "backward", "rows"),
    [
        (2, [1, 2], [2, 1], [(0, 1), (1, 0)]),
        (3, [1, 3, 2], [2, 3, 1], [(0, 1, 2), (1, 0, 2)]),
        (4, [1, 2, 3], [3, 2, 1], [(0, 1, 2), (2, 1, 0)]),
        (8, [1, 2, 3, 4], [2, 1, 4, 3], [(0, 1, 2, 3), (1, 0, 3, 2)]),
    ],
)
def test_each_named_object_keeps_its_direction(code, forward, backward, rows, shared_tmp, on_root):
    def found(names):
        objects = [(code, [forward]), (code, [backward]), (code, [forward]), (code, [backward])]
        on_root((shared_tmp / "a").write_bytes, ended(Save(16, False).meshes(objects, names)))
        mesh = parmesh.read(shared_tmp / "a")
        return [row for _, row in model_of(mesh).cells()], groups_of(mesh.cells)

    assert found([("AB", 1), ("BA", 2), ("C", 4)]) == (rows, {"AB": [0], "BA": [1], "C": [1]})
    assert found([("BA", 4)]) == (rows[1:], {"BA": [0]})
    assert found([("AB", 3)]) == (rows[:1], {"AB": [0]})
    assert found([]) == (rows[:1], {})


@every_form
def test_other_piles_are_noted(read, form):
    assert read(ended(Save(*form).meshes([TRIANGLE], [])))._header.not_carried == []
    save = Save(*form).meshes([TRIANGLE], []).pile(2, 1, [("DEPL", 1)]).integers([1, 2, 3])
    mesh = read(ended(save.pile(25, 1, []).integers([0]).pile(29, 1, [("X", 1)]).integers([0])))
    assert mesh._header.not_carried == ["the fields at nodes of pile 2", "the objects of pile 29"]


@every_form
def test_references_and_null_objects_make_no_members(read, form):
    save = Save(*form).pile(1, 3, [("S", 1)])
    save.integers([4, 0, 3, 3, 1]).integers([2, 2, 2]).integers([7]).integers([1, 2, 3])
    save.integers([2, 0, 0, 2, 1]).integers([7]).integers([1, 2]).integers([-100, 0, 0, 0, 0])
    mesh = read(ended(save))
    assert (mesh.cells.totals, groups_of(mesh.cells)) == ({"SEG2": 1, "TRIA3": 1}, {"S": [1]})


@pytest.mark.parametrize("xdr", [False, True])
def test_names_of_24_characters(read, xdr):
    names = ["A_NAME_OF_24_CHARACTERS_", "WITH A BLANK", "C", "CÔTÉ"]
    mesh = read(ended(Save(22, xdr).meshes([TRIANGLE], [(name, 1) for name in names])))
    assert groups_of(mesh.cells) == {name: [0] for name in names}


@every_form
def test_the_table_of_long_names(read, form):
    long = "Inlet of the pump, on the side that the drawing shows on its second sheet"
    save = Save(*form).meshes([TRIANGLE, (1, [[4]])], [("INLET OF", 1), ("KEPT", 2)])
    mesh = read(ended(save.long_names([(long, 1, 1), ("Anchor", 1, 2), ("Far corner", 32, 3)])))
    assert groups_of(mesh.cells) == {long: [1], "KEPT": [0], "Anchor": [0]}
    assert groups_of(mesh.nodes) == {"Far corner": [2]}


@every_form
def test_other_piles_are_skipped(read, form):
    save = Save(*form).meshes([TRIANGLE], [("S", 1)])
    save.pile(2, 1, [("FIELD", 1)]).integers([2, 3, 33, 0, 1, 7, 5, 72]).reals([1.5] * 9)
    save.pile(10, 1, [("TAB", 1)]).integers([4]).integers([27, 1, 1, 1])
    save.pile(25, 2).integers([2]).reals([1, 2])
    save.points([1, 2, 3, 4]).coordinates([], POINTS, np.add(POINTS, 5))
    mesh = read(save.pile(39, 1, [("STRESS", 1)]).integers([2, 3, 1, 0, 1, 5]).end())
    np.testing.assert_array_equal(mesh.nodes.coords, POINTS)
    assert groups_of(mesh.cells) == {"S": [0]}


def test_volumes_are_made_right_handed(read):
    volumes = of_types([kind for kind in CASTEM_TYPES if CELL_TYPES[kind].dimension == 3])
    volumes.coords[np.concatenate([block[1] for block in volumes.blocks.values()]), 0] *= -1
    model = model_of(read(saved(volumes)))
    for kind, block in model.blocks.items():
        points, cell = model.coords[block], CELL_TYPES[kind]
        frame = [1, 2, 3] if cell.shape in ("TETRA", "PENTA") else [1, 3, 4]
        assert (np.linalg.det(points[:, frame] - points[:, :1]) > 0).all()
        assert block[0].tolist() == volumes.blocks[kind][0].tolist()
        for at, support in enumerate(cell.supports):
            np.testing.assert_allclose(points[:, at], points[:, support].mean(axis=1), atol=1e-9)


@pytest.mark.parametrize("xdr", [False, True])
def test_alarms(read, xdr):
    def meshes(*objects, names=(), error=0):
        return Save(19, xdr, error=error).meshes([TRIANGLE, *objects], names)

    whole = ended(meshes())
    for content, alarm in (
        (ended(meshes((22, [[4, 1]]), names=[("BLOC", 2)])), "1 supports .* left out, from BLOC"),
        (ended(meshes(error=2)), r"met an error \(level 2\)"),
        (ended(meshes(TRIANGLE, names=[("A", 1), ("A", 2)])), "objects 1 and 2 are both named A"),
        (ended(meshes().long_names([("Lost", 1, 9)])), "MED_MAIL, refer to nothing"),
        (whole + whole[16 * xdr :], "several saves; only the first"),
    ):
        assert read(content, [alarm]).cells.totals == {"TRIA3": 1}


@pytest.mark.parametrize("way", RESAVED)
@pytest.mark.parametrize("level", [11, 23])
def test_files_as_people_save_them(read, way, level):
    model = Model(MODEL.coords, MODEL.blocks, MODEL.node_groups, {"CÔTÉ": [1, 5], "B": [9]})
    text = saved(model, level).decode("latin-1")
    assert_same(model_of(read(RESAVED[way](text))), model)


def test_gzipped_xdr(read):
    assert_same(model_of(read(gzip.compress(saved(MODEL, 19, True)))), MODEL)


def cells_by_places(model, ids):
    cells, coords = model.cells(), model.coords.tolist()
    return {tuple(sorted(tuple(coords[node]) for node in cells[at][1])) for at in ids}


def assert_as_medcoupling_reads(model, path, every_cell):
    """Its groups are ours, cell by cell. It leaves some cells and groups out."""
    medcoupling = pytest.importorskip("medcoupling")
    theirs = medcoupling.SauvReader.New(str(path)).loadInMEDFileDS().getMeshes()[0]
    coords = theirs.getCoords().toNumPyArray().reshape(theirs.getNumberOfNodes(), -1).tolist()
    everything, groups = set(), {}
    for level in theirs.getNonEmptyLevels():
        part = theirs.getMeshAtLevel(level)
        rows = map(part.getNodeIdsOfCell, range(part.getNumberOfCells()))
        cells = [tuple(sorted(tuple(coords[node]) for node in row)) for row in rows]
        everything.update(cells)
        for name in theirs.getGroupsOnSpecifiedLev(level):
            members = theirs.getGroupArr(level, name).getValues()
            groups.setdefault(name, set()).update(cells[at] for at in members)
    ours = cells_by_places(model, range(len(model.cells())))
    assert everything == ours if every_cell else everything <= ours
    assert groups
    for name, members in groups.items():
        assert cells_by_places(model, model.cell_groups[name]) == members


@pytest.mark.parametrize("xdr", [False, True])
def test_medcoupling_reads_the_same(read, xdr):
    model = model_of(read(saved(solid(2), 16, xdr)))
    assert_as_medcoupling_reads(model, read.path, every_cell=True)


@needs_corpus
@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
@pytest.mark.parametrize("name", ["BDC-714.sauv", "test_MED_MAIL.sauv", "zzzz385a.mgib"])
def test_medcoupling_reads_real_files_alike(name):
    path = CORPUS / "gibi" / name
    assert_as_medcoupling_reads(model_of(parmesh.read(path)), path, every_cell=False)


@pytest.mark.parametrize(
    "kind", ["SEG3", "TRIA6", "QUAD8", "TETRA10", "PENTA15", "PYRAM13", "HEXA20", "HEXA8"]
)
def test_what_medcoupling_writes(read, tmp_path, kind):
    """It makes the second-order cell itself, so the node order is not of our making."""
    medcoupling = pytest.importorskip("medcoupling")
    cell = CELL_TYPES[kind]
    linear = f"{cell.shape}{cell.corners}"
    corners = of_types([linear]).coords[: cell.corners]
    mesh = medcoupling.MEDCouplingUMesh("mesh", cell.dimension)
    mesh.setCoords(medcoupling.DataArrayDouble(corners.tolist()))
    mesh.allocateCells()
    name = linear.replace("TRIA", "TRI").replace("PYRAM", "PYRA")
    mesh.insertNextCell(getattr(medcoupling, f"NORM_{name}"), list(range(cell.corners)))
    if kind != linear:
        mesh.convertLinearCellsToQuadratic(0)
    file, members = medcoupling.MEDFileUMesh(), medcoupling.DataArrayInt([0])
    file[0] = mesh
    members.setName("A name of some length")
    file.setGroupsAtLevel(0, [members])
    data, meshes, writer = (
        medcoupling.MEDFileData(), medcoupling.MEDFileMeshes(), medcoupling.SauvWriter.New(),
    )  # fmt: skip
    meshes.pushMesh(file)
    data.setMeshes(meshes)
    writer.setMEDFileDS(data)
    writer.write(str(tmp_path / "theirs.sauv"))

    alarms = ["1 PENTA15 cells .* swapped"] * (kind == "PENTA15")
    model = model_of(read((tmp_path / "theirs.sauv").read_bytes(), alarms))
    (points,) = model.coords[model.blocks[kind]]
    assert sorted(points[: cell.corners].tolist()) == sorted(corners.tolist())
    np.testing.assert_allclose(points, [points[list(each)].mean(axis=0) for each in cell.supports])
    assert model.cell_groups["A name of some length"].tolist() == [0]


def one(*objects, names=(), level=16):
    """The first object's head stands at line 10, or with names at line 12."""
    return Save(level).meshes(objects, names)


def head(*counts, level=16):
    return Save(level).pile(1, 1).integers(counts)


BAD_MARK = ended(one(TRIANGLE, level=20)).replace(b"      -3       1", b"       3       1")
BAD_LENGTH = ended(Save(16, True).meshes([TRIANGLE])).replace(
    struct.pack(">4i", 3, 1, 2, 3), struct.pack(">4i", 9, 1, 2, 3)
)
FAULTS = [
    (ended(one((4, [[1, 2, 5]]))), "line 12: point 5 is not defined: the file has 4 points"),
    (ended(one((4, [[1, 0, 2]]))), "line 12: point 0 is not defined"),
    (one(TRIANGLE).points([1, 2, 7]).coordinates(POINTS).end(), "line 16: node 7 is not defined"),
    (ended(one(TRIANGLE), [("P", 9)]), "line 16: P names object 9, which is not defined"),
    (ended(one(TRIANGLE, names=[("S", 2)])), "line 11: S names object 2, which is not defined"),
    (ended(one([2])), "line 11: object 1 holds object 2, which is not defined"),
    (ended(one((12, [[1, 2, 3, 4]]), names=[("J", 1)])), r"line 12: object 1, in J, .* \(RAC2\)"),
    (ended(one((99, [[1, 2]]))), "line 10: object 1 has cells of Cast3M's type 99"),
    (ended(one((4, [[1, 2]]))), "line 10: object 1 has cells of type TRIA3 with 2 nodes"),
    (ended(head(4, 0, 0, 3, 9_999_999)), "line 10: 9999999 colours .* the file is too small"),
    (ended(head(4, 0, 0, 3, -1)), "line 10: the count of colours of object 1 is negative"),
    (ended(head(4, 0, 0, 3, 2).integers([0, 0]).integers([1, 2, 3])), "line 12: 2 cells .* are 1"),
    (ended(head(4, 0, 0, 3, 1).integers([0]).integers([1, 2, 3, 4])), "line 12: .* do not end"),
    (ended(Save().pile(1, 9_999_999)), "line 9: 9999999 mesh objects .* the file is too small"),
    (ended(head(1, 0, 0, 1, 999_999, level=20).integers([0])), "line 13: 999999 cells .* small"),
    (BAD_MARK, "line 15: the packed list of cells of object 1 does not make the 3 values"),
    (BAD_LENGTH, r"byte \d+: 1 cells of object 1 take 3 values, but their list has 9"),
    (one(TRIANGLE).pile(33, 1).integers([7]).end(), "line 15: 7 reals do not make nodes of 4"),
    (one(TRIANGLE).coordinates([(0, np.nan, 0)]).end(), "line 16: node 1 .* not finite"),
    (one(TRIANGLE).points([1, 2, 3]).end(), "line 17: .* holds no coordinates"),
    (ended(Save()), "line 21: .* holds no mesh object"),
    (ended(Save(dimension=4)), "line 2: the dimension is 4"),
    (ended(Save(2)), "line 2: the save is of level 2"),
    (struct.pack("<8i", 4, 4, 4, 12, 16, 0, 3, 12), "the file is a Cast3M save in Fortran's"),
    (struct.pack("<iqii3qi", 8, 4, 8, 24, 16, 0, 3, 24), "the file is .* Fortran's binary form"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_faults(read, content, message):
    read.refuses(content, message)


@pytest.mark.parametrize("form", [(11, False), (19, True), (23, False), (23, True)], ids=str)
def test_a_file_that_stops_short_is_refused(read, form):
    content = ended(Save(*form).meshes([TRIANGLE], [("S", 1)]).long_names([("Skin", 1, 1)]))
    for end in range(30, len(content) - 75, 11):
        read.refuses(content[:end], r"(line|byte) \d+: .*(stops short|too small)")


@pytest.mark.mpi
@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
def test_on_all_ranks(shared_tmp, on_root, partitioner):
    read = Opener(shared_tmp, on_root)
    for model, form in ((MODEL, (11, False)), (solid(8), (23, True))):
        assert_same(model_of(read(saved(model, *form), partitioner=partitioner)), model)
    mirrored = read(ended(one((23, [[1, 3, 2, 4]]))), partitioner=partitioner)
    assert model_of(mirrored).cells() == [("TETRA4", (0, 1, 2, 3))]
    read.refuses(*FAULTS[0])
