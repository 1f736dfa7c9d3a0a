"""The header of a dataset of results: what the values are, and of which step. Not collective."""

import re
from dataclasses import dataclass, replace
from math import hypot, isfinite, tau
from typing import Any

from parmesh.fields.info import Step
from parmesh.formats.text.fortran import integer_fields, real_fields
from parmesh.formats.text.stream import Block, Stream, decode
from parmesh.formats.text_fields.catalogue import (
    MEND_RESULTS,
    MOST_COMPONENTS,
    NoValuesError,
    default_components,
    printable,
)

# Where the values lie: by the number of the dataset, or in dataset 2414 by a code of its header.
_LOCATIONS = {55: "nodes", 56: "cells", 57: "cell_nodes"}
_LOCATION_CODES = {1: "nodes", 2: "cells", 3: "cell_nodes", 5: "points"}
DATASETS = (*_LOCATIONS, 2414)
REAL_WIDTH, INTEGER_WIDTH = 13, 10

# code_aster puts remarks after its numbers.
_REMARK = re.compile(rb"%.*")
# Simcenter says with a keyword what a line of text names.
_KEYWORD, _RESULT_KEYWORD = re.compile(r"^[A-Z]+_NAME_KEY "), "RESULT_NAME_KEY "

# The types of analysis.
_MODES, _TRANSIENT, _HARMONIC, _BUCKLING, _NONLINEAR = 2, 4, 5, 6, 9
_COMPLEX_MODES = (3, 7)
_REAL_TYPES, _COMPLEX_TYPES = (1, 2, 4), (5, 6)

# The quantities that all the datasets number alike, then those of dataset 2414 alone.
_QUANTITIES = {
    2: "Stress", 3: "Strain", 4: "Element force", 5: "Temperature", 6: "Heat flux",
    7: "Strain energy", 8: "Displacement", 9: "Reaction force", 10: "Kinetic energy",
    11: "Velocity", 12: "Acceleration", 14: "Kinetic energy density",
}  # fmt: skip
_LATER_QUANTITIES = {
    13: "Strain energy density", 15: "Pressure", 16: "Heat gradient", 18: "Pressure coefficient",
    19: "Ply stress", 20: "Ply strain", 23: "Reaction heat flow", 27: "Stress resultant",
    28: "Length", 29: "Area", 30: "Volume", 31: "Mass", 32: "Constraint force",
    34: "Plastic strain", 35: "Creep strain", 39: "Temperature gradient", 42: "Mass flow",
    43: "Mass flux", 44: "Heat flow", 46: "Heat load", 301: "Sound pressure", 302: "Sound power",
    303: "Sound intensity", 304: "Sound energy", 305: "Sound energy density",
}  # fmt: skip
# By the data characteristic: two vectors, a symmetric and a general tensor, a shell's resultants.
_COMPONENTS = {
    2: "DX DY DZ",
    3: "DX DY DZ DRX DRY DRZ",
    4: "XX XY YY XZ YZ ZZ",
    5: "XX YX ZX XY YY ZY XZ YZ ZZ",
    6: "FX FY FXY MX MY MXY VX VY",
}


@dataclass(frozen=True)
class Analysis:
    """What a header says."""

    # As `Field` has it, or "points".
    location: str
    # Any of these may be empty. The remark is the second line of identification.
    title: str
    remark: str
    quantity: str
    # The codes for the type of analysis, the quantity and the data characteristic.
    codes: tuple[int, int, int]
    is_complex: bool
    # The count of values at a node, or in one layer of an element.
    width: int
    step: Step

    def components(self, name: str, width: int) -> tuple[str, ...]:
        """Names for `width` components. Those of a shell's second layer end in _2, and so on."""
        layers, rest = divmod(width, self.width)
        first = tuple(_COMPONENTS.get(self.codes[2], "").split())
        if len(first) != self.width:
            first = default_components(name, self.width)
        if rest or (layers > 1 and self.width == 1):
            return tuple(f"X{number}" for number in range(1, width + 1))
        return (*first, *(f"{each}_{layer}" for layer in range(2, layers + 1) for each in first))


def without_remarks(block: Block) -> Block:
    """The block without what follows a percent sign on each line."""
    return replace(block, data=_REMARK.sub(b"", block.data)) if b"%" in block.data else block


