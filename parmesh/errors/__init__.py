"""The errors and the warning of parmesh. Each takes one argument, its message."""

from collections.abc import Iterable


class ParmeshError(Exception):
    """The base of every error. A collective call raises it on all ranks."""


class InputError(ParmeshError):
    """A file cannot be read, or what it holds is wrong or not supported."""


class OptionError(ParmeshError, ValueError):
    """An argument, keyword or flag has a value that is not allowed."""


class OutputError(ParmeshError):
    """A file cannot be written, or its format cannot hold the data."""


class SetupError(ParmeshError):
    """A library is missing, or the job was launched in a way that cannot work."""


class RankError(ParmeshError):
    """A rank ran out of memory or met an unexpected exception, which is `__cause__` there."""


class MeshAlarm(UserWarning):
    """Something in a mesh deserves a look, but the work went on."""


def suggestion(given: object, known: Iterable[str]) -> str:
    """Return " (did you mean ...?)" with the known word nearest to `given`, or "" if none is."""
    from difflib import get_close_matches

    by_capitals = {word.upper(): word for word in sorted(known)}
    near = get_close_matches(str(given).upper(), by_capitals, 1)
    return f" (did you mean {by_capitals[near[0]]!r}?)" if near else ""
