"""What a MED file holds of one mesh, and what of that is not carried. Not collective."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from h5py import h5g

from parmesh.errors import InputError
from parmesh.formats.med import tables
from parmesh.formats.med.entities import SIDES, Stack, read_entities, space_of
from parmesh.formats.med.equivalences import StoredEquivalence, list_equivalences
from parmesh.formats.med.families import FileFamily, read_families
from parmesh.formats.med.grids import POLAR, Grid
from parmesh.formats.med.hdf import Item, decode
from parmesh.formats.med.steps import STEP_NAME, find_mesh, mesh_steps, of_mesh, step_key
from parmesh.formats.med.unread import place, unread, unread_attributes
from parmesh.mesh.frames import CARTESIAN, FRAMES

if TYPE_CHECKING:
    from parmesh.formats.med.structural import StoredMember

# What the parts of a split mesh hold. Whoever reads them as parts takes these off the list.
JOINTS, PART_RECORD = "the joints to other parts (JNT)", "the record of a split (/PARMESH)"

_OLDEST, _FIRST_UNKNOWN = (2, 2), (7, 0)
_BESIDE_STEPS = ("FAS", "JNT", "EQS")
# Fields, with their profiles and Gauss points, have a reader of their own.
_OF_FILE = ("INFOS_GENERALES", "ENS_MAA", "CHA", "PROFILS", "GAUSS", *_BESIDE_STEPS)
_OF_MODELS = (b"STRUCT", b"ENS_SUP_MAA")
_NOT_OF_MESH = {
    b"NUM_DATA": "the scalar parameters (/NUM_DATA)",
    b"INTERP": "the interpolation functions (/INTERP)",
    b"LIENS": "the links to meshes in other files (/LIENS)",
    b"PARMESH": PART_RECORD,
}
# UNV says who wrote the mesh and when; the others that are not read only concern its steps.
_OF_MESH = (
    "DES", "DIM", "ESP", "GTY", "NOM", "NXI", "NXT", "REP", "SRT", "TYP", "UNI", "UNT", "UNV",
)  # fmt: skip
_OF_STEP = ("CGT", "NDT", "NOR", "NXI", "NXT", "PDT", "PVI", "PVT")


@dataclass
class Layout:
    """One mesh of a file."""

    version: str
    name: str
    title: str
    comment: str
    nodes: Stack
    cells: dict[str, Stack]
    grid: Grid | None
    # The name and the unit of each axis.
    axes: tuple[tuple[str, str], ...]
    frame: str
    families: list[FileFamily]
    equivalences: list[StoredEquivalence]
    alarms: list[str] = field(default_factory=list)
    not_carried: list[str] = field(default_factory=list)
    structural: "list[StoredMember]" = field(default_factory=list)

    def leave_out_structural(self) -> None:
        """Name the structural elements among what is not carried, and forget them."""
        if self.structural:
            from parmesh.mesh.structural import Structural

            members = tuple(each.member for each in self.structural)
            self.not_carried.append(f"{Structural(members).phrase()} within a part")
            self.structural = []


def read_layout(top: Item, name: str | None) -> Layout:
    """Describe the mesh called `name`, or the first."""
    version = _version(top)
    stored_name, mesh = find_mesh(top, name)
    steps = mesh_steps(mesh)
    if not steps:
        raise mesh.fault("the mesh has no nodes; export it again")
    step, structural = steps[0], []
    if step.get("STR") or any(top.get(name) for name in _OF_MODELS):
        from parmesh.formats.med.structural import list_structural

        structural = list_structural(top, step)
    claimed = {each.member.path for each in structural}
    lost = _unread_in_file(top) + _unclaimed(top, claimed) + _unread_in_mesh(mesh, step)
    entities = read_entities(mesh, step, lost)
    # MED 2 has the axes and the frame with the coordinates.
    coords = step["NOE"].get("COO") or step["NOE"].get("IN1") or mesh
    layout = Layout(
        version,
        decode(stored_name),
        mesh.text("DES"),
        top.text(tables.FILE_COMMENT) or top["ENS_MAA"].text(tables.FILE_COMMENT),
        entities.nodes,
        entities.cells,
        entities.grid,
        _axes(mesh if mesh.raw_text("NOM") else coords, space_of(mesh)),
        _frame(mesh, coords),
        read_families(of_mesh(top, stored_name, "FAS"), lost),
        list_equivalences(of_mesh(top, stored_name, "EQS"), entities.rows(), lost),
        entities.alarms,
        structural=structural,
    )
    if (joints := of_mesh(top, stored_name, "JNT")) and not _is_empty(joints):
        lost.append(JOINTS)
    layout.not_carried = list(dict.fromkeys(lost))
    if len(steps) > 1:
        layout.alarms.append(
            f"the mesh changes over {len(steps)} time steps; only the first is read"
        )
    if layout.frame != CARTESIAN and not (layout.grid and layout.grid.ticks):
        layout.alarms.append(
            "the coordinates are cylindrical or spherical; they are read as stored, not converted"
        )
    return layout


def _is_empty(item: Item) -> bool:
    return isinstance(item.id, h5g.GroupID) and not len(item.id)


def _unread_in_file(top: Item) -> list[str]:
    found = unread_attributes(top, [tables.FILE_COMMENT])
    for name in top.names():
        if decode(name) in _OF_FILE:
            known = ("MAJ", "MIN", "REL", tables.FILE_COMMENT)
            check = unread if name == b"INFOS_GENERALES" else unread_attributes
            found += check(top[name], known) if name not in (b"CHA", b"PROFILS", b"GAUSS") else []
        elif name in _NOT_OF_MESH:
            found += [_NOT_OF_MESH[name]] * (not _is_empty(top[name]))
        elif name not in _OF_MODELS:
            found.append(place(top, name))
    return found


def _unclaimed(top: Item, claimed: set[tuple[bytes, ...]]) -> list[str]:
    """What belongs to meshes or to fields that the file does not hold, but for some paths."""
    meshes, fields = {decode(name) for name in top["ENS_MAA"].names()}, top.get("CHA")
    owners = dict.fromkeys(_BESIDE_STEPS, meshes)
    if fields is None or _is_empty(fields):
        owners |= {"PROFILS": set(), "GAUSS": set()}
    groups = ((top.get(folder), names) for folder, names in owners.items())
    return [
        place(group, name)
        for group, names in groups
        if group and isinstance(group.id, h5g.GroupID)
        for name in group.names()
        if decode(name) not in names and (group.path[1:], name) not in claimed
    ]


def _unread_in_mesh(mesh: Item, step: Item) -> list[str]:
    entities = ("NOE", "STR", *SIDES)
    if step is mesh:
        return unread(mesh, _OF_MESH, (*entities, *_BESIDE_STEPS))
    steps = [decode(name) for name in mesh.names() if STEP_NAME.fullmatch(name)]
    found = unread(mesh, _OF_MESH, (*steps, *_BESIDE_STEPS)) + unread(step, _OF_STEP, entities)
    if (key := step_key(step)) != (-1, -1):
        found.append(f"the mesh's own time step {key}")
    return found


def _frame(mesh: Item, coords: Item) -> str:
    codes = mesh.integer("REP", 0), coords.integer("REP", 0), int(mesh.integer("GTY", 0) == POLAR)
    return next((FRAMES[code] for code in codes if 0 < code < len(FRAMES)), CARTESIAN)


def _axes(item: Item, dimension: int) -> tuple[tuple[str, str], ...]:
    def words(raw: bytes) -> list[str]:
        width = tables.SHORT_NAME
        return [decode(raw[at * width :][:width]) for at in range(dimension)]

    return tuple(zip(words(item.raw_text("NOM")), words(item.raw_text("UNI")), strict=True))


def _version(top: Item) -> str:
    general = top.get("INFOS_GENERALES")
    if general is None:
        return "of unknown version"
    major, minor, release = (general.integer(key, 0) for key in ("MAJ", "MIN", "REL"))
    if not _OLDEST <= (major, minor) < _FIRST_UNKNOWN:
        raise InputError(
            f"{top.source}: MED {major}.{minor} is not supported; export a version from 2.2 to 6.x"
        )
    return f"{major}.{minor}.{release}"
