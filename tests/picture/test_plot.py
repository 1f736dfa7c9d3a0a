"""Pictures, by their pixels."""

import sys

import numpy as np
import pytest
from matplotlib.image import imread
from mpi4py import MPI

import parmesh
from parmesh.api.plot import make_scene
from parmesh.picture import drawing, figure
from parmesh.picture.camera import project
from parmesh.picture.scene import group_colours, image, rank_colours
from parmesh.picture.skin import skin
from support.med_files import write_med
from support.models import Model, box, every_type
from support.running import messages, run_parmesh

pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")

# The colours of the markers of orphan nodes, duplicate cells and flat cells.
MARKERS = [(255, 229, 0), (255, 43, 209), (255, 31, 31)]
# A sixteenth of the real canvas, on which the test of the command paints.
CANVAS_SIZE = (510, 340)


@pytest.fixture(autouse=True)
def small_canvas(monkeypatch):
    for module in (drawing, figure):
        monkeypatch.setattr(module, "CANVAS_SIZE", CANVAS_SIZE)


@pytest.fixture
def load(shared_tmp, on_root):
    def read(model, name="in.med", **options):
        path = on_root(write_med, shared_tmp / name, model)
        return parmesh.read(path, partitioner="ptscotch", **options)

    return read


def faulty():
    """A box of 64 cells, then a twin of the first; the last is flat; one node is an orphan."""
    model = box(4, 4, 4)
    cells = model.blocks["HEXA8"]
    model.coords[cells[-1, 6]] = model.coords[cells[-1, 5]]
    coords = np.vstack([model.coords, [1.5, 0, 0]])
    return Model(coords, {"HEXA8": np.vstack([cells, cells[:1]])})


def pixels_of(path, colour, columns=slice(None)):
    pixels = np.rint(imread(path)[:, columns, :3] * 255)
    return np.count_nonzero((pixels == colour).all(axis=2))


@pytest.mark.mpi
@pytest.mark.parametrize("layers", [0, 1])
@pytest.mark.parametrize(("kind", "faces"), [("HEXA8", 54), ("TETRA4", 108)])
def test_the_skin_is_the_outer_faces_once_each(kind, faces, layers, load, comm):
    model = box(3, 3, 3, kind)
    mesh = load(Model(model.coords, {kind: model.blocks[kind]}), ghost_layers=layers)
    centres = np.vstack([mesh.nodes.coords[rows].mean(axis=1) for rows, _ in skin(mesh)])
    centres = np.vstack(comm.allgather(centres))
    assert len(np.unique(centres.round(9), axis=0)) == len(centres) == faces
    assert (np.abs(centres - 0.5).max(axis=1) == 0.5).all()


@pytest.mark.mpi
@pytest.mark.parametrize("elevation", [90, -90])
def test_each_pixel_has_the_owner_of_the_cell_in_front(elevation, load, comm):
    mesh = load(box(4, 4, 4))
    view, cells = (-90, elevation), mesh.cells
    ranks = make_scene(mesh, view).canvas.layers()[0]
    corners = cells.blocks["HEXA8"][cells._owned_rows("HEXA8")]
    front = corners[(mesh.nodes.coords[corners, 2] == (elevation > 0)).any(axis=1)]
    x, y, _ = project(mesh, view, *CANVAS_SIZE).points[front].mean(axis=1).astype(int).T
    assert comm.allreduce(len(front)) == 16
    assert (ranks[y, x] == comm.rank).all()
    # A filled square, with no crack between cells.
    painted = ranks >= 0
    width, height = painted.any(axis=0).sum(), painted.any(axis=1).sum()
    assert painted.sum() == width * height
    assert abs(width - height) <= 1 < width - 250


@pytest.mark.parametrize("normal", range(3))
def test_a_flat_mesh_is_seen_face_on_and_not_mirrored(normal, load):
    coords = np.insert(np.array([[0.0, 0], [2, 0], [0, 1]]), normal, 7, axis=1)
    mesh = load(Model(coords, {"TRIA3": np.array([[0, 1, 2]])}))
    origin, right, up = project(mesh, None, 1000, 1000).points[:, :2]
    np.testing.assert_allclose([right - origin, up - origin], [[920, 0], [0, -460]], atol=1e-6)


@pytest.mark.mpi
def test_offenders_are_marked_where_they_are(load, comm, shared_tmp):
    mesh = load(faulty())
    scene = make_scene(mesh, None)
    assert scene.owned.tolist() == comm.allgather(mesh.cells.owned.sum())
    assert scene.ghosts.tolist() == comm.allgather((~mesh.cells.owned).sum())
    if comm.rank == 0:
        alone = parmesh.read(shared_tmp / "in.med", comm=MPI.COMM_SELF)
        points, cells = project(alone, None, *CANVAS_SIZE).points[:, :2], faulty().blocks["HEXA8"]
        for what, nodes in (
            ("orphan node", [125]),
            ("duplicate cell", cells[0]),
            ("flat cell", cells[63]),
        ):
            np.testing.assert_allclose(scene.marks[what].places, [points[nodes].mean(axis=0)])
    # The twin leaves no hole in the skin.
    assert comm.allreduce(sum(len(rows) for rows, _ in skin(mesh))) == 96


