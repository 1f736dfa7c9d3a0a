"""LIRE_MAILLAGE: code_aster's keywords as the options of `parmesh.read`."""

import os
import warnings
from contextlib import suppress
from typing import Any

from parmesh.api.options import OPTIONS, Options
from parmesh.api.read import read
from parmesh.api.stages import give_alarms
from parmesh.aster.keywords import (
    Keyword,
    checked,
    factor,
    factors,
    level,
    text,
    text_or_blank,
    word,
    yes_or_no,
)
from parmesh.aster.points import with_point_groups
from parmesh.aster.units import path_of, unit
from parmesh.checks.report import print_report
from parmesh.errors import InputError, MeshAlarm, OptionError
from parmesh.formats.detect import detect
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.communicator import Communicator

# The formats of the manuals; `parmesh.read` has others too.
_FORMATS = ("MED", "ASTER", "GMSH", "IDEAS", "GIBI")
_RENOMME = {"NOM_MED": Keyword(text, required=True), "NOM": Keyword(text, required=True)}
_VERI_MAIL = {
    "VERIF": Keyword(yes_or_no, Options.check),
    "APLAT": Keyword(OPTIONS["flatness"].check, Options.flatness),
}
_ABSC_CURV = {"TOUT": Keyword(yes_or_no, Options.abscissa)}
_SYNTAX = {
    "UNITE": Keyword(unit, 20),
    "FORMAT": Keyword(word(*_FORMATS), "MED"),
    "NOM_MED": Keyword(text_or_blank),
    "INFO_MED": Keyword(lambda name, value: max(level(3, 0)(name, value), 1), 1),
    "RENOMME": Keyword(factors(_RENOMME), ()),
    "VERI_MAIL": Keyword(factor(_VERI_MAIL), checked("", {}, _VERI_MAIL)),
    "ABSC_CURV": Keyword(factor(_ABSC_CURV), checked("", {}, _ABSC_CURV)),
    "PARTITIONNEUR": Keyword(word("SANS", "PTSCOTCH"), Options.partitioner.upper()),
    "CREA_GROUP_COUL": Keyword(yes_or_no, Options.color_groups),
    "INFO": Keyword(level(2, 0), 1),
}
# Keywords that have a meaning for one format only.
_FORMAT_OF = {"NOM_MED": "MED", "INFO_MED": "MED", "CREA_GROUP_COUL": "IDEAS"}


def LIRE_MAILLAGE(**keywords: Any) -> Mesh:
    """Read a mesh and print its report. Collective over `MPI.COMM_WORLD`.

    Keywords:
        UNITE: the unit of the file, 20 by default: `fort.20`, unless DEFI_FICHIER has bound it.
        FORMAT: 'MED' (default), 'ASTER', 'GMSH', 'IDEAS' or 'GIBI'. With 'GMSH', groups that have
            no name are called `GM<n>`, and physical points are groups of nodes too.
        NOM_MED: the mesh to read from a MED file; by default the first.
        INFO_MED: 0 or 1 (default); 2 prints a MED file's families, 3 all that is read.
        RENOMME: `_F(NOM_MED=old, NOM=new)`, or several, to rename groups.
        VERI_MAIL: `_F(VERIF='OUI', APLAT=1e-3)`, the checks of the mesh.
        ABSC_CURV: `_F(TOUT='OUI')` works out `mesh.abscissa`.
        PARTITIONNEUR: 'SANS' (default) or 'PTSCOTCH'.
        CREA_GROUP_COUL: 'OUI' makes a group `COUL_<n>` of each I-DEAS colour.
        INFO: 1 (default) prints the counts and the flat cells, 2 every node, cell and group too;
            0 prints nothing.
    """
    comm = Communicator()
    with comm.sharing_errors("LIRE_MAILLAGE"):
        given = checked("LIRE_MAILLAGE", keywords, _SYNTAX)
        comm.require_same("the keywords of LIRE_MAILLAGE", given)
        chosen, path = _read_options(given), path_of(given["UNITE"])
        comm.on_root(lambda: _require_file(path, given["UNITE"], given["FORMAT"]))
    with warnings.catch_warnings():
        # The alarms are given below, so that they point to the caller's line.
        warnings.simplefilter("ignore", MeshAlarm)
        mesh = read(path, **chosen)
    if given["FORMAT"] == "GMSH":
        with comm.sharing_errors("LIRE_MAILLAGE"):
            mesh = with_point_groups(mesh)
    if given["INFO"] or given["INFO_MED"] > 1:
        print_report(mesh, given["INFO"], given["INFO_MED"], flat=True)
    with comm.sharing_errors("LIRE_MAILLAGE"):
        give_alarms(comm, mesh.alarms)
    return mesh


def _require_file(path: str, number: int, format: str) -> None:
    """Raise if the unit has no file, or a file in another format than FORMAT says.

    These two messages name the keyword to change. `read` reports all other faults.
    """
    if not os.path.lexists(path):
        raise InputError(
            f"{path}: there is no such file for unit {number}; bind the unit to the mesh with "
            f"DEFI_FICHIER(UNITE={number}, FICHIER=...)"
        )
    found = format
    with suppress(InputError):
        found = detect(path, None).upper()
    if found != format and found in _FORMATS:
        raise InputError(
            f"{path}: is not in the format {format!r}{' (the default)' * (format == 'MED')}, but "
            f"looks like {found!r}; give FORMAT={found!r}"
        )


def _read_options(given: dict[str, Any]) -> dict[str, Any]:
    """Translate checked keywords into the options of `read`."""
    for name, format in _FORMAT_OF.items():
        if given[name] != _SYNTAX[name].default and given["FORMAT"] != format:
            raise OptionError(
                f"LIRE_MAILLAGE: {name} goes with FORMAT={format!r} only, "
                f"not with {given['FORMAT']!r}"
            )
    rename: dict[str, str] = {}
    for pair in given["RENOMME"]:
        if rename.setdefault(pair["NOM_MED"], pair["NOM"]) != pair["NOM"]:
            raise OptionError(f"LIRE_MAILLAGE: RENOMME gives {pair['NOM_MED']!r} two new names")
    return {
        "format": given["FORMAT"],
        "name": given["NOM_MED"],
        "rename": rename,
        "check": given["VERI_MAIL"]["VERIF"],
        "flatness": given["VERI_MAIL"]["APLAT"],
        "abscissa": given["ABSC_CURV"]["TOUT"],
        "partitioner": given["PARTITIONNEUR"],
        "unnamed_groups": given["FORMAT"] == "GMSH",
        "color_groups": given["CREA_GROUP_COUL"],
    }
