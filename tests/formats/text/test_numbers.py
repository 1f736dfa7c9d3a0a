"""Words as numbers and names, against Python's own conversions."""

import random
import re

import numpy as np
import pytest

from parmesh.errors import InputError
from parmesh.formats.text import numbers
from parmesh.formats.text.numbers import Tokens, integer, real
from parmesh.formats.text.stream import Block


@pytest.fixture(params=["in lanes", "cast"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(numbers, "_FEW", 1 if request.param == "in lanes" else 10**9)


def tokens(words, separator=" "):
    return Tokens(Block("f", separator.join(words).encode() + b"\n", 5))


def assert_same_bits(words):
    expected = np.array([float(word.lower().replace("d", "e")) for word in words])
    np.testing.assert_array_equal(tokens(words).reals().view(np.int64), expected.view(np.int64))


def test_integers_of_every_length():
    pick = random.Random(0)
    values = [pick.randrange(-(10**size), 10**size) for size in range(19) for _ in range(600)]
    values += [2**63 - 1, -(2**63), 0]
    assert tokens(map(str, values)).integers().tolist() == values
    assert tokens(["+7", "-0", "0" * 30 + "12"]).integers().tolist() == [7, 0, 12]


@pytest.mark.parametrize("word", ["1.0", "-", "1-2", "12345678x", str(2**63), "1_0", "é", "1e3"])
def test_what_is_no_integer_is_refused_with_its_line(word):
    assert integer(word.encode()) is None
    with pytest.raises(InputError, match=f"f: line 6: '{re.escape(word)}' is not a whole number"):
        tokens(["1", word, "3"], "\n").integers()


@pytest.mark.parametrize("form", ["%r", "%.16g", "%.16E", "%.14E", "%.6f", "%.20e", "%.22f"])
def test_reals_are_correctly_rounded(either_way, form):
    rng = np.random.default_rng(0)
    powers = rng.integers(-320, 308, 3000) if "f" not in form else rng.integers(-9, 12, 3000)
    values = np.concatenate([rng.normal(size=9000), rng.random(3000) * 10.0**powers, [0, -0.0]])
    assert_same_bits([form % value for value in values.tolist()])


def test_ties_and_their_neighbours(either_way):
    ties = [2**53 + odd for odd in range(1, 200, 2)]
    words = [f"{digits[0]}.{digits[1:]}D15" for digits in map(str, ties)]
    words += [f"9.{str(100 * tie + step)[1:]}e15" for tie in ties for step in (-1, 1)]
    assert_same_bits([*words, "1e23", "8.41e21", "2.2250738585072011e-308", "4.9e-324", "1e400"])


def test_fortran_reals(either_way):
    words = ["1", "1.", "+.1E1", "10.D-1", "1.d0", "1.0-100", "-2.5+101", "1.Q0"]
    assert tokens(words).reals().tolist() == [1, 1, 1, 1, 1, 1e-100, -2.5e101, 1]


def test_lanes_are_sure_of_usual_words_and_of_no_wrong_one():
    pick = random.Random(0)
    words = [
        "".join(pick.choices("0011234567899..eEdD+-$A", k=pick.randint(1, 10)))
        for _ in range(40_000)
    ]
    found = tokens([*words, "-1.2345678901234567E+01", "0.0001234567890123456", "12"])
    values, doubtful = found._usual_reals(found.starts, found.ends)
    assert not doubtful[-3:].any()
    for row in np.flatnonzero(~doubtful[:-3]):
        assert values[row] == float(words[row].lower().replace("d", "e")), words[row]


@pytest.mark.parametrize("word", [".", "1e", "1.2.3", "e5", "1_0", "0x10", "--1", "1e5.0"])
def test_what_is_no_real_is_refused_with_its_line(either_way, word):
    assert real(word.encode()) is None
    with pytest.raises(InputError, match=f"f: line 6: '{re.escape(word)}' is not a number"):
        tokens(["1", word, "3"], "\n").reals()


def test_names_and_lines():
    found = Tokens(Block("f", b" A\tlonger_than_eight\n\n\xe9 \xc3\xa9\n", 5))
    assert [name.decode() for name in found.names()] == ["A", "longer_than_eight", "é", "é"]
    assert found.lines.tolist() == [5, 5, 7, 7]
    assert found.per_line().tolist() == [2, 0, 2]
    with pytest.raises(InputError, match="too long"):
        tokens(["x" * 129]).names()
    with pytest.raises(InputError, match="line 6: the text holds a NUL"):
        tokens(["a", "b\0"], "\n")
