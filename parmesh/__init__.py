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
    from parmesh.mesh.fields import Field, Result
    from parmesh.mesh.mesh import Mesh
    from parmesh.picture import plot
    from parmesh.reading import read
    from parmesh.repartitioning import repartition, transfer
    from parmesh.results.post import write_post
    from parmesh.results.reading import read_result, read_results
    from parmesh.splitting import merge, split
    from parmesh.writing import write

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
    "Field": "mesh.fields",
    "Mesh": "mesh.mesh",
    "Result": "mesh.fields",
    "merge": "splitting",
    "plot": "picture",
    "read": "reading",
    "read_result": "results.reading",
    "read_results": "results.reading",
    "repartition": "repartitioning",
    "split": "splitting",
    "transfer": "repartitioning",
    "write": "writing",
    "write_post": "results.post",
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
