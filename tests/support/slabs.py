"""Slabs made straight from models, to test writers with what no one file format can hold."""

import numpy as np

from parmesh.mesh.groups import Families
from parmesh.mesh.slab import Header, Share, Slab, Tags
from parmesh.parallel.ranges import Ranges
from support.models import Model


def pair(**groups):
    """Two segments on three nodes, with these groups of cells."""
    return Model(np.eye(3), {"SEG2": np.array([[0, 1], [1, 2]])}, {}, groups)


def _tagged(count, groups, numbers, names):
    members = [set(map(int, each)) for each in groups.values()]
    sets = [tuple(at for at, each in enumerate(members) if row in each) for row in range(count)]
    families = sorted({(), *sets})
    return Families(tuple(groups), tuple(families)), Tags(
        np.array([families.index(each) for each in sets], np.int32),
        None if numbers is None else np.array(numbers, np.int64),
        None if names is None else np.array([name.encode() for name in names]),
    )


def slab_of(communicator, model, title="", numbers=(None, None), names=(None, None)):
    """This rank's share of a model. `numbers` and `names` are the nodes', then the cells'."""

    def share(values, tags):
        ranges = Ranges.even(communicator, len(values))
        mine = slice(ranges.start, ranges.stop)
        return Share(ranges, np.ascontiguousarray(values[mine]), tags[mine])

    node_families, node_tags = _tagged(len(model.coords), model.node_groups, numbers[0], names[0])
    cell_families, tags = _tagged(len(model.cells()), model.cell_groups, numbers[1], names[1])
    cells = {}
    for kind, block in model.blocks.items():
        cells[kind], tags = share(block.astype(np.int32), tags[: len(block)]), tags[len(block) :]
    header = Header("model", "med", "MODEL", title, node_families, cell_families)
    return Slab(header, share(model.coords, node_tags), cells)
