"""The table of formats agrees with the modules that it names, and with docs/formats.md."""

import re

import pytest

from parmesh.formats.table import FORMATS, READABLE, WRITABLE
from support.running import ROOT


def documented_rows():
    """The first table of the page, as a dict of columns for each format."""
    page = (ROOT / "docs" / "formats.md").read_text("utf-8")
    lines = re.search(r"(?:^\|.*\n)+", page, re.MULTILINE)[0].splitlines()
    head, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {row[0].strip('`"'): dict(zip(head, row, strict=True)) for row in rows}


def contents(mesh, fields):
    return ("mesh, fields" if fields else "mesh") if mesh else "nothing"


def test_the_docs_list_every_format():
    assert documented_rows().keys() == {*READABLE, *WRITABLE}


@pytest.mark.parametrize("name", sorted({*READABLE, *WRITABLE}))
def test_the_docs_say_what_a_format_reads_writes_and_carries(name):
    row, documented = FORMATS[name], documented_rows()[name]
    assert tuple(re.findall(r"`(.*?)`", documented["Endings"])) == row.endings
    assert documented["Reads"] == contents(row.reader, row.field_reader)
    assert documented["Writes"] == contents(row.writer, row.holds_fields)
    assert documented["Carries MED's data"] == ("yes" if row.holds_med_data else "no")


@pytest.mark.parametrize(
    "name", [name for name, row in FORMATS.items() if row.reader or row.writer]
)
def test_the_modules_of_a_row_have_their_functions(name):
    row = FORMATS[name]
    writing = "write_mesh" if row.writes_mesh else "write_slab"
    named = (row.reader, "read_slab"), (row.field_reader, "open_fields"), (row.writer, writing)
    for module, function in named:
        if module:
            assert callable(getattr(row.load(module), function))


def test_no_ending_belongs_to_two_formats():
    endings = [ending for row in FORMATS.values() for ending in row.endings]
    assert len(endings) == len(set(endings))
