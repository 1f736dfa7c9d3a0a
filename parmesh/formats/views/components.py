"""Arranging the components of fields into views. Nothing here is collective."""

from parmesh.errors import OptionError, suggestion
from parmesh.fields.info import FieldInfo
from parmesh.fields.selection import PLACES, Selection, listed
from parmesh.fields.steps import Chosen
from parmesh.formats.views.views import View

_TRANSLATIONS = ("DX", "DY", "DZ")
# code_aster's endings for the names of views.
_VECTOR, _TENSOR = "VECTEUR", "TENSEUR"
# For each kind of view, the endings of its components, in the order in which they are given.
_ENDINGS = {"vector_3d": ("X", "Y", "Z"), "tensor_3d": ("XX", "YY", "ZZ", "XY", "XZ", "YZ")}
_ENDINGS["tensor_2d"] = _ENDINGS["tensor_3d"][:4]


def _out_of_plane(selection: Selection) -> set[str]:
    """The components of a vector or tensor, such as DZ, that are zero if a field lacks them."""
    endings, wanted = _ENDINGS.get(selection.kind or "", ()), selection.components or ()
    return {
        name
        for name, ending in zip(wanted, endings, strict=False)
        if "Z" in ending and name == wanted[0].removesuffix(endings[0]) + ending
    }


def with_components(chosen: Chosen, selection: Selection) -> Chosen:
    """The fields that have some of the selected components. One that was named must."""
    if selection.components is None:
        return chosen
    optional = _out_of_plane(selection)
    wanted = [name for name in selection.components if name not in optional]
    present = [name for _, info in chosen for name in info.components]
    if missing := [name for name in wanted if name not in present]:
        raise OptionError(
            f"no selected field has the component {listed(missing)}"
            f"{suggestion(missing[0], present)}; they have: {listed(present)}"
        )
    kept = []
    for result, info in chosen:
        lacking = [name for name in wanted if name not in info.components]
        has_some = len(lacking) < len(wanted)
        # A field at Gauss points that nobody asked for by name never stops the others.
        if (
            lacking
            and selection.kind in PLACES
            and info.location == "gauss"
            and not selection.fields
        ):
            continue
        if (lacking and selection.kind in PLACES) if has_some else selection.fields:
            raise OptionError(
                f"field {info.name} has no component {listed(lacking)}; "
                f"it has: {listed(info.components)}"
            )
        if has_some:
            kept.append((result, info))
    if not kept:
        raise OptionError(f"no selected field has all of the components {listed(wanted)}")
    return kept


def views_of(name: str, info: FieldInfo, selection: Selection) -> tuple[View, ...]:
    """The views of a field, whose names start with `name`."""
    if info.is_complex and selection.part is None:
        raise OptionError(
            f"field {info.name} is complex, and Gmsh shows reals only; choose its real or "
            "imaginary `part` (--part, PARTIE)"
        )
    wanted = selection.components or info.components
    if selection.kind in PLACES:
        held = [each if each in info.components else None for each in wanted]
        places = tuple(None if at < 0 else held[at] for at in PLACES[selection.kind])
        return (View(f"{name}_{_VECTOR if len(places) == 3 else _TENSOR}", places),)
    scalars = [each for each in dict.fromkeys(wanted) if each in info.components]
    views = []
    if info.location == "nodes" and not (selection.kind or selection.components):
        places = tuple(each if each in scalars else None for each in _TRANSLATIONS)
        if any(places):
            views.append(View(f"{name}_{_VECTOR}", places))
            scalars = [each for each in scalars if each not in places]
    return (*views, *(View(f"{name}_{each}", (each,)) for each in scalars))
