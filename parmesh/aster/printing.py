"""IMPR_RESU in the Gmsh format: code_aster's keywords as the options of `parmesh.write_post`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from parmesh.api.post_options import POST_OPTIONS, make_selection
from parmesh.api.stages import give_alarms
from parmesh.api.write_post import communicator_of, write_gmsh
from parmesh.aster import units
from parmesh.aster.keywords import (
    Check,
    Keyword,
    checked,
    factors,
    integer,
    level,
    real,
    several,
    text,
    text_or_blank,
    unused,
    word,
    yes_or_no,
)
from parmesh.errors import OptionError
from parmesh.fields.field import Field, Result
from parmesh.fields.selection import Selection
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.communicator import Communicator

_NAME = "IMPR_RESU"
_VERSION = POST_OPTIONS["version"]


def _concept(kind: type) -> Keyword:
    """Make a keyword that takes an object of this class, which code_aster calls a concept."""

    def check(name: str, value: Any) -> Any:
        if not isinstance(value, kind):
            raise OptionError(
                f"{name} cannot be a {type(value).__name__}; give a parmesh.{kind.__name__}"
            )
        return value

    return Keyword(check)


def _translated(**words: str) -> Check:
    """Make a check that accepts code_aster's words, and returns parmesh's word for each."""
    return lambda name, value: words[word(*words)(name, value)]


def _angle(name: str, value: Any) -> float:
    """Accept an angle as a number, as command files give it, or as text, as the manual has it."""
    with suppress(ValueError):
        value = float(value) if isinstance(value, str) else value
    return real(name, value)


def _cell_name_or_number(name: str, value: Any) -> str | int:
    return text(name, value) if isinstance(value, str) else integer(name, value)


def _node_components(name: str, value: Any) -> list[str]:
    """Accept ("N1", "DX", "N2", "DY") or ("N1 DX", "N2 DY"), and return the second form."""
    given: list[str] = several(text)(name, value)
    if len(given) % 2 or any(len(each.split()) > 1 for each in given):
        return given
    return [" ".join(pair) for pair in zip(given[::2], given[1::2], strict=True)]


_PART = _translated(REEL="real", IMAG="imaginary")
_KIND = _translated(
    SCALAIRE="scalar",
    VECT_2D="vector_2d",
    VECT_3D="vector_3d",
    TENS_2D="tensor_2d",
    TENS_3D="tensor_3d",
)
# Each keyword's option of `write_post`, and its check.
_STEPS: dict[str, tuple[str, Check]] = {
    "NUME_ORDRE": ("orders", several(integer)),
    "LIST_ORDRE": ("orders", several(integer)),
    "NUME_MODE": ("modes", several(integer)),
    "NOEUD_CMP": ("node_components", _node_components),
    "NOM_CAS": ("cases", several(text)),
    "ANGLE": ("angles", several(_angle)),
    "FREQ": ("frequencies", several(real)),
    "LIST_FREQ": ("frequencies", several(real)),
    "INST": ("times", several(real)),
    "LIST_INST": ("times", several(real)),
}
_OPTIONS: dict[str, tuple[str, Check]] = {
    "NOM_CHAM": ("fields", several(text)),
    **_STEPS,
    "PRECISION": ("precision", real),
    "CRITERE": ("criterion", _translated(RELATIF="relative", ABSOLU="absolute")),
    "MAILLE": ("cells", several(_cell_name_or_number)),
    "GROUP_MA": ("groups", several(text)),
    "TYPE_CHAM": ("kind", _KIND),
    "NOM_CMP": ("components", several(text)),
    "PARTIE": ("part", _PART),
}
_CONCEPTS = {"MAILLAGE": _concept(Mesh), "CHAM_GD": _concept(Field), "RESULTAT": _concept(Result)}
_RESU = {
    **_CONCEPTS,
    "CARA_ELEM": Keyword(unused),
    "SOUS_TITRE": Keyword(text_or_blank),
    "TOUT_CHAM": Keyword(yes_or_no),
    "TOUT_ORDRE": Keyword(word("OUI")),
    **{name: Keyword(check) for name, (_, check) in _OPTIONS.items()},
}
_SYNTAX = {
    "MODELE": Keyword(unused),
    "PROC0": Keyword(yes_or_no),
    "INFO": Keyword(level(2)),
    "UNITE": Keyword(units.unit, 37),
    "FORMAT": Keyword(word("GMSH"), required=True),
    "RESU": Keyword(factors(_RESU), required=True),
    "PARTIE": Keyword(_PART),
    "VERSION": Keyword(_VERSION.check, str(_VERSION.default)),
}
_EXCLUSIVE = (
    tuple(_CONCEPTS),
    ("TOUT_CHAM", "NOM_CHAM"),
    ("TOUT_ORDRE", *_STEPS),
    ("MAILLE", "GROUP_MA"),
)
_RESULT_ONLY = ("TOUT_CHAM", "NOM_CHAM", "TOUT_ORDRE", *_STEPS, "PRECISION", "CRITERE")


def IMPR_RESU(**keywords: Any) -> None:
    """Write a mesh or fields for Gmsh. Collective over the mesh's communicator.

    The first call on a unit replaces its file. Later ones add views to it, until DEFI_FICHIER
    frees the unit or binds it anew.

    Keywords:
        FORMAT: 'GMSH'.
        UNITE: the unit of the file, 37 by default: `fort.37`, unless DEFI_FICHIER has bound it.
        VERSION: 1.2 (default) or 1.0.
        PARTIE: 'REEL' or 'IMAG', for complex fields. It may also stand in RESU.
        MODELE, PROC0, INFO, and in RESU CARA_ELEM and SOUS_TITRE: accepted and not used.
        RESU: `_F(...)`, or several, each with one of MAILLAGE, CHAM_GD and RESULTAT. Beside a
            field or a result, MAILLAGE may name its mesh, which adds nothing to the views.
            For a result: TOUT_CHAM or NOM_CHAM; one of TOUT_ORDRE, NUME_ORDRE, LIST_ORDRE,
            NUME_MODE, NOEUD_CMP, NOM_CAS, ANGLE, FREQ, LIST_FREQ, INST and LIST_INST; PRECISION
            and CRITERE. For a result or a field: MAILLE or GROUP_MA; TYPE_CHAM; NOM_CMP.
    """
    comm = _communicator_of_resu(keywords.get("RESU"))
    with comm.sharing_errors(_NAME):
        given = checked(_NAME, keywords, _SYNTAX)
        if not given["RESU"]:
            raise OptionError(f"{_NAME}: RESU cannot be empty; give at least one _F(...)")
        jobs, alarms = [], []
        for operands in given["RESU"]:
            item, selection = _item_and_selection(operands, given["PARTIE"])
            if operands["TOUT_CHAM"] is False and not operands["NOM_CHAM"]:
                alarms.append(f"{_NAME}: TOUT_CHAM='NON' selects no field of result {item.name}")
            else:
                jobs.append(([item], selection))
        unit = given["UNITE"]
        path = units.path_of(unit)
        append = comm.broadcast(units.appends(unit))
        alarms += write_gmsh(comm, path, jobs, given["VERSION"], append)
        units.note_written(unit)
        give_alarms(comm, alarms)


def _communicator_of_resu(resu: Any) -> Communicator:
    """Return the communicator of the meshes, fields and results in RESU, before it is checked."""
    occurrences = resu if isinstance(resu, list | tuple) else [resu]
    values = (v for each in occurrences if isinstance(each, Mapping) for v in each.values())
    return communicator_of(
        item for v in values for item in (v if isinstance(v, list | tuple) else [v])
    )


def _item_and_selection(operands: dict[str, Any], part: str | None) -> tuple[Any, Selection]:
    """Return the mesh, field or result of one occurrence of RESU, and what is selected of it."""
    given = {name: value for name, value in operands.items() if value is not None}
    if "NOM_CHAM" in given and given.get("TOUT_CHAM") is False:
        del given["TOUT_CHAM"]
    for name in ("CHAM_GD", "RESULTAT"):
        if name in given and given.pop("MAILLAGE", given[name].mesh) is not given[name].mesh:
            raise OptionError(f"{_NAME}: MAILLAGE is not the mesh of {name}; leave it out")
    for names in _EXCLUSIVE:
        if len(found := [name for name in names if name in given]) > 1:
            raise OptionError(f"{_NAME}: {' and '.join(found)} exclude each other; keep one")
    concept = next((name for name in _CONCEPTS if name in given), None)
    if concept is None:
        raise OptionError(f"{_NAME}: RESU needs one of the keywords {', '.join(_CONCEPTS)}")
    for name in _RESULT_ONLY:
        if name in given and concept != "RESULTAT":
            raise OptionError(f"{_NAME}: {name} goes with RESULTAT only, not with {concept}")
    chosen = {_OPTIONS[name][0]: value for name, value in given.items() if name in _OPTIONS}
    return given[concept], make_selection(**{"part": part, **chosen})
