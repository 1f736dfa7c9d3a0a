import warnings

import numpy as np
import pytest

import parmesh
from parmesh.checks import basic as checks
from parmesh.mesh.cell_types import CELL_TYPES
from support.med_files import write_med
from support.models import Model, box, every_type

pytestmark = pytest.mark.mpi
quietly = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")


def faulty():
    """A box with a thin layer, a collapsed cell, repeated cells and unused nodes."""
    model = box(6, 3, 3)
    model.coords[model.coords[:, 0] == 1, 0] = 5 / 6 + 1e-5
    solids, skin, count = model.blocks["HEXA8"], model.blocks["QUAD4"], len(model.coords)
    model.coords = np.vstack([model.coords, [[2, 2, 2], [3, 3, 3], [4, 4, 4]]])
    model.blocks = {
        "POI1": np.array([[count], [5], [5]]),
        "SEG2": np.array([[0, 0], [0, 100], [100, 0]]),
        "QUAD4": skin,
        # It has the nodes of a quadrangle, which rides with a solid on another rank.
        "TETRA4": skin[[0, 7, -4]],
        "HEXA8": np.vstack([solids, solids[[3, 3, 30], ::-1]]),
    }
    model.cell_groups = {}
    return model


def by_brute_force(model, flatness):
    cells, seen, duplicates, flat = model.cells(), set(), [], {}
    for at, (kind, nodes) in enumerate(cells):
        if tuple(sorted(nodes)) in seen:
            duplicates.append(at)
        seen.add(tuple(sorted(nodes)))
        points = model.coords[list(nodes)]
        if lengths := [np.linalg.norm(points[a] - points[b]) for a, b in CELL_TYPES[kind].edges]:
            flat[at] = min(lengths) / max(lengths) if max(lengths) else 0
    orphans = set(range(len(model.coords))).difference(*(nodes for _, nodes in cells))
    return sorted(orphans), duplicates, {at: r for at, r in flat.items() if r < flatness}


def assert_checks(mesh, model, flatness=1e-3):
    def everywhere(values):
        return np.concatenate(mesh.comm.allgather(values)).tolist()

    found, nodes, cells = mesh.checks, mesh.nodes.global_ids, mesh.cells.global_ids
    orphans, duplicates, flat = by_brute_force(model, flatness)
    counts = found.orphan_nodes, found.duplicate_cells, found.flat_cells
    assert counts == (len(orphans), len(duplicates), len(flat))
    assert sorted(everywhere(nodes[found.orphan_node_indices])) == orphans
    assert sorted(everywhere(cells[found.duplicate_cell_indices])) == duplicates
    ratios = everywhere(cells[found.flat_cell_indices]), everywhere(found.flat_cell_ratios)
    assert dict(zip(*ratios, strict=True)) == pytest.approx(flat)


@pytest.mark.parametrize(("partitioner", "layers"), [("sans", 1), ("ptscotch", 0), ("ptscotch", 2)])
def test_checks_and_alarms(comm, on_root, shared_tmp, partitioner, layers):
    path = on_root(write_med, shared_tmp / "a.med", faulty())
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        mesh = parmesh.read(path, partitioner=partitioner, ghost_layers=layers)
    assert_checks(mesh, faulty())
    assert [alarm.removeprefix(f"{path}: ") for alarm in mesh.alarms] == [
        "2 orphan nodes (in no cell): 114, 115",
        "8 duplicate cells (same nodes as an earlier cell): 3, 6, 25, 26, 27, ...",
        "13 flat cells (shortest edge over longest below 0.001): 4 (ratio 0), 22 (ratio 3e-05), "
        "23 (ratio 3e-05), 24 (ratio 3e-05), 73 (ratio 3e-05), ...",
    ]
    assert [(w.category, str(w.message)) for w in given] == [
        (parmesh.MeshAlarm, alarm) for alarm in mesh.alarms if comm.rank == 0
    ]


@quietly
def test_equal_hashes_are_not_duplicates(on_root, shared_tmp, monkeypatch):
    monkeypatch.setattr(checks, "scramble", lambda ids: np.zeros(len(ids), np.uint64))
    path = on_root(write_med, shared_tmp / "a.med", faulty())
    assert_checks(parmesh.read(path, partitioner="ptscotch"), faulty())


@quietly
def test_flatness_of_every_type(on_root, shared_tmp):
    model = every_type()
    model.coords *= [1, 0.3, 0.05]
    mesh = parmesh.read(on_root(write_med, shared_tmp / "a.med", model), flatness=0.5)
    assert_checks(mesh, model, 0.5)
    assert mesh.checks.flat_cells > 20


@quietly
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_flatness_does_not_depend_on_the_unit(on_root, shared_tmp, scale):
    model = Model(faulty().coords * scale, faulty().blocks)
    assert parmesh.read(on_root(write_med, shared_tmp / "a.med", model)).checks.flat_cells == 13


def test_checks_can_be_left_out(on_root, shared_tmp):
    mesh = parmesh.read(on_root(write_med, shared_tmp / "a.med", faulty()), check=False)
    assert (mesh.checks, mesh.alarms) == (None, ())
