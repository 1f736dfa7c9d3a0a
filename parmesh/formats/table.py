"""The table of formats: how each is recognised, and what it reads, writes and holds.

A row only names its modules, which are imported when a file needs them. Nothing here needs MPI or
NumPy, so `--help` can use it.
"""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Format:
    """One format, whose code is in the package `parmesh.formats.<package>`."""

    name: str
    # What a message calls a file of this format.
    title: str
    # The usual endings. They choose the format of an output, never that of an input.
    endings: tuple[str, ...] = ()
    # A pattern for the first bytes of a file, or for the first telling line of a text.
    first_bytes: bytes = b""
    first_line: bytes = b""
    # Endings, between blanks, that choose it for an input whose content tells no format.
    last_resort: str = ""
    # The module with `read_slab(comm, request)`.
    reader: str = ""
    # The module with `open_fields(comm, request, slab, wanted)`, if fields are read.
    field_reader: str = ""
    # The module with `list_results(mesh, request, variable)`: the same fields, for `read_result`.
    result_reader: str = ""
    # The module with `write_slab(comm, slab, path)`. That also takes `version` if the format has
    # `versions`, and `fields` if it `holds_fields`. It returns the alarms.
    writer: str = ""
    # Whether the writer has `write_mesh(mesh, path, results)` instead, as it shows the partition.
    writes_mesh: bool = False
    # The module with the class `Appender`, if a `Series` can add steps to a file of this format.
    appender: str = ""
    # The versions that can be written, the default last.
    versions: tuple[str, ...] = ()
    holds_fields: bool = False
    # Whether it holds MED's families, equivalences, global numbers and frames.
    holds_med_data: bool = False
    # Whether it holds polygons and polyhedra.
    holds_poly: bool = False
    # The value of the option `format` that covers this one, if that is not its name.
    variant_of: str = ""
    # Why a file that is recognised cannot be read.
    refusal: str = ""

    def load(self, module: str) -> ModuleType:
        """Import one of the modules that the row names."""
        return import_module(f"parmesh.formats.{module}")


_ROWS = (
    Format(
        "med",
        "a MED file",
        (".med", ".mmed", ".rmed"),
        first_bytes=HDF5_SIGNATURE,
        reader="med.reader",
        field_reader="med.field_stream",
        result_reader="med.results",
        writer="med.writer",
        appender="med.appender",
        versions=("3.3", "4.0"),
        holds_fields=True,
        holds_med_data=True,
        holds_poly=True,
    ),
    Format(
        "master",
        "the master file of a MED mesh in parts",
        first_bytes=rb"(?:\xef\xbb\xbf)?\s*(?:#\s*MED Fichier|<(?s:.*?)<(?:splitting|subfile)\b)",
        reader="med.joining",
        variant_of="med",
    ),
    Format(
        "aster",
        "an ASTER text mesh",
        (".mail",),
        first_line=rb"(?i:TITRE|COOR_[123]D|GROUP_NO|GROUP_MA|FINSF|FIN(?=\s*\Z)"
        rb"|(?:POI|SEG|TRIA|QUAD|TETRA|PENTA|PYRAM|HEXA)[0-9]{1,2})(?:[\s,%]|\Z)",
        reader="aster.reader",
        writer="aster.writer",
    ),
    Format(
        "gmsh",
        "a Gmsh mesh",
        (".msh",),
        first_line=rb"\$(?:MeshFormat|NOD|NOE|Nodes|ELM|Comments?)[ \t]*$",
        reader="gmsh.reader",
        field_reader="gmsh.fields",
        result_reader="gmsh.fields",
        writer="gmsh.writer",
        versions=("2.2", "4.1"),
        holds_fields=True,
    ),
    Format(
        "ideas",
        "an I-DEAS universal file",
        (".unv",),
        first_line=rb"-1[ \t]*\n\s*[0-9]{1,6}b?\s",
        reader="ideas.reader",
        field_reader="ideas.fields",
        result_reader="ideas.fields",
    ),
    Format(
        "gibi",
        "a GIBI (Cast3M) save file",
        (".mgib", ".sauv"),
        first_bytes=b"\0\0\0\nCASTEM XDR",
        first_line=rb"ENREGISTREMENT DE TYPE",
        reader="gibi.reader",
    ),
    Format(
        "vtkhdf",
        "a VTKHDF file",
        (".vtkhdf",),
        writer="vtkhdf.writer",
        writes_mesh=True,
        appender="vtkhdf.appender",
        holds_fields=True,
        holds_poly=True,
    ),
    Format("xdmf", "an XDMF file", (".xdmf",), writer="xdmf.writer"),
    Format(
        "meshio",
        "a file for meshio",
        first_bytes=rb"\s*(?:<[?!][^>]*>\s*)*<(?:VTKFile|Xdmf|dolfin)\b|# vtk DataFile|ply\r?\n"
        rb"|CDF[\x01\x02\x05]|\s*MeshVersionFormatted|mesh3d\s|\s*\([012] [\"23]",
        last_resort=(
            ".avs .bdf .cgns .dat .dato .e .ele .ex2 .exo .f3grid .fem .g .gen .h5m .hmf .inp "
            ".mdpa .mesh .meshb .nas .node .obj .off .post .stl .su2 .tec .ugrid .vol .wkt"
        ),
        reader="meshio.reader",
    ),
    # Written by `write_post`, which takes a selection of fields rather than a mesh.
    Format(
        "views",
        "a Gmsh post-processing file",
        (".pos",),
        first_line=rb'\$(?:PostFormat|View)[ \t]*$|View[ \t]*"[^"\n]*"\s*\{',
        holds_fields=True,
        refusal="which holds views and no mesh; give the mesh (.msh) that it was made from",
    ),
    # Written by `split`. It is told by being a folder, and holds a partition as well as slabs.
    Format("parts", "a folder of parts", holds_fields=True, holds_med_data=True, holds_poly=True),
)

FORMATS = {row.name: row for row in _ROWS}
# The values of the option `format`, in reading and in writing.
READABLE = tuple(row.name for row in _ROWS if row.reader and not row.variant_of)
WRITABLE = tuple(row.name for row in _ROWS if row.writer)
