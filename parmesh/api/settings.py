"""A file or folder to read and its options, checked and agreed on by all ranks."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from parmesh.api.options import OPTIONS, Options, checked_options
from parmesh.errors import InputError, OptionError, suggestion
from parmesh.errors.arguments import PathLike, path_text
from parmesh.formats.request import Request
from parmesh.mesh.mesh import Layout, Partition
from parmesh.mesh.slab import Header
from parmesh.parallel.communicator import Communicator
from parmesh.partition.steering import Steering

# The options that shape an input, for the verbs that give no mesh back.
INPUT_OPTIONS = tuple(name for name in OPTIONS if name not in ("partitioner", "abscissa"))


@dataclass(frozen=True)
class Settings:
    """What to read, and how. The same on every rank; no method is collective."""

    path: str
    # With its links followed: `link/..` is not the folder that holds the link.
    absolute_path: str
    is_folder: bool
    options: Options

    @property
    def request(self) -> Request:
        """What the reader of a format needs to know."""
        given = self.options
        return Request(
            self.path, given.format, given.name, given.io, given.unnamed_groups, given.color_groups
        )

    def apply_to(self, header: Header) -> None:
        """Rename the groups of a mesh that was just read, and note where it came from."""
        rename_groups(header, self.options)
        header.inputs.append(self.absolute_path)


def rename_groups(header: Header, options: Options) -> None:
    """Apply `rename` and `max_name_length` to a new mesh's header. Not collective."""
    rename, longest = options.rename or {}, options.max_name_length
    nodes, cells, source = header.node_families, header.cell_families, header.source
    names = sorted({*nodes.names, *cells.names})
    for old in sorted(rename.keys() - set(names)):
        present = ", ".join(names[:20]) + ", ..." * (len(names) > 20) or "none"
        raise InputError(
            f"{source}: there is no group {old!r} to rename{suggestion(old, names)}; "
            f"its groups: {present}"
        )
    header.node_families = nodes.renamed(rename, longest, f"{source}: the node groups")
    header.cell_families = cells.renamed(rename, longest, f"{source}: the cell groups")


def agreed_options(
    comm: Communicator, given: Mapping[str, object], allowed: Collection[str] = OPTIONS
) -> Options:
    """Check keyword arguments. Collective: it is an error unless every rank passes the same."""
    options = checked_options(given, allowed)
    comm.require_same(
        "the options", {n: v for n, v in vars(options).items() if v != OPTIONS[n].default}
    )
    return options


def checked_settings(
    comm: Communicator,
    path: PathLike,
    given: Mapping[str, object],
    allowed: Collection[str] = INPUT_OPTIONS,
) -> Settings:
    """Check a path to read and the options. Collective: every rank passes the same."""
    text = path_text("path", path)
    comm.require_same("the file", text)
    options = agreed_options(comm, given, allowed)
    comm.root_writes |= options.io == "root"
    return Settings(
        text, *comm.on_root(lambda: (os.path.realpath(text), os.path.isdir(text))), options
    )


def layout_of(options: Options, before: Partition | None = None) -> Layout:
    """The ghosts and the order that the options ask for; what they leave open is as `before`."""
    held, layers = before or Partition(1, None, 1.0, None), options.ghost_layers
    layers = next(each for each in (layers, held.ghost_layers, 1) if each is not None)
    layout = Layout(layers, options.ghosts or held.ghosts, options.order or held.order)
    if layout.ghosts == "code_aster" and layers > 1:
        raise OptionError(
            f"code_aster's ghosts are one layer, not {layers}; leave out ghost_layers "
            "(--ghost-layers), or choose other ghosts"
        )
    return layout


def steering_of(options: Options, together: tuple[tuple[str, ...], ...] = ()) -> Steering:
    """What the options ask of the partitioner; `together` holds unless they name others."""
    together = together if options.together is None else options.together
    return Steering(options.weights or {}, together, options.effort)
