"""The curvilinear abscissa, against a walk along the path."""

import numpy as np
import pytest
from mpi4py import MPI

import parmesh
from support.med_files import write_med
from support.models import Model
from support.running import messages, run_parmesh


def tangled_path(count, seed, dimension=3):
    """A path with its nodes and cells in any order and direction, and the expected values."""
    random = np.random.default_rng(seed)
    points = random.normal(size=(count + 1, dimension)).cumsum(axis=0)
    along = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    places = np.column_stack([np.arange(count), np.arange(count) + 1])[random.permutation(count)]
    places = random.permuted(places, axis=1)
    origin = next(place for place in places.ravel() if place in (0, count))
    ids = random.permutation(count + 1)
    model = Model(points[np.argsort(ids)], {"SEG2": ids[places]})
    return model, np.abs(along[places] - along[origin])


@pytest.mark.mpi
@pytest.mark.parametrize(("count", "dimension"), [(1, 3), (2, 2), (3, 1), (129, 3)])
def test_values_are_the_same_however_the_mesh_is_shared(count, dimension, shared_tmp, on_root):
    model, expected = tangled_path(count, count, dimension)
    path = on_root(write_med, shared_tmp / "path.med", model)
    alone = parmesh.read(path, comm=MPI.COMM_SELF, abscissa=True).abscissa
    np.testing.assert_allclose(alone, expected, atol=1e-11)
    for partitioner, layers in [("sans", 1), ("ptscotch", 0), ("ptscotch", 2)]:
        mesh = parmesh.read(path, partitioner=partitioner, ghost_layers=layers, abscissa=True)
        np.testing.assert_array_equal(mesh.abscissa, alone[mesh.cells.global_ids])
        whole = mesh.gather(mesh.comm.size - 1)
        if whole is not None:
            np.testing.assert_array_equal(whole.abscissa, alone)


@pytest.mark.parametrize("seed", range(6))
def test_a_node_has_one_value_in_both_its_cells(seed, tmp_path):
    model, expected = tangled_path(30 + seed, seed)
    found = parmesh.read(write_med(tmp_path / "path.med", model), abscissa=True).abscissa
    np.testing.assert_allclose(found, expected, atol=1e-11)
    assert len(set(zip(model.blocks["SEG2"].flat, found.flat, strict=True))) == len(model.coords)


def test_the_origin_is_the_first_end_cell_in_the_file(tmp_path):
    coords = np.array([[0.0], [1], [3], [7], [50]])
    model = Model(coords, {"SEG2": np.array([[1, 2], [2, 3], [0, 1]])})
    mesh = parmesh.read(write_med(tmp_path / "path.med", model), abscissa=True, check=False)
    assert mesh.abscissa.tolist() == [[6, 4], [4, 0], [7, 6]]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        ({"SEG2": [[0, 1], [1, 2], [2, 3], [4, 2]]}, r"branches at node 3 \(2, 4\), where 3 cells"),
        ({"SEG2": [[0, 1], [1, 2], [2, 3], [3, 0]]}, "cell 1 lies on a closed loop"),
        ({"SEG2": [[0, 1], [2, 3], [3, 4], [4, 2]]}, "cell 2 lies on a closed loop"),
        ({"SEG2": [[0, 1], [1, 2], [4, 4]]}, "cell 3 lies on a closed loop"),
        ({"SEG2": [[0, 1], [1, 2], [4, 3]]}, "separate pieces: cell 3 is not joined"),
        ({"SEG2": [[0, 1]], "SEG3": [[1, 3, 2]]}, "cell 2 is a SEG3"),
        ({"POI1": [[4]], "SEG2": [[0, 1]]}, "cell 1 is a POI1"),
    ],
)
def test_what_is_no_open_path_is_refused_with_the_place(blocks, cause, shared_tmp, on_root):
    coords = np.array([[i, i * i] for i in range(5)], float)
    model = Model(coords, {kind: np.array(rows) for kind, rows in blocks.items()})
    path = on_root(write_med, shared_tmp / "bad.med", model)
    with pytest.raises(parmesh.InputError, match=f"bad.med: .*{cause}"):
        parmesh.read(path, partitioner="ptscotch", abscissa=True, check=False)


def test_the_command_lists_the_values(tmp_path):
    model = Model(np.array([[0.0, 0], [3, 4], [3, 6]]), {"SEG2": np.array([[1, 0], [1, 2]])})
    result = run_parmesh("read", write_med(tmp_path / "a.med", model), "--abscissa", "--info", 2)
    assert (result.returncode, messages(result)) == (0, [])
    listed = result.stdout.partition("Curvilinear abscissa")[2].splitlines()[1:3]
    assert [line.split() for line in listed] == [["M1", "5.0", "0.0"], ["M2", "5.0", "7.0"]]
