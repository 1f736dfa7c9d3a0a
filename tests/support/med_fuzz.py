"""Seeded damage to MED files. Each damaged file is read in a process with capped memory and time.

    python -m support.med_fuzz FILE bytes|structure FIRST_SEED COUNT

prints a line of JSON for each seed: the seed, the damage and the outcome. FILE may have fields,
or be a folder of parts.
"""

import json
import os
import random
import resource
import shutil
import signal
import sys
import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np

import parmesh
from parmesh import read_results
from parmesh.mesh.blocks import node_ids

SECONDS, SPARE_BYTES = 10, 1 << 29

NUMBERS = [0, 1, -1, 2, 3, 4, 7, 1000, 2**31 - 1, -(2**31), 2**31, 2**62, -(2**63)]
ODD_VALUES = [
    1.5, np.nan, np.bytes_(b"text"), np.bytes_(b"\xff\xfe"), "variable \u00e9", True, 1j,
    np.uint64(2**64 - 1), np.arange(3), np.zeros((1, 1), int), np.zeros(0, int), h5py.Empty("i4"),
    np.zeros((), "i4,f8"), np.void(b"opaque"), np.longdouble(2),
]  # fmt: skip
TYPES = ["i1", "u1", ">i2", "u4", "u8", ">i8", "f2", ">f4", "g", "c16", "?", "S1", "S7", "S80"]


def copied(source, target, **storage):
    """A copy in HDF5's oldest layout, which has no checksums, as files of MED 2 and 3.0 are."""

    def copy(name, item):
        if isinstance(item, h5py.Group):
            made = new.create_group(name)
        elif item.shape is None:
            made = new.create_dataset(name, None, item.dtype)
        else:
            made = new.create_dataset(name, item.shape, item.dtype, **storage)
            made[...] = item[...]
        made.attrs.update(item.attrs)

    with h5py.File(source) as old, h5py.File(target, "w", libver="earliest") as new:
        old.visititems(copy)
    return target


def damage_bytes(path, pick):
    data = bytearray(path.read_bytes())
    used = np.flatnonzero(np.frombuffer(data, np.uint8))
    at, size = int(pick.choice(used)) + pick.choice([0, 0, 1, 3]), pick.choice([1, 1, 2, 8, 64])
    how = pick.choice(["flip"] * 3 + ["random"] * 3 + ["zero", "ones", "cut", "drop"])
    if how == "flip":
        data[at % len(data)] ^= 1 << pick.randrange(8)
    elif how == "cut":
        del data[at:]
    else:
        fill = {"random": pick.randbytes(size), "zero": bytes(size), "ones": b"\xff" * size}
        data[at : at + size] = fill.get(how, b"")
    path.write_bytes(data)
    return f"{how} at {at}"


def _other_data(data, pick):
    changed = data.copy()
    if data.size:
        number = pick.choice([*NUMBERS, np.nan, np.inf, 1e300])
        changed.flat[pick.randrange(data.size)] = np.array(number).astype(data.dtype)
    numbers = data if data.dtype.kind in "iuf" else np.arange(len(data))
    return pick.choice(
        [
            *[changed] * 4,
            *[numbers.astype(pick.choice(TYPES))] * 3,
            np.full(data.shape, pick.choice(NUMBERS)),
            data[:-1], data[:0], np.concatenate([data, data]), data[:, None], data.ravel(),
            np.array(["a"] * len(data), h5py.string_dtype()), pick.choice(ODD_VALUES),
        ]
    )  # fmt: skip


def _damage_item(file, name, pick):
    item, parent = file[name], name.rpartition("/")[0] or "/"
    attributes = dict(item.attrs)
    how = pick.choice(
        ["attribute"] * 6 * bool(attributes)
        + ["data"] * 8 * isinstance(item, h5py.Dataset)
        + ["delete", "rename", "other kind", "loop", "stranger", "dangling"]
    )
    if how == "attribute":
        key, value = pick.choice(sorted(attributes)), pick.choice([None, *NUMBERS, *ODD_VALUES])
        del item.attrs[key]
        if value is not None:
            item.attrs[key] = value
        return f"{key} = {value!r}"
    if how == "stranger":
        file[parent][pick.choice([b"\xe9", b"TE4x", b"0"])] = pick.choice([item, np.arange(2)])
        return how
    is_data = isinstance(item, h5py.Dataset)
    data = item[...] if is_data and item.shape else np.zeros(0, np.int32)
    del file[name]
    if how == "data":
        file[name] = _other_data(data, pick)
        how = f"data {file[name].shape} {file[name].dtype}"
    elif how == "other kind":
        file.create_group(name) if is_data else file.create_dataset(name, data=np.arange(4))
    elif how == "rename":
        file[parent][pick.choice([b"POG", b"HE8x", b" ", b"\xff\n"])] = item
    elif how in ("loop", "dangling"):
        file[name] = file[parent] if how == "loop" else h5py.SoftLink("/nowhere")
    if how.startswith(("data", "other")) and pick.random() < 0.8:
        file[name].attrs.update(attributes)
    return how


def damage_structure(path, pick):
    with h5py.File(path, "r+") as file, np.errstate(all="ignore"):
        names = []
        file.visit(names.append)
        # Each sort of member is as likely as another, however many of it there are.
        sorts = {}
        for name in names:
            sorts.setdefault((name.count("/"), name[-3:]), []).append(name)
        name = pick.choice(sorts[pick.choice(sorted(sorts))])
        return f"{name}: {_damage_item(file, name, pick)}"


def _read(path, has_fields):
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", parmesh.MeshAlarm)
    try:
        mesh = parmesh.read(path)
        if mesh._header.structural:
            with tempfile.TemporaryDirectory() as folder:
                parmesh.write(Path(folder, "again.med"), mesh)
        for result in read_results(path, mesh).values() if has_fields else ():
            for name, info in result.fields.items():
                for order in info.orders:
                    result.field(name, order)
    except parmesh.InputError as error:
        return "refused" if str(path) in str(error) else f"the file is not named: {error}"
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    blocks = map(node_ids, mesh.cells.blocks.values())
    sound = all(((block >= 0) & (block < len(mesh.nodes))).all() for block in blocks)
    return "read" if sound and np.isfinite(mesh.nodes.coords).all() else "an unsound mesh"


def outcome(path, has_fields):
    """What comes of reading a file, in a child process."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_BYTES,) * 2)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        os.write(writer, _read(path, has_fields).encode(errors="replace")[:1000])
        os._exit(0)
    os.close(writer)
    with open(reader, errors="replace") as pipe:
        said, status = pipe.read(), os.waitpid(child, 0)[1]
    return said or f"killed by {signal.Signals(os.WTERMSIG(status)).name}"


def main(original, kind, first, count):
    parts = sorted(path.name for path in Path(original).glob("*.med"))
    with h5py.File(Path(original, *parts[:1])) as file:
        has_fields = "CHA" in file
    assert _read(original, has_fields) == "read"
    warnings.simplefilter("ignore")
    damage = {"bytes": damage_bytes, "structure": damage_structure}[kind]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "damaged.med")
        for seed in range(int(first), int(first) + int(count)):
            pick = random.Random(seed)
            if parts:
                shutil.copytree(original, path, dirs_exist_ok=True)
            else:
                shutil.copyfile(original, path)
            done = damage(path / pick.choice(parts) if parts else path, pick)
            print(json.dumps([seed, done, outcome(path, has_fields)]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
