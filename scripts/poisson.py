"""Solve -div grad u = f with linear triangles or tetrahedra, on any number of ranks.

    mpiexec -n 4 python scripts/poisson.py bracket.med --fix BASE=0 --flux TOP=1 -o u.vtkhdf

u is given on groups of nodes or cells, and its outward derivative on groups of facets. The rest of
the boundary has no flux.
"""

import argparse
from math import factorial

import numpy as np
from mpi4py import MPI

import parmesh


def solve(mesh, fixed, source=0.0, tolerance=1e-12, fluxes=None):
    """u at the local nodes, ghosts included, given values and fluxes by group name. Collective."""
    nodes, cells, comm = mesh.nodes, mesh.cells, mesh.comm
    kind = "TETRA4" if "TETRA4" in cells.blocks else "TRIA3"
    body = [name for name in cells.blocks if name not in ("POI1", "SEG2", "TRIA3")]
    if kind not in cells.blocks or body not in ([], ["TETRA4"]):
        raise parmesh.InputError("the mesh must be of TRIA3 or TETRA4 cells")

    # Each rank assembles the cells that it owns, so that every cell counts once.
    corners = cells.blocks[kind][cells.owned[cells.slices[kind]]]
    dimension = corners.shape[1] - 1
    metric, sizes = measure(nodes.coords[corners])
    slopes = np.vstack([-np.ones(dimension), np.eye(dimension)])
    stiffness = sizes[:, None, None] * (slopes @ np.linalg.inv(metric) @ slopes.T)

    def assemble(indices, values):
        """The sum at each node, over all ranks."""
        sums = np.zeros(len(nodes))
        np.add.at(sums, indices, values)
        nodes.halo.accumulate(sums)  # ghosts into their owners
        nodes.halo.update(sums)  # and back
        return sums

    def multiply(vector):
        return assemble(corners, np.einsum("cij,cj->ci", stiffness, vector[corners]))

    def dot(left, right):
        return comm.allreduce(left[nodes.owned] @ right[nodes.owned])

    diagonal = assemble(corners, np.einsum("cii->ci", stiffness))
    u, free = np.zeros(len(nodes)), diagonal > 0
    for name, value in fixed.items():
        if name not in nodes.groups and name not in cells.groups:
            raise parmesh.InputError(f"the mesh has no group {name!r}")
        held = nodes.groups[name] if name in nodes.groups else mesh.nodes_of(name)
        u[held], free[held] = value, False

    load = assemble(corners, source * sizes[:, None] / (dimension + 1))
    facets = mesh.facets() if fluxes else None
    for name, value in (fluxes or {}).items():
        if name not in facets.groups:
            raise parmesh.InputError(f"the mesh has no group of facets {name!r}")
        (block,), members = facets.blocks.values(), facets.groups[name]
        sides = block[members[facets.owned[members]]]
        load += assemble(sides, value * measure(nodes.coords[sides])[1][:, None] / dimension)

    # Conjugate gradients, scaled by the diagonal. All ranks take the same branches.
    scale = np.divide(1, diagonal, out=np.zeros(len(nodes)), where=free)
    residual = load - multiply(u)
    direction = scale * residual
    first = energy = dot(residual, direction)
    for _ in range(10 * nodes.total):
        if energy <= tolerance**2 * first:
            return u
        image = multiply(direction)
        step = energy / dot(direction, image)
        u += step * direction
        residual -= step * image
        before, energy = energy, dot(residual, scale * residual)
        direction = scale * residual + energy / before * direction
    raise parmesh.InputError("no convergence; fix u somewhere on each piece of the mesh")


def measure(points):
    """The metric tensors and the sizes of simplices, given as (simplices, corners, axes)."""
    edges = points[:, 1:] - points[:, :1]
    metric = edges @ edges.transpose(0, 2, 1)
    return metric, np.sqrt(np.linalg.det(metric)) / factorial(edges.shape[1])


def condition(text):
    name, _, value = text.rpartition("=")
    return name, float(value)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--fix", type=condition, action="append", required=True, metavar="GROUP=U")
    parser.add_argument("--flux", type=condition, action="append", default=[], metavar="GROUP=G")
    parser.add_argument("--source", type=float, default=0.0, metavar="F")
    parser.add_argument("-o", "--output", metavar="OUT", help="a .med or .vtkhdf file")
    arguments = parser.parse_args()
    try:
        mesh = parmesh.read(
            arguments.file, partitioner="ptscotch", ghost_layers=0, order="locality"
        )
        u = solve(mesh, dict(arguments.fix), arguments.source, fluxes=dict(arguments.flux))
        if arguments.output:
            parmesh.write(arguments.output, mesh, results=parmesh.Field(mesh, "U", u))
    except parmesh.ParmeshError as error:
        parser.exit(1, f"error: {error}\n" * (MPI.COMM_WORLD.rank == 0))
    mean = mesh.comm.allreduce(u[mesh.nodes.owned].sum()) / mesh.nodes.total
    if mesh.comm.rank == 0:
        print(f"Mean of u over {mesh.nodes.total} nodes: {mean:.8g}")


if __name__ == "__main__":
    main()
