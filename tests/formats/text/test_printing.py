import numpy as np
import pytest

from parmesh.formats.text.printing import joined, lines, words


def printed(*columns, **options):
    return b"".join(lines(columns, **options)).decode()


def awkward_reals():
    random = np.random.default_rng(1)
    exact = np.array([float(f"1e{p}") for p in range(-323, 309)])
    exact = np.concatenate([exact, np.ldexp(1.0, np.arange(-1074, 1024))])
    any_bits = random.integers(0, 2**64, 60_000, np.uint64).view(np.float64)
    usual = random.normal(size=60_000) * 10.0 ** random.integers(-7, 19, 60_000)
    near = [np.nextafter(exact, 0), exact, np.nextafter(exact, np.inf)]
    ends = [0.0, -0.0, np.finfo(float).max]
    return np.concatenate([*near, any_bits[np.isfinite(any_bits)], usual, ends])


def test_reals_read_back_bit_for_bit():
    values = awkward_reals()
    back = np.array([float(word) for word in printed(values).split()])
    assert np.array_equal(back.view(np.uint64), values.view(np.uint64))


def test_usual_reals_are_written_as_python_does():
    random = np.random.default_rng(2)
    values = random.uniform(1, 10, 5000) * 10.0 ** random.integers(-4, 7, 5000)
    values = np.concatenate([values, -values.round(3), [100.0, 1e15, np.nan, np.inf, -np.inf]])
    assert printed(values).split() == [repr(value) for value in values.tolist()]
    assert printed(np.array([1e-5, -2.5e16, 1e-300])) == "1.0e-05\n-2.5e+16\n1.0e-300\n"


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int32, np.int64, np.uint64])
def test_integers(dtype):
    limits = np.iinfo(dtype)
    tried = [sign * (10**p + d) for p in range(20) for d in (-1, 0, 1) for sign in (1, -1)]
    values = [v for v in (limits.min, limits.max, *tried) if limits.min <= v <= limits.max]
    assert printed(np.array(values, dtype)).split() == [str(value) for value in values]
    assert [printed(np.array([v], dtype)) for v in values] == [f"{v}\n" for v in values]


def test_columns_of_every_kind():
    points = joined([np.array([[0.0, 1.5], [-2.0, 3.0]], np.float32)], b",")
    names = joined([b"N", np.array([7, 1000])], b"")
    text = printed(b"SEG", names, points[[[0, 1], [1, 0]]], np.zeros((2, 0), int), end=b";\n")
    assert text == "SEG N7 0.0,1.5 -2.0,3.0;\nSEG N1000 -2.0,3.0 0.0,1.5;\n"
    assert printed(b"SEG", np.zeros((0, 3))) == ""
    assert words(np.zeros((0, 3))).shape == (0, 3)


def test_pieces_are_bounded_whole_lines_whatever_the_split():
    values = awkward_reals()[:120_000].reshape(-1, 3)
    pieces = list(lines([values]))
    assert len(pieces) > 1
    assert all(piece.endswith(b"\n") and len(piece) < 1.2e6 for piece in pieces)
    assert b"".join(pieces).decode() == printed(values[:777]) + printed(values[777:])
