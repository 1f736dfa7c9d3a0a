"""Running meshio's readers so that they cannot hang, print, or trip over their own tables.

The changes to meshio last only while a file is read. Nothing here is collective.
"""

import io
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import Any
from unittest import mock

# A reader that has met the end of its file so often would go on for ever.
_MOST_ENDS = 1000


def _ending(base: Any) -> Any:
    """A class of files like `base`, which raises once a reader keeps reading at the end."""

    def guarded(method: Any) -> Any:
        def read(file: Any, *size: int) -> Any:
            data = method(file, *size)
            file.ends = 0 if data else file.ends + 1
            if file.ends > _MOST_ENDS:
                raise EOFError("the file ends too early")
            return data

        return read

    members = {"ends": 0, "read": guarded(base.read), "readline": guarded(base.readline)}
    return type(base.__name__, (base,), members)


_Bytes, _Text = _ending(io.BufferedReader), _ending(io.TextIOWrapper)


def _open(path: Any, mode: str = "r", **_options: Any) -> Any:
    if "b" in mode:
        return _Bytes(io.FileIO(path))
    return _Text(io.BufferedReader(io.FileIO(path)), "utf-8-sig", "replace")


@contextmanager
def guarded_meshio(alarms: list[str]) -> Iterator[None]:
    """While the block runs, meshio's warnings go to `alarms`. meshio must be imported."""

    def note(text: str, **_options: Any) -> None:
        words = re.sub(r"\[/?(bold|yellow|red)\]|Warning:|Info:", "", text).split()
        alarms.append(f"meshio warns: {' '.join(words)}")

    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("meshio."):
                stack.enter_context(mock.patch.object(module, "open", _open, create=True))
        common, mesh = sys.modules["meshio._common"], sys.modules["meshio._mesh"]
        console = SimpleNamespace(print=note)
        stack.enter_context(mock.patch.object(common, "Console", lambda **_: console))
        # meshio 5.3 reads types, such as wedge15, of which it then refuses to make a block.
        dimensions = defaultdict(lambda: 3, mesh.topological_dimension)
        stack.enter_context(mock.patch.object(mesh, "topological_dimension", dimensions))
        stack.enter_context(mock.patch.dict(common.num_nodes_per_cell, triangle7=7, pixel=4))
        yield
