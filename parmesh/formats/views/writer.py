"""Writing views to a file, a window of cells at a time."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import chain

from parmesh.arrays import Array
from parmesh.errors import OutputError
from parmesh.fields.info import Step
from parmesh.formats.access import stamp_of
from parmesh.formats.output import failure_reported, write_stream
from parmesh.formats.views.records import Records, coordinate_words
from parmesh.formats.views.spool import Spool
from parmesh.formats.views.tilings import KINDS
from parmesh.formats.views.views import Series, Values, View, Zone, load_values, omissions
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.signals import undone_if_killed

# Gmsh reads a view's name into 256 bytes, unchecked.
_NAME_BYTES = 255
_KEPT_END = 64


def write_views(
    comm: Communicator,
    path: str,
    all_series: Sequence[Series],
    version: str,
    inputs: Iterable[str] = (),
    append: bool = False,
) -> list[str]:
    """Write the views, or add them to those in `path`, and return the alarms. Collective."""
    alarms: list[str] = []
    folder = os.path.dirname(os.path.realpath(path))
    views = _all_views(all_series, version, folder, alarms)
    if append:
        _append(comm, path, views, version)
    else:
        write_stream(comm, path, chain([_header(version)], views), inputs)
    return alarms


def _header(version: str) -> bytes:
    return f"$PostFormat\n{version} 0 8\n$EndPostFormat\n".encode()


def _append(comm: Communicator, path: str, pieces: Iterable[bytes], version: str) -> None:
    """Add in place, since a copy at each step of a time loop would cost more and more."""
    with comm.sharing_errors(path), failure_reported(path):
        comm.on_root(lambda: _check_header(path, version))
        target = comm.on_root(lambda: os.path.realpath(path))
        before = comm.on_root(lambda: stamp_of(target))
        # Any rank may be the first to be killed, but on its machine the path may name another file.
        is_the_same = stamp_of(target) == before

    def cut_back() -> None:
        if before and is_the_same and os.stat(target).st_ino == before.inode:
            os.truncate(target, before.size)

    try:
        with undone_if_killed(cut_back), comm.sharing_errors(path), failure_reported(path):
            comm.check_errors()
            with open(path if comm.is_root else os.devnull, "ab") as file:
                file.writelines(pieces)
    except BaseException:
        if comm.is_root:
            with suppress(OSError):
                cut_back()
        raise


def _check_header(path: str, version: str) -> None:
    with open(path, "rb") as file:
        first, second = file.readline(256), file.readline(256)
    if not first.startswith(b"$PostFormat"):
        raise OutputError(
            f"{path}: holds a mesh or other data, and Gmsh cannot read fields that follow it; "
            "write them to another file"
        )
    if second.split()[:2] != [version.encode(), b"0"]:
        raise OutputError(
            f"{path}: is not in version {version} of the text format, so views of that version "
            "cannot be added; use the file's version, or another file"
        )


def _all_views(
    all_series: Sequence[Series], version: str, folder: str, alarms: list[str]
) -> Iterator[bytes]:
    zone = None
    for series in all_series:
        mesh = series.result.mesh
        if zone is None or zone.mesh is not mesh or zone.chosen is not series.cells:
            zone = Zone(mesh, series.cells)
            coordinates = coordinate_words(zone)
        with closing(Spool(folder)) as spool:
            loaded = load_values(series, zone, version, spool)
            alarms += omissions(series, loaded)
            while loaded:
                yield from _view(loaded.pop(0), series.info.steps, coordinates, folder)


def _view(
    values: Values, steps: Sequence[Step], coordinates: Array, folder: str
) -> Iterator[bytes]:
    version, cuts = values.version, values.tilings
    with closing(Spool(folder)) as spool:
        records = Records(values, len(steps), coordinates, spool)
        lists = [[kind for kind in cuts if cuts[kind].kind == piece] for piece in KINDS[version]]
        counts = [sum(records.totals[k] * len(cuts[k].pieces) for k in kinds) for kinds in lists]
        if not any(counts):
            return
        yield _view_header(values.view, steps, counts, version)
        for kind in chain(*lists):
            yield from records.lines(kind)
        yield b"$EndView\n"


def _view_header(view: View, steps: Sequence[Step], counts: list[int], version: str) -> bytes:
    """The name, the counts of scalar, vector and tensor cells by type, of texts, and the times."""
    rows = [[count * (len(view.places) == width) for width in (1, 3, 9)] for count in counts]
    texts = [[0, 0, 0, 0]] * (version != "1.0")
    lines: list[Sequence[object]] = [[_label(view.name), len(steps)], *rows, *texts, _times(steps)]
    return "".join(["$View\n", *(" ".join(map(str, line)) + "\n" for line in lines)]).encode()


def _times(steps: Sequence[Step]) -> list[float]:
    """What Gmsh shows as each step's time."""
    for name in ("time", "frequency", "angle"):
        if all(name in step.variables for step in steps):
            return [step.variables[name] for step in steps]
    return [step.order for step in steps]


def _label(name: str) -> str:
    """A name as one word, in which Gmsh reads `^` as a blank."""
    word = "".join(c if c.isprintable() and c not in "$^" else "_" for c in name).replace(" ", "^")
    raw = word.encode()
    if len(raw) > _NAME_BYTES:
        raw = raw[: _NAME_BYTES - _KEPT_END - 3] + b"..." + raw[-_KEPT_END:]
    return raw.decode(errors="ignore")
