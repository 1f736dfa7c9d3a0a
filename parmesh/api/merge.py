"""`merge`: folder of parts, slab, file."""

from typing import Any

from parmesh.api.convert import converted
from parmesh.api.settings import Settings, checked_settings
from parmesh.api.stages import give_alarms
from parmesh.errors import InputError
from parmesh.errors.arguments import PathLike
from parmesh.formats.writing import make_target
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.library import MPI


def merge(
    folder: PathLike,
    path: PathLike,
    *,
    comm: MPI.Intracomm | None = None,
    format: str | None = None,
    version: float | str | None = None,
    fields: bool = True,
    **reading: Any,
) -> None:
    """Write the mesh in a folder of parts as one file, on any number of ranks. Collective.

    Args:
        folder: parts that `split` wrote, or code_aster's.
        path, format, version: the file to write, as for `write`.
        comm: the communicator, by default `MPI.COMM_WORLD`.
        fields: carry the fields of the parts into the file.
        reading: `name`, `io`, `check`, `flatness`, `rename` and `max_name_length`, as for `read`.

    Raises:
        ParmeshError: on every rank, whichever rank found the fault.
    """
    communicator = Communicator(comm)
    with communicator.sharing_errors(str(folder)):
        settings = checked_settings(communicator, folder, reading)
        require_folder(settings)
        target = make_target(communicator, path, format, version, [settings.absolute_path])
        give_alarms(communicator, converted(communicator, settings, target, bool(fields)).alarms)


def require_folder(settings: Settings) -> None:
    """Raise unless what is to be merged is a folder. Not collective."""
    if not settings.is_folder:
        raise InputError(
            f"{settings.path}: there is no such folder; give the folder that holds the parts "
            "0.med, 1.med, ..."
        )
