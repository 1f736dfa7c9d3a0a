"""`write_post`: select fields, arrange them into views, and write them for Gmsh or ParaView."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from parmesh.api.options import documented
from parmesh.api.post_options import POST_OPTIONS, checked_option, make_selection
from parmesh.api.stages import give_alarms
from parmesh.errors import OptionError, OutputError
from parmesh.errors.arguments import PathLike, path_text
from parmesh.fields.cells import choose_cells
from parmesh.fields.field import Field, Result
from parmesh.fields.rounding import as_reals
from parmesh.fields.selection import Selection
from parmesh.fields.steps import choose_fields, choose_steps, full_name
from parmesh.formats.losses import require_cell_types
from parmesh.formats.table import FORMATS
from parmesh.formats.views.components import views_of, with_components
from parmesh.formats.views.tilings import cut_slab
from parmesh.formats.views.views import Series
from parmesh.formats.views.writer import write_views
from parmesh.mesh.frames import CARTESIAN, to_cartesian
from parmesh.mesh.mesh import Mesh, to_slab
from parmesh.parallel.communicator import Communicator

Printable = Result | Field | Mesh
Names = str | Iterable[str] | None
Integers = int | Iterable[int] | None
Reals = float | Iterable[float] | None
# Things to write, each list with what to select from it.
Jobs = Sequence[tuple[Sequence[Printable], Selection]]

MESH_AND_FIELDS = (
    "a mesh (MAILLAGE) and fields (RESULTAT, CHAM_GD) cannot go into one file, since Gmsh could "
    "not read it; views hold their own geometry, so leave out the mesh"
)
_GMSH_ONLY = ("cells", "groups", "components", "kind", "part")
_OTHER_ENDINGS = (
    ".med", ".mmed", ".rmed", ".mail", ".unv", ".vtk", ".vtu", ".pvd", ".xdmf", ".h5", ".hdf",
)  # fmt: skip


@partial(documented, options=POST_OPTIONS)
def write_post(
    path: PathLike,
    data: Printable | Iterable[Result | Field] | Mapping[str, Result | Field],
    *,
    fields: Names = None,
    orders: Integers = None,
    times: Reals = None,
    frequencies: Reals = None,
    modes: Integers = None,
    cases: Names = None,
    angles: Reals = None,
    node_components: Names = None,
    precision: float = POST_OPTIONS["precision"].default,
    criterion: str = POST_OPTIONS["criterion"].default,
    cells: str | int | Iterable[str | int] | None = None,
    groups: Names = None,
    components: Names = None,
    kind: str | None = None,
    part: str | None = None,
    version: float | str = POST_OPTIONS["version"].default,
    append: bool = POST_OPTIONS["append"].default,
) -> None:
    """Write fields as Gmsh views. Collective: every rank passes the same options.

    By default all fields, steps, cells and components are written. An option that takes several
    values also takes one alone. Steps are selected by one option at a time.

    Args:
        path: the file. If it ends in `.vtkhdf` it is for ParaView, and only fields and steps can
            be selected.
        data: a result, a field, or a list or dict of them; or a mesh alone, which is written as a
            Gmsh mesh file, with its cells cut like those of views.
        {options}

    Raises:
        ParmeshError: on every rank, whichever rank found the fault.
    """
    given: Any = data.values() if isinstance(data, Mapping) else data
    several = isinstance(given, Iterable) and not isinstance(given, str)
    items: list[Printable] = list(given) if several else [given]
    comm = communicator_of(items)
    with comm.sharing_errors(str(path)):
        selection = make_selection(
            fields=fields, orders=orders, times=times, frequencies=frequencies, modes=modes,
            cases=cases, angles=angles, node_components=node_components, precision=precision,
            criterion=criterion, cells=cells, groups=groups, components=components, kind=kind,
            part=part,
        )  # fmt: skip
        _check_kinds(items)
        path, version = path_text("path", path), checked_option("version", version)
        check_request(path, selection, version, append)
        if is_vtkhdf(path):
            alarms = _write_vtkhdf(comm, path, items, selection)
        else:
            alarms = write_gmsh(comm, path, [(items, selection)], version, append)
        give_alarms(comm, alarms)


def check_request(path: str, selection: Selection, version: object, append: bool) -> None:
    """Refuse options that do not suit the format which `path` ends in. Not collective."""
    if path.lower().endswith(_OTHER_ENDINGS):
        raise OptionError(
            f"{path}: this ending belongs to another format; name a .pos file for Gmsh or a "
            ".vtkhdf file for ParaView, or use `write` (convert) for MED"
        )
    given = {name: getattr(selection, name) for name in _GMSH_ONLY}
    usual = checked_option("version", POST_OPTIONS["version"].default)
    given |= {"version": checked_option("version", version) != usual, "append": append}
    if is_vtkhdf(path) and (refused := [name for name, value in given.items() if value]):
        raise OptionError(
            f"{path}: only fields and steps can be selected for a VTKHDF file; leave out "
            f"{', '.join(refused)}, or write a .pos file"
        )


def is_vtkhdf(path: str) -> bool:
    """Whether a file is for ParaView. Not collective."""
    return path.lower().endswith(".vtkhdf")


def communicator_of(items: Iterable[object]) -> Communicator:
    """The communicator of the first result, field or mesh; failing that, this rank. Not collective.

    It is found before any check, so that all ranks share a refusal.
    """
    first = next((item for item in items if isinstance(item, Printable)), None)
    return Communicator.serial() if first is None else _mesh_of(first)._comm


def _check_kinds(items: Sequence[object]) -> None:
    for item in items:
        if not isinstance(item, Printable):
            raise OptionError(
                f"a {type(item).__name__} cannot be written; give a Result or a Field"
            )
    if not items:
        raise OptionError("there is nothing to write; give a Result or a Field")


def _mesh_of(item: Printable) -> Mesh:
    return item if isinstance(item, Mesh) else item.mesh


def write_gmsh(comm: Communicator, path: str, jobs: Jobs, version: str, append: bool) -> list[str]:
    """Write a mesh or views, and return the alarms. Collective, inside `comm.sharing_errors`."""
    items = _checked_items(comm, jobs, (path, version, bool(append)))
    for item in items:
        require_cell_types(FORMATS["views"], path, _mesh_of(item).cells.totals)
    append = append and comm.on_root(lambda: os.path.isfile(path) and os.path.getsize(path) > 0)
    with comm.stages("write"):
        if items and isinstance(items[0], Mesh):
            return _write_mesh(items[0], path, version, append)
        alarms: list[str] = []
        series = [each for given, selection in jobs for each in _series(given, selection, alarms)]
        # Loading the steps may add to `alarms`.
        omissions = write_views(comm, path, series, version, _inputs(items), append)
        return alarms + omissions


def _checked_items(comm: Communicator, jobs: Jobs, settings: object) -> list[Printable]:
    items = [item for given, _ in jobs for item in given]
    outline = [([repr(item) for item in given], selection) for given, selection in jobs]
    comm.require_same("what is written, and the options,", (outline, settings))
    if any(_mesh_of(item).comm != comm.mpi for item in items):
        raise OptionError("all that goes into one file must be on meshes of one communicator")
    if any(isinstance(item, Mesh) for item in items):
        if not all(isinstance(item, Mesh) for item in items):
            raise OptionError(MESH_AND_FIELDS)
        if len(items) > 1:
            raise OptionError("a file holds one mesh only; write each to a file of its own")
        if jobs[0][1] != replace(make_selection(), part=jobs[0][1].part):
            raise OptionError("a mesh is written whole; selections apply to fields only")
    return items


def _inputs(items: Sequence[Printable]) -> list[str]:
    return [path for item in items for path in _mesh_of(item)._header.inputs]


def _as_result(item: Printable) -> Result:
    if isinstance(item, Result):
        return item
    result = Result(_mesh_of(item), "")
    if isinstance(item, Field):
        result.add(item, 0)
    return result


def _series(items: Sequence[Printable], selection: Selection, alarms: list[str]) -> list[Series]:
    results = [as_reals(_as_result(item), alarms) for item in items]
    chosen = with_components(choose_fields(results, selection.fields), selection)
    cells = {
        mesh: choose_cells(mesh, selection) for mesh in dict.fromkeys(r.mesh for r, _ in chosen)
    }
    return [
        Series(
            result,
            info,
            views_of(full_name(result, info.name), info, selection),
            cells[result.mesh],
            info.is_complex and selection.part == "imaginary",
        )
        for result, info in choose_steps(chosen, selection, alarms)
    ]


def _for_viewing(mesh: Mesh) -> Mesh:
    """The mesh as a viewer wants it: in Cartesian coordinates, whose units do not matter."""
    header, nodes = mesh._header, mesh.nodes
    nodes = replace(nodes, coords=to_cartesian(nodes.coords, header.frame, header.axes))
    return replace(mesh, _header=replace(header, frame=CARTESIAN, axes=()), nodes=nodes)


def _write_mesh(mesh: Mesh, path: str, version: str, append: bool) -> list[str]:
    from parmesh.formats.gmsh.writer import write_slab

    if append:
        raise OutputError(
            f"{path}: holds fields or a mesh already, and Gmsh cannot read a mesh that follows "
            "them; write the mesh to another file"
        )
    slab = cut_slab(mesh._comm, to_slab(_for_viewing(mesh)), version)
    return write_slab(mesh._comm, slab, path, "2.2", for_viewing=True)


def _write_vtkhdf(
    comm: Communicator, path: str, items: list[Printable], selection: Selection
) -> list[str]:
    from parmesh.formats.med.field_writer import as_results
    from parmesh.formats.vtkhdf.writer import write_mesh

    mesh = _mesh_of(_checked_items(comm, [(items, selection)], path)[0])
    alarms: list[str] = []
    narrowed: dict[Result, Result] = {}
    if items[0] is not mesh:
        chosen = choose_fields(as_results(mesh, items), selection.fields)
        for result, info in choose_steps(chosen, selection, alarms):
            part = narrowed.setdefault(result, Result(mesh, result.name))
            part._offer(info, partial(result.field, info.name), None)
    with comm.stages("write"):
        results = [as_reals(result, alarms) for result in narrowed.values()]
        omissions = write_mesh(_for_viewing(mesh), path, results)
        return alarms + omissions