@pytest.mark.mpi
def test_of_many_offenders_a_sample_is_marked(load, comm, monkeypatch):
    monkeypatch.setattr(drawing, "_MOST_MARKS", 10)
    model = box(5, 5, 1)
    model.coords[:, 2] *= 1e-5
    marks = make_scene(load(model), None).marks["flat cell"]
    assert (marks.count, len(marks.places)) == (25, 0 if comm.rank else 9)


@pytest.mark.mpi
def test_the_picture_shows_every_rank_and_offender(load, shared_tmp, comm):
    path = shared_tmp / "out.png"
    parmesh.plot(path, load(faulty()))
    if comm.rank == 0:
        assert all(pixels_of(path, colour, slice(1040)) > 60 for colour in MARKERS)
        bars = [pixels_of(path, np.rint(c * 255), slice(1100, None)) for c in rank_colours(5)]
        assert [count > 1000 for count in bars] == [rank < comm.size for rank in range(5)]


@pytest.mark.parametrize(
    "model",
    [
        every_type(),
        Model(np.array([[0.0], [1e-200]]), {"SEG2": np.array([[0, 1]])}),
        Model(np.array([[3.0, 4, 5]]), {"POI1": np.array([[0]])}),
    ],
    ids=["every type", "a tiny beam", "a point"],
)
def test_any_mesh_shows_and_fits(model, load):
    painted = make_scene(load(model), None).canvas.layers()[0] >= 0
    assert painted.sum() == painted[5:-5, 5:-5].sum() > 100


def test_other_formats_and_a_name_that_looks_like_a_formula(load, shared_tmp):
    mesh = load(box(1, 1, 1), r"$\nothing{$.med", check=False)
    for name, start in (("a.pdf", b"%PDF"), ("a.SVG", b"<?xml"), ("a.jpg", b"\xff\xd8")):
        parmesh.plot(shared_tmp / name, mesh)
        assert (shared_tmp / name).read_bytes().startswith(start)


@pytest.mark.mpi
def test_faults_are_raised_on_all_ranks_and_leave_no_file(load, shared_tmp, comm, monkeypatch):
    mesh = load(box(2, 2, 2))
    with pytest.raises(parmesh.OptionError, match=r"must end in one of: \.png"):
        parmesh.plot(shared_tmp / "a.bmp", mesh)
    with pytest.raises(parmesh.OptionError, match="azimuth and elevation"):
        parmesh.plot(shared_tmp / "a.png", mesh, view=(0, np.nan))
    with pytest.raises(parmesh.OptionError, match=r"plot\(path, mesh\)"):
        parmesh.plot(mesh, shared_tmp / "a.png")
    with pytest.raises(parmesh.OutputError, match=r"a\.png"):
        parmesh.plot(shared_tmp / "nowhere" / "a.png", mesh)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(parmesh.SetupError, match="pip install matplotlib"):
        parmesh.plot(shared_tmp / "a.png", mesh)
    assert [path.name for path in shared_tmp.iterdir()] == ["in.med"]


def test_the_command_needs_no_display(tmp_path):
    path, out = write_med(tmp_path / "a.med", faulty()), tmp_path / "a.png"
    no_display = {"DISPLAY": "", "MPLBACKEND": "TkAgg"}
    result = run_parmesh("plot", path, "-o", out, "--view", 30, -20, ranks=2, env=no_display)
    assert (result.returncode, result.stdout, len(messages(result))) == (0, "", 3)
    assert pixels_of(out, np.rint(rank_colours(2)[1] * 255)) > 1000


def test_one_rank_draws_the_stored_parts(tmp_path):
    parmesh.split(write_med(tmp_path / "box.med", box(9, 3, 1)), tmp_path / "parts", parts=3)
    scene = make_scene(parmesh.read(tmp_path / "parts"), (0, 90))
    assert np.unique(scene.canvas.layers()[0]).tolist() == [-1, 0, 1, 2]
    assert (scene.partition.parts, scene.owned.sum()) == (3, scene.mesh.cells.total)
    for part, held in enumerate(scene.owned + scene.ghosts):
        file = tmp_path / "parts" / f"{part}.med"
        assert parmesh.read(file, check=False).cells.total == held


@pytest.mark.mpi
def test_groups_show_in_colour_even_inside(load, comm, shared_tmp):
    model = box(3, 3, 3)
    # Seen from above: the top cell of a corner, and the cell at the very centre.
    model.cell_groups = {"TOP $x": [9 + 2], "CORE": [9 + 13]}
    mesh = load(model)
    scene = make_scene(mesh, (-90, 90), ["TOP $x", "CORE"])
    picture = image(scene) / 255
    height, width, _ = picture.shape
    step = int(0.92 * height / 3)
    top, core, rest = (picture[height // 2 + n * step, width // 2 - n * step] for n in (1, 0, -1))
    red, blue = group_colours(2)
    np.testing.assert_allclose(top / top.max(), red / red.max(), atol=0.02)
    np.testing.assert_allclose(core, (rest + blue * top[0] / red[0]) / 2, atol=0.02)
    assert np.ptp(rest) == 0 and rest[0] < 0.95

    parmesh.plot(shared_tmp / "groups.png", mesh, groups=["LEFT", "TOP $x"])
    assert pixels_of(shared_tmp / "groups.png", np.rint(255 * blue)) > 0
    with pytest.raises(parmesh.OptionError, match=r"no group 'COER' to show \(did you mean 'CORE'"):
        parmesh.plot(shared_tmp / "none.png", mesh, groups="COER")
