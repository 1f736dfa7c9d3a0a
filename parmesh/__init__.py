"""Read, partition, check and write finite-element meshes under MPI.

Names are imported on first use, so that importing the package does not start MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from parmesh.errors import (
    InputError,
    MeshAlarm,
    OptionError,
    OutputError,
    ParmeshError,
    RankError,
    SetupError,
)

if TYPE_CHECKING:
    from parmesh import aster as aster
    from parmesh.api.convert import convert
    from parmesh.api.from_arrays import from_arrays
    from parmesh.api.from_meshio import from_meshio
    from parmesh.api.inspect import inspect
    from parmesh.api.merge import merge
    from parmesh.api.plot import plot
    from parmesh.api.read import read
    from parmesh.api.read_results import read_result, read_results
    from parmesh.api.repair import repair
    from parmesh.api.repartition import repartition
    from parmesh.api.series import Series
    from parmesh.api.split import split
    from parmesh.api.transfer import transfer
    from parmesh.api.write import write
    from parmesh.api.write_post import write_post
    from parmesh.fields.field import Field, Result
    from parmesh.fields.quadrature import Quadrature
    from parmesh.mesh.mesh import Mesh

__version__ = "0.1.0"

__all__ = [
    "Field",
    "InputError",
    "Mesh",
    "MeshAlarm",
    "OptionError",
    "OutputError",
    "ParmeshError",
    "Quadrature",
    "RankError",
    "Result",
    "Series",
    "SetupError",
    "convert",
    "from_arrays",
    "from_meshio",
    "inspect",
    "merge",
    "plot",
    "read",
    "read_result",
    "read_results",
    "repair",
    "repartition",
    "split",
    "transfer",
    "write",
    "write_post",
]

# The module of each name; a verb that is not listed has a module of its own in `api`.
_HOMES = {
    "Field": "fields.field",
    "Mesh": "mesh.mesh",
    "Quadrature": "fields.quadrature",
    "Result": "fields.field",
    "Series": "api.series",
    "read_result": "api.read_results",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "aster":
            return import_module("parmesh.aster")
        if name not in __all__:
            raise AttributeError(f"module 'parmesh' has no attribute {name!r}")
        return getattr(import_module("parmesh." + _HOMES.get(name, f"api.{name}")), name)

    def __dir__() -> list[str]:
        return sorted({*__all__, "__version__", "aster"})
