"""A program for a Python that has DOLFINx: prints as JSON what it measures in XDMF files."""

import json
import sys

import numpy as np
import ufl
from dolfinx import fem, io, mesh
from mpi4py import MPI


def measures(path):
    """The size of each cell or facet group; the count of any other's members."""
    with io.XDMFFile(MPI.COMM_WORLD, path, "r") as file:
        domain = file.read_mesh(ghost_mode=mesh.GhostMode.none)
        top, table = domain.topology.dim, json.loads(file.read_information("groups"))
        for dimension in range(top):
            domain.topology.create_connectivity(dimension, top)
        tags = {name: file.read_meshtags(domain, name) for name in table if "other" not in name}

    def size(measure, marks):
        one = ufl.Measure(measure, domain, subdomain_data=marks, subdomain_id=1)
        return domain.comm.allreduce(fem.assemble_scalar(fem.form(1 * one)))

    found = {}
    for grid, tagged in tags.items():
        for name, values in table[grid].items():
            inside = np.isin(tagged.values, values).astype(np.int32)
            if grid in ("cell_tags", "facet_tags"):
                members = mesh.meshtags(domain, tagged.dim, tagged.indices, inside)
                found[name] = size("dx" if tagged.dim == top else "ds", members)
            else:
                owned = tagged.indices < domain.topology.index_map(tagged.dim).size_local
                found[name] = domain.comm.allreduce(int(inside[owned].sum()))
    return found


if __name__ == "__main__":
    every = {path: measures(path) for path in sys.argv[1:]}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(every))
