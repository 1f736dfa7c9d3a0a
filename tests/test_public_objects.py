"""What `dir()` and `repr` show of the public objects, and the options of `read` in the docs."""

import inspect
import re
from ast import literal_eval
from collections.abc import Mapping

import pytest

import parmesh
from parmesh.api.options import OPTIONS
from support.running import ROOT

# Each object, as a user reaches it, and what its repr must tell.
OBJECTS = {
    "parmesh": ["parmesh"],
    "parmesh.aster": ["parmesh.aster"],
    "mesh": ["Mesh", "'plate'", "5 nodes", "2 cells"],
    "mesh.nodes": ["Nodes", "5 of 5"],
    "mesh.cells": ["Cells", "2 of 2"],
    "mesh.cells.groups": ["Groups", "ROOF", "WALL"],
    "mesh.nodes.halo": ["Halo", "0 neighbours"],
    "mesh.partition": ["Partition", "parts=1", "imbalance=1.0"],
    "mesh.checks": ["Checks", "orphan_nodes=0", "flat_cells=0"],
    "field": ["Field", "'DEPL'", "nodes", "DX, DY"],
    "result": ["Result", "'RESU'", "DEPL"],
}
PLATE = """\
COOR_2D
N1 0 0
N2 1 0
N3 1 1
N4 0 1
N5 0.5 2
FINSF
QUAD4
M1 N1 N2 N3 N4
FINSF
TRIA3
M2 N4 N3 N5
FINSF
GROUP_MA NOM=WALL
M1
FINSF
GROUP_MA NOM=ROOF
M2
FINSF
FIN
"""


@pytest.fixture
def scope(tmp_path):
    (tmp_path / "plate.mail").write_text(PLATE)
    mesh = parmesh.read(tmp_path / "plate.mail", partitioner="ptscotch")
    field, result = parmesh.Field(mesh, "DEPL", mesh.nodes.coords), parmesh.Result(mesh, "RESU")
    result.add(field, time=1.0)
    return {"parmesh": parmesh, "mesh": mesh, "field": field, "result": result}


@pytest.fixture(scope="module")
def documented_names():
    """The names that start a piece of code in the docs, or that follow a dot in one."""
    text = "".join(page.read_text("utf-8") for page in sorted(ROOT.glob("docs/*.md")))
    code = re.findall(r"```python\n.*?```|`[^`\n]+`", text, re.DOTALL)
    return {name for piece in code for name in re.findall(r"(?:^`|\.)(\w+)", piece)}


@pytest.mark.parametrize("path", OBJECTS)
def test_dir_shows_only_documented_names(scope, documented_names, path):
    thing = eval(path, scope)
    shown = {name for name in dir(thing) if not name.startswith("_")}
    inherited = set(dir(Mapping)) if isinstance(thing, Mapping) else set()
    assert shown
    assert shown - inherited - documented_names == set()
    assert [name for name in shown if not hasattr(thing, name)] == []


@pytest.mark.parametrize("path", OBJECTS)
def test_repr_tells_what_an_object_holds(scope, path):
    text = repr(eval(path, scope))
    assert [fact for fact in OBJECTS[path] if fact not in text] == []
    assert "array(" not in text
    assert " at 0x" not in text


def test_the_signature_of_read_has_the_defaults_of_the_options():
    parameters = dict(inspect.signature(parmesh.read).parameters)
    del parameters["path"], parameters["comm"]
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    assert defaults == {name: option.default for name, option in OPTIONS.items()}


def test_the_help_of_read_explains_every_option():
    assert [name for name in OPTIONS if f" {name}: " not in parmesh.read.__doc__] == []


def test_the_docs_list_every_option_of_read_with_its_default():
    section = (ROOT / "docs" / "api.md").read_text("utf-8").split("\n## read\n")[1]
    rows = re.findall(r"^\| (`.*?) \| (.*?) \|", section.split("\n## ")[0], re.MULTILINE)
    listed = {name: default for names, default in rows for name in re.findall(r"`(\w+)`", names)}
    assert listed.keys() == {*OPTIONS, "comm"}
    for name, option in OPTIONS.items():
        # A default of None is explained in words.
        if option.default is not None:
            values = [literal_eval(code) for code in re.findall(r"`(.*?)`", listed[name])]
            assert option.default in values, name
