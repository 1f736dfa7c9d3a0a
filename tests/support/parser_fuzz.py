"""Seeded damage to the files that our own parsers read, with capped memory and time.

    python -m support.parser_fuzz FIRST_SEED COUNT FILE...

prints a line of JSON for each file: how often each sound outcome came, and the unsound ones.
"""

import gzip
import json
import random
import re
import resource
import signal
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import parmesh

SECONDS, SPARE_BYTES = 5, 1 << 29

INTEGERS = [0, 1, -1, 2, 3, 4, 8, 15, 99, 10**6, 99999999, 2**31 - 1, -(2**31)]
WORDS = [
    *(b"%d" % number for number in (*INTEGERS, 2**31, 2**62, 2**63 - 1, -(2**63), 2**64)),
    b"", b"-", b".", b"1.5", b"1e308", b"-1e999", b"nan", b"1D", b"9" * 5000, b"x" * 200,
    b"\0", b"\xff", b"\xc3\xa9", b'"', b"'", b"=", b"%", b"$", b"\n", b"\r", b"\x1c", b"\x85",
]  # fmt: skip


def _word(data, pick):
    """Another word in a word's place, in the same columns if it fits."""
    words = list(re.finditer(rb" *[^\s=]+", data))
    if not words:
        return data
    old, new = pick.choice(words), pick.choice([pick.choice(WORDS), pick.choice(words)[0].strip()])
    if old[0].strip().isdigit() and len(old[0]) < 20 and pick.random() < 0.3:
        new = b"%d" % (int(old[0]) + pick.choice([-1, 1]))
    new = (b" " * (old[0][:1] == b" ") * pick.choice([0, 1, 1]) + new).rjust(len(old[0]))
    return data[: old.start()] + new + data[old.end() :]


def _lines(data, pick):
    """Some lines lost, doubled, moved or joined."""
    lines = data.splitlines(keepends=True)
    at, to = (pick.randrange(len(lines) + 1) for _ in range(2))
    span = slice(at, at + pick.choice([1, 1, 1, 2, 3, 10]))
    some, how = lines[span], pick.choice(["lose", "double", "move", "join"])
    lines[span] = {"double": some * 2, "join": [line.rstrip() for line in some]}.get(how, [])
    lines[to:to] = some * (how == "move")
    return b"".join(lines)


def _integer(data, pick):
    """A binary integer over the end of a small one, in either byte order."""
    ends = [found.end() for found in re.finditer(rb"\0\0\0(?!\0)|[^\0](?=\0\0\0)", data)]
    if not ends:
        return _word(data, pick)
    end, order, size = pick.choice(ends), pick.choice(["little", "big"]), pick.choice([4, 4, 8])
    at = max(0, end - 1 if order == "little" else end + 1 - size)
    number = pick.choice(INTEGERS) << pick.choice([0, 0, 8 * (size - 4)])
    return data[:at] + number.to_bytes(size, order, signed=True) + data[at + size :]


def _bytes(data, pick):
    """Some bytes changed, lost or added, or the file cut."""
    at, size = pick.randrange(len(data) + 1), pick.choice([1, 1, 2, 8])
    flipped = bytes(byte ^ 1 << pick.randrange(8) for byte in data[at : at + size])
    new = pick.choice([flipped, flipped, b"", pick.randbytes(size), data[at : at + size] * 2])
    return data[:at] + (new + data[at + size :]) * (pick.random() < 0.8)


def damaged(data, seed):
    pick = random.Random(seed)
    for _ in range(pick.choice([1, 1, 1, 2, 4])):
        data = pick.choice([_word, _word, _lines, _integer, _bytes])(data, pick)
    if pick.random() < 0.05:
        data = pick.choice([gzip.compress(data, mtime=0), data.decode("latin-1").encode("utf-16")])
        data = pick.choice([data, _bytes(data, pick)])
    return data


def _too_slow(*_):
    raise TimeoutError(f"over {SECONDS} s")


def _load_every_step(path, mesh):
    for result in parmesh.read_results(path, mesh).values():
        for name, info in result.fields.items():
            for order in info.orders:
                rows = len(mesh.nodes if info.location == "nodes" else mesh.cells)
                assert result.field(name, order).defined.shape == (rows, len(info.components))


def outcome(path):
    """The word "read" or "refused", or else what is wrong."""
    signal.setitimer(signal.ITIMER_PROF, SECONDS)
    try:
        mesh = parmesh.read(path, unnamed_groups=True, color_groups=True)
        if mesh._header.unread_fields:
            _load_every_step(path, mesh)
    except parmesh.InputError as error:
        return "refused" if str(path) in str(error) else f"the file is not named: {error}"
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    nodes, cells = mesh.nodes, mesh.cells
    indices = [(block, len(nodes)) for block in cells.blocks.values()]
    indices += [(ids, len(each)) for each in (nodes, cells) for ids in each.groups.values()]
    sound = all(((ids >= 0) & (ids < count)).all() for ids, count in indices)
    return "read" if sound and np.isfinite(nodes.coords).all() else "an unsound mesh"


def main(first, count, *originals):
    signal.signal(signal.SIGPROF, _too_slow)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", parmesh.MeshAlarm)
    undamaged = [outcome(original) for original in originals]
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_BYTES,) * 2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "damaged")
        for original, before in zip(originals, undamaged, strict=True):
            data, counts, faults = Path(original).read_bytes(), Counter(), {}
            for seed in range(int(first), int(first) + int(count)):
                path.write_bytes(damaged(data, seed))
                if (said := outcome(path)) in ("read", "refused"):
                    counts[said] += 1
                else:
                    faults.setdefault(said[:300], seed)
            report = {"file": original, "undamaged": before, "counts": counts, "faults": faults}
            print(json.dumps(report), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
