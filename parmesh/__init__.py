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
    from parmesh.api.plot import plot
    from parmesh.api.read import read
    from parmesh.api.read_results import read_result, read_results
    from parmesh.api.repartition import repartition, transfer
    from parmesh.api.split import merge, split
    from parmesh.api.write import write
    from parmesh.api.write_post import write_post
    from parmesh.fields.field import Field, Result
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
    "RankError",
    "Result",
    "SetupError",
    "merge",
    "plot",
    "read",
    "read_result",
    "read_results",
    "repartition",
    "split",
    "transfer",
    "write",
    "write_post",
]

_HOMES = {
    "Field": "fields.field",
    "Mesh": "mesh.mesh",
    "Result": "fields.field",
    "merge": "api.split",
    "plot": "api.plot",
    "read": "api.read",
    "read_result": "api.read_results",
    "read_results": "api.read_results",
    "repartition": "api.repartition",
    "split": "api.split",
    "transfer": "api.repartition",
    "write": "api.write",
    "write_post": "api.write_post",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "aster":
            return import_module("parmesh.aster")
        if name not in _HOMES:
            raise AttributeError(f"module 'parmesh' has no attribute {name!r}")
        return getattr(import_module(f"parmesh.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
