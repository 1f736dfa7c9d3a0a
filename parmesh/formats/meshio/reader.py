"""Reading a file with meshio on rank 0, and sharing it out."""

import os
import re
from pathlib import Path

from parmesh.errors import InputError, OptionError, ParmeshError, SetupError
from parmesh.formats.meshio.converting import slab_of_source
from parmesh.formats.meshio.source import Source, source_of
from parmesh.formats.request import Request
from parmesh.formats.text.stream import decode
from parmesh.mesh.slab import Header, Slab
from parmesh.parallel.communicator import Communicator

# By format, a pattern for what meshio passes over without a word, and what that is.
_PASSED_OVER = {
    "permas": (rb"(?im)^\s*\$[NE]SET", "sets"),
    "mdpa": (rb"Begin\s+(?:SubModelPart|Mesh)\b", "sub-model parts"),
    "ansys": (rb"\(\s*(?:39|45)\s*\(", "zones"),
    "h5m": (rb"MATERIAL_SET|NEUMANN_SET|DIRICHLET_SET", "sets"),
    "cgns": (rb"ZoneBC_t", "boundary conditions"),
}
_MORE_ENDINGS = {".g": ["exodus"], ".gen": ["exodus"]}


def read_slab(comm: Communicator, request: Request) -> Slab:
    """Collective: rank 0 reads the whole file, and each rank gets its slab."""
    path = request.path
    base = decode(os.fsencode(os.path.basename(path)))
    name = os.path.splitext(base.removesuffix(".gz"))[0] or base
    if request.name not in (None, name):
        raise InputError(
            f"{path}: there is no mesh {request.name!r}; the file holds one mesh, {name!r}, so "
            "leave the name out"
        )
    try:
        with comm.sharing_errors(path):
            source = _read(path) if comm.is_root else None
            header = Header(path, "meshio", name)
            slab = slab_of_source(comm, header, source, 0, request.unnamed_groups)
    except OptionError as error:
        # What is a wrong argument in a caller's mesh is here a fault of the file.
        raise InputError(f"{path}: {error}") from error
    return slab


def _read(path: str) -> Source:
    try:
        import meshio
    except ImportError as error:
        raise SetupError(
            f"{path}: this is no MED, ASTER, Gmsh, I-DEAS or GIBI mesh, but meshio may read it; "
            "install that with `pip install meshio`, or parmesh with its extra `meshio`"
        ) from error
    from parmesh.formats.meshio.guards import guarded_meshio

    by_ending = meshio.extension_to_filetypes | _MORE_ENDINGS
    origins = [o for end, each in by_ending.items() if path.lower().endswith(end) for o in each]
    if not origins:
        raise InputError(
            f"{path}: meshio tells formats by the ending, and this is none of "
            f"{', '.join(sorted(by_ending))}; rename the file"
        )
    failures = []
    for origin in origins:
        alarms: list[str] = []
        try:
            with guarded_meshio(alarms):
                source = _read_as(path, origin)
        except (ParmeshError, MemoryError):
            raise
        except Exception as error:
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:200].rstrip(":")
            failures.append(f"as {origin} ({cause})")
        else:
            # The names of SU2's markers, which meshio says that it drops, are read again.
            source.alarms += [alarm for alarm in alarms if "tags of string type" not in alarm]
            return source
    raise InputError(
        f"{path}: meshio cannot read the file {' or '.join(failures)}; check that it is whole, or "
        "export the mesh as MED or MSH"
    )


def _read_as(path: str, origin: str) -> Source:
    if origin == "abaqus":
        from parmesh.formats.meshio.abaqus import read_abaqus

        return read_abaqus(path)
    if origin == "exodus":
        from parmesh.formats.meshio.exodus import read_exodus

        return read_exodus(path)
    if origin == "nastran":
        from parmesh.formats.meshio.nastran import read_nastran

        return read_nastran(path)
    # `meshio.read` would print a reader's error and end the process.
    from meshio._helpers import reader_map

    source = source_of(reader_map[origin](path), origin)
    if origin == "su2":
        _name_markers(path, source)
    elif origin in _PASSED_OVER and re.search(_PASSED_OVER[origin][0], Path(path).read_bytes()):
        source.alarms.append(
            f"meshio does not read the {_PASSED_OVER[origin][1]} of this format, so they make no "
            "groups; export the mesh as MED or MSH to keep them"
        )
    return source


def _name_markers(path: str, source: Source) -> None:
    """meshio gives each named marker of an SU2 file the number after that of the one before."""
    number = 0
    for raw in re.findall(rb"(?m)^\s*MARKER_TAG\s*=\s*(.*?)\s*$", Path(path).read_bytes()):
        if re.fullmatch(rb"[-+]?\d+", raw):
            number = int(raw)
        else:
            source.tag_names[number := number + 1] = decode(raw)
