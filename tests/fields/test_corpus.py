"""The corpus's results have the values that MEDCoupling reads."""

import h5py
import numpy as np
import pytest

import parmesh
from parmesh import read_results
from support.corpus import CORPUS, needs_corpus
from support.med_fields import stored_steps


def has_fields(path):
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path) as file:
        return bool(len(file.get("CHA", ())))


FILES = sorted(filter(has_fields, [*CORPUS.glob("med/*"), *CORPUS.glob("parts/*/*.med")]))


def plain(name):
    return name.replace("_", "")


def assert_same_points(path, field, result, step):
    import medcoupling as mc

    (name,) = (n for n in mc.GetAllFieldNames(str(path)) if plain(n) == plain(result + field.name))
    (theirs,) = (s for s in mc.MEDFileFieldMultiTS(str(path), name) if s.getTime()[0] == step.order)
    found = np.concatenate([values.ravel() for values in field.values.values()])
    np.testing.assert_array_equal(found, theirs.getUndergroundDataArray().getValues())


@needs_corpus
@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_values(path):
    import medcoupling as mc

    mesh = parmesh.read(path, check=False)
    results = read_results(path, mesh).values()
    listed = [plain(r.name + name) for r in results for name in (*r.fields, *r.skipped)]
    assert sorted(listed) == sorted(map(plain, mc.GetAllFieldNames(str(path))))

    theirs = {(plain(name), number): step for (name, number), step in stored_steps(path).items()}
    for result in results:
        for name, info in result.fields.items():
            for step in info.steps:
                if info.location == "gauss":
                    assert_same_points(path, result.field(name, step.order), result.name, step)
                    continue
                time, _, pieces = theirs.pop((plain(result.name + name), step.order))
                field = result.field(name, step.order)
                assert (step.time or 0) == time
                assert {where for where, *_ in pieces} == {field.location}
                # The pieces come type by type, as our cells do.
                expected = np.concatenate([values[np.argsort(rows)] for *_, rows, values in pieces])
                np.testing.assert_array_equal(field.values[field.defined[:, 0]], expected)
    assert not theirs