class _Header:
    """Reads the records of a header."""

    def __init__(self, stream: Stream, number: int) -> None:
        self._stream, self._number = stream, number

    def _line(self) -> bytes:
        line = self._stream.line()
        if line is None:
            raise self._stream.stops_short(f"dataset {self._number}")
        if line.rstrip() == b"    -1":
            raise NoValuesError
        return line

    def text(self) -> str:
        """A line of text, which is empty if it says NONE."""
        text = printable(" ".join(decode(self._line()).split()))
        return "" if text.upper() == "NONE" else text

    def numbers(self, least: int, real: bool = False) -> list[Any]:
        """The integers or reals of one line, or of as many as it takes to have `least` of them."""
        values: list[Any] = []
        while len(values) < max(least, 1):
            line = self._line() + b"\n"
            block = without_remarks(Block(self._stream.path, line, self._stream.line_number))
            if real:
                values += real_fields(block, REAL_WIDTH).reals().tolist()
            else:
                values += integer_fields(block, INTEGER_WIDTH).integers().tolist()
        return values

    def record(self, size: int, real: bool = False) -> list[Any]:
        """The numbers of one line, with zeros for those of its `size` that are left out."""
        return [*self.numbers(1, real), *[0] * size][:size]

    def definition(self) -> tuple[tuple[int, int, int], bool, int]:
        """The line that says what the values are: their codes, whether complex, and their count."""
        values, fault = self.numbers(1), self._stream.fault
        if len(values) != 6:
            cause = f"this line of the header of dataset {self._number} has {len(values)} numbers"
            raise fault(f"{cause}, not 6", MEND_RESULTS)
        _, analysis, characteristic, quantity, data_type, width = values
        if data_type not in _REAL_TYPES + _COMPLEX_TYPES:
            raise fault(f"the data type is {data_type}, not 1, 2, 4, 5 or 6", MEND_RESULTS)
        if not 1 <= width <= MOST_COMPONENTS:
            raise fault(f"a result cannot have {width} components", MEND_RESULTS)
        return (analysis, quantity, characteristic), data_type in _COMPLEX_TYPES, width


def read_analysis(stream: Stream, number: int) -> Analysis:
    """Read the header of one of `DATASETS`, after the line with its number."""
    return (_read_2414 if number == 2414 else _read_older)(stream, number)


def _read_2414(stream: Stream, number: int) -> Analysis:
    header = _Header(stream, number)
    header.numbers(1)
    title, (code,) = header.text(), header.record(1)
    if code not in _LOCATION_CODES:
        raise stream.fault(f"the location of the values is {code}, not 1, 2, 3 or 5", MEND_RESULTS)
    lines = [header.text() for _ in range(5)]
    codes, is_complex, width = header.definition()
    load_set, mode, time_step, frequency_step = header.record(8)[4:]
    header.numbers(1)
    reals = header.record(6, real=True) + header.record(6, real=True)
    analysis, (time, frequency, eigenvalue) = codes[0], reals[:3]
    if analysis in (_TRANSIENT, _NONLINEAR):
        step = _step(analysis, time_step, [time])
    elif analysis in (_MODES, _HARMONIC):
        step = _step(analysis, mode if analysis == _MODES else frequency_step, [frequency])
    elif analysis in (_BUCKLING, *_COMPLEX_MODES):
        step = _step(analysis, mode, [eigenvalue] if analysis == _BUCKLING else reals[6:])
    else:
        # Some programs number the steps of a static or unknown analysis too.
        step = _step(analysis, time_step or mode or load_set, [time])
    quantity = (_QUANTITIES | _LATER_QUANTITIES).get(codes[1], "")
    if lines[0].startswith(_RESULT_KEYWORD):
        quantity = lines[0].removeprefix(_RESULT_KEYWORD)
    title = _KEYWORD.sub("", title or ("" if quantity else lines[1] or lines[0]))
    return Analysis(
        _LOCATION_CODES[code], title, lines[1], quantity, codes, is_complex, width, step
    )


def _read_older(stream: Stream, number: int) -> Analysis:
    header = _Header(stream, number)
    lines = [header.text() for _ in range(5)]
    codes, is_complex, width = header.definition()
    integer_count, real_count, *integers = header.numbers(2)
    if not (0 <= integer_count <= 10 and 0 <= real_count <= 12):
        cause = f"a header cannot have {integer_count} integers and {real_count} reals"
        raise stream.fault(cause, MEND_RESULTS)
    if integer_count > 6 and len(integers) < integer_count:
        integers += header.numbers(integer_count - len(integers))
    reals = header.numbers(real_count if real_count > 6 else 1, real=True)
    if real_count > len(reals) and b"." in stream.peek(256).partition(b"\n")[0]:
        reals += header.numbers(real_count - len(reals), real=True)
    # The load case comes first, and then the number of the step or mode, if there is one.
    order = [0, *integers[: min(integer_count, 2)]][-1]
    quantity = _QUANTITIES.get(codes[1], "")
    # The lines mostly name the model and the run, but the second is to name an unknown quantity.
    title = "" if quantity else lines[1] or lines[0]
    step = _step(codes[0], order, reals)
    return Analysis(_LOCATIONS[number], title, lines[1], quantity, codes, is_complex, width, step)


def _step(analysis: int, order: int, reals: list[float]) -> Step:
    """The step that has this number, given the reals that its type of analysis starts with."""
    value = hypot(*reals[:2]) / tau if analysis in _COMPLEX_MODES else reals[0]
    known = float(value) if isfinite(value) else None
    if analysis in (_MODES, *_COMPLEX_MODES):
        return Step(order, frequency=known, mode=order)
    if analysis == _HARMONIC:
        return Step(order, frequency=known)
    if analysis == _BUCKLING:
        # The load factor stands for the time, as it does in a quasi-static analysis.
        return Step(order, time=known, mode=order)
    return Step(order, time=known if known or analysis in (_TRANSIENT, _NONLINEAR) else None)
