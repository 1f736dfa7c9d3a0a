"""A damaged MED file, or one that points elsewhere, is read or refused: nothing else."""

import gzip
import json
import shutil
import sys
from collections import Counter

import h5py
import numpy as np
import pytest

import parmesh
from support.med_fields import FIELDS, write_result
from support.med_files import medcoupling_mesh
from support.med_fuzz import copied
from support.models import assert_same, box, model_of
from support.poly_files import write_structural, write_wall
from support.running import ROOT, run

NODES = "ENS_MAA/MESH/-0000000000000000001-0000000000000000001/NOE"


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    import medcoupling as mc

    folder, mesh = tmp_path_factory.mktemp("originals"), medcoupling_mesh(box(2, 2, 1), title="Box")
    for level in (1, 0, -1):
        numbers = list(range(5, 5 + mesh.getSizeAtLevel(level)))
        mesh.setRenumFieldArr(level, mc.DataArrayInt(numbers))
        mesh.setNameFieldAtLevel(level, mc.DataArrayAsciiChar([f"E{n:<15}" for n in numbers]))
    mesh.write(str(folder / "recent.med"), 2)
    copied(folder / "recent.med", folder / "old.med")
    copied(folder / "recent.med", folder / "deflated.med", compression="gzip")
    fields = {name: FIELDS[name] for name in ("DEPL", "EPSI_ELNO")}
    write_result(folder / "result.med", box(2, 2, 1), fields, {1: 0.5})
    parmesh.split(folder / "recent.med", folder / "parts.med", parts=2)
    write_wall(folder / "poly.med")
    write_structural(folder / "structural.med")
    parmesh.split(folder / "structural.med", folder / "structural_parts.med", parts=2, check=False)
    return folder


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory the way Linux does")
@pytest.mark.parametrize(
    ("name", "kind", "count"),
    [
        ("recent", "structure", 50),
        ("old", "bytes", 30),
        ("deflated", "bytes", 30),
        ("result", "structure", 25),
        ("parts", "structure", 20),
        ("poly", "structure", 25),
        ("structural", "structure", 20),
        ("structural_parts", "structure", 12),
    ],
)
def test_mutations(originals, name, kind, count):
    fuzzer = sys.executable, "-m", "support.med_fuzz"
    result = run(*fuzzer, originals / f"{name}.med", kind, 0, count, cwd=ROOT / "tests")
    trials = [json.loads(line) for line in result.stdout.splitlines()]
    assert len(trials) == count, result.stderr
    assert [trial for trial in trials if trial[2] not in ("read", "refused")] == []
    outcomes = Counter(trial[2] for trial in trials)
    assert min(outcomes["read"], outcomes["refused"]) > count // 10


def external_link(nodes, other):
    nodes["COO"] = h5py.ExternalLink(str(other), f"{NODES}/COO")


def external_storage(nodes, other):
    nodes.create_dataset("COO", (54,), "f8", external=[(str(other), 0, 432)])


def virtual(nodes, other):
    layout = h5py.VirtualLayout((54,), "f8")
    layout[:] = h5py.VirtualSource(str(other), f"{NODES}/COO", (54,))
    nodes.create_virtual_dataset("COO", layout)


def never_written(nodes, other):
    nodes.create_dataset("COO", (3 << 40,), "f8")


def one_chunk_of_very_many(nodes, other):
    nodes.create_dataset("COO", (3 << 40,), "f8", chunks=(64,), compression="gzip")[:64] = 1


def one_chunk_of_two(nodes, other):
    nodes.create_dataset("COO", (54,), "f8", chunks=(27,), compression="gzip")[:27] = 1


@pytest.mark.parametrize(
    ("replace", "cause"),
    [
        (external_link, "COO is a link to another place or file"),
        (external_storage, "keeps its data in another file"),
        (virtual, "keeps its data in another file"),
        (never_written, "declares 3298534883328 values but stores only 0 bytes"),
        (one_chunk_of_very_many, "declares 3298534883328 values but stores only"),
        (one_chunk_of_two, "some of its values were never written"),
    ],
)
def test_data_that_the_file_does_not_hold_is_refused(originals, tmp_path, replace, cause):
    path = shutil.copy(originals / "recent.med", tmp_path)
    with h5py.File(path, "r+") as file:
        del file[NODES]["COO"]
        replace(file[NODES], originals / "old.med")
    with pytest.raises(parmesh.InputError, match=cause):
        parmesh.read(path)


def test_a_family_number_beyond_64_bits_is_refused(originals, tmp_path):
    path = shutil.copy(originals / "recent.med", tmp_path)
    with h5py.File(path, "r+") as file:
        next(iter(file["FAS/MESH/ELEME"].values())).attrs["NUM"] = np.uint64(2**64 - 1)
    with pytest.raises(parmesh.InputError, match="attribute NUM"):
        parmesh.read(path)


def test_a_gzipped_file_is_read_whole_or_refused(originals, tmp_path):
    path, data = tmp_path / "box.med.gz", (originals / "recent.med").read_bytes()
    path.write_bytes(gzip.compress(data))
    assert_same(model_of(parmesh.read(path)), model_of(parmesh.read(originals / "recent.med")))
    for damaged in gzip.compress(data)[:-20], gzip.compress(data[:-2000]):
        path.write_bytes(damaged)
        with pytest.raises(parmesh.InputError, match=r"box\.med\.gz"):
            parmesh.read(path)
