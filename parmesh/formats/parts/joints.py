"""MED's joints, as code_aster uses them: which nodes of a part are ghosts of whose."""

from operator import itemgetter

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.hdf5.sink import Sink, integer_type
from parmesh.formats.med.hdf import Item, decode
from parmesh.formats.med.tables import NO_STEP, STEPLESS

# By (the part with the ghosts, the part that owns them), pairs of indices from 0 of the same
# node: in the file that holds the joint, and in the other.
Joints = dict[tuple[int, int], Array]

_NODES_TO_NODES = {"ENT": 3, "GEO": 0, "END": 3, "GED": 0}


def write_joints(sink: Sink, mesh_name: bytes, part: int, joints: Joints) -> None:
    """Write the joints of one part. Collective."""
    if not joints:
        return
    sink.group(b"/JNT")
    sink.group(b"/JNT/" + mesh_name)
    dtype = integer_type(int(np.concatenate(list(joints.values())).max()) + 1)
    for (holder, owner), pairs in sorted(joints.items(), key=itemgetter(0)):
        path = b"/JNT/%s/%-4d %d" % (mesh_name, holder, owner)
        sink.group(path, {"DES": b"", "DOM": holder + owner - part, "MAI": mesh_name})
        path += b"/" + NO_STEP
        sink.group(path, STEPLESS)
        path += b"/NOE.NOE"
        sink.group(path, _NODES_TO_NODES)
        stored = np.add(pairs, 1, dtype=dtype, order="C", casting="unsafe").ravel()
        sink.constant(path + b"/COR", stored, {"NBR": len(pairs)})


def read_joints(top: Item, mesh_name: bytes, part: int, node_count: int) -> Joints:
    """The joints between nodes of one part. Not collective."""
    every = top.get("JNT")
    mine, joints = every and every.get(mesh_name), {}
    if mine is None:
        return {}
    for name in mine.names():
        joint, words = mine[name], decode(name).split()
        if len(words) != 2 or not all(word.isdecimal() for word in words):
            raise joint.fault(
                "a joint must be named after two parts, as code_aster's are; read the whole mesh "
                "and split it with `parmesh split`"
            )
        holder, owner = map(int, words)
        if part not in (holder, owner):
            raise joint.fault(f"a joint that is not of part {part}; give the file its own number")
        for step in joint.names()[:1]:
            if nodes := joint[step].get("NOE.NOE"):
                pairs = nodes["COR"].read("iu").astype(np.int64).reshape(-1, 2) - 1
                if ((pairs[:, 0] < 0) | (pairs[:, 0] >= node_count)).any():
                    raise joint.fault("names a node that the part lacks; split the mesh again")
                joints[holder, owner] = pairs
    return joints
