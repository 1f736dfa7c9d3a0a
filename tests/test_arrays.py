import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from parmesh import arrays
from parmesh.arrays import sum_by_key

# Small values repeat; large ones leave no room for packing.
ids = st.one_of(st.integers(0, 9), st.integers(0, 2**40), st.integers(2**63 - 3, 2**63 - 2))
id_lists = st.one_of(st.lists(st.integers(5, 20)), st.lists(ids))


@given(id_lists)
def test_sorting_is_stable(values):
    ordered, order = arrays.sort_with_order(np.array(values, np.int64))
    assert ordered.tolist() == sorted(values)
    assert order.tolist() == sorted(range(len(values)), key=values.__getitem__)


@given(id_lists, id_lists)
def test_compact_numbers_the_distinct_ids(first, second):
    used, indices = arrays.compact([np.array(first, np.int64), np.array(second, np.int64)])
    assert used.tolist() == sorted({*first, *second})
    assert [used[each].tolist() for each in indices] == [first, second]


@given(st.lists(st.tuples(ids, ids, ids, ids), min_size=1))
def test_row_keys_order_rows_exactly(rows):
    keys = arrays.row_keys(np.array(rows, np.int64).T).tolist()
    for row, key in zip(rows, keys, strict=True):
        assert [(row < other, row == other) for other in rows] == [
            (key < k, key == k) for k in keys
        ]


@given(id_lists, id_lists)
def test_find(table, values):
    ordered = np.array(sorted(table), np.int64)
    places, found = arrays.find(ordered, np.array(values, np.int64))
    assert found.tolist() == [value in table for value in values]
    assert ordered[places[found]].tolist() == [value for value in values if value in table]


@given(st.lists(st.tuples(ids, st.integers(1, 2**30))))
def test_sum_by_key(pairs):
    keys, values = np.array(pairs, np.int64).reshape(-1, 2).T.copy()
    found = zip(*(each.tolist() for each in sum_by_key(keys, values)), strict=True)
    expected = {key: sum(v for k, v in pairs if k == key) for key, _ in pairs}
    assert list(found) == sorted(expected.items())


def test_indices_widen_before_they_overflow():
    assert arrays.index_type(2**31 - 2) is np.int32
    assert arrays.index_type(2**31) is np.int64
