"""What is timed beside the command: python peers.py JOB ARGUMENT...

A job prints one JSON object, with the peak memory of its largest process.
"""

import json
import os
import sys
import time


def peak_memory():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) << 10 for line in status if line.startswith("VmHWM"))


def xdmf(path, output):
    """Copy a MED file's tetrahedra into DOLFINx's own format."""
    import baseline
    import meshio

    kind, cells, coords = baseline.main_cells(path)
    if kind != "TE4":
        sys.exit(f"DOLFINx is timed on TETRA4 only, and {path} is mostly {kind}")
    meshio.Mesh(coords, [("tetra", cells.astype("int64"))]).write(output, compression=None)


def over_ranks(**facts):
    """On rank 0, the facts with the largest peak. The other ranks end here."""
    from mpi4py import MPI

    peak = MPI.COMM_WORLD.allreduce(peak_memory(), MPI.MAX)
    if MPI.COMM_WORLD.rank:
        sys.exit()
    return facts | {"peak": peak}


def floor(path):
    """Start MPI, and read this rank's slices of the coordinates, connectivity and families."""
    import h5py
    from mpi4py import MPI

    rank, size, held = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size, []
    with h5py.File(path) as file:
        (step,) = next(iter(file["ENS_MAA"].values())).values()
        for group in (step["NOE"], *step["MAI"].values()):
            for array in (group[name] for name in ("COO", "NOD", "FAM") if name in group):
                count = int(array.attrs["NBR"])
                start, stop = count * rank // size, count * (rank + 1) // size
                held += [array[at + start : at + stop] for at in range(0, len(array), count)]
    return over_ranks()


def library(path):
    import parmesh

    parmesh.read(path, partitioner="ptscotch")
    return over_ranks()


def dolfinx(path, partitioner):
    """Read and partition with "scotch" or "parmetis", and make a layer of ghosts."""
    import basix.ufl
    import ufl
    from dolfinx import graph, mesh
    from dolfinx.io import XDMFFile
    from mpi4py import MPI

    with XDMFFile(MPI.COMM_WORLD, path, "r") as file:
        cells, coords = file.read_topology_data("Grid"), file.read_geometry_data("Grid")
    chosen = getattr(graph, f"partitioner_{partitioner}")()
    chosen = mesh.create_cell_partitioner(chosen, mesh.GhostMode.shared_facet, 2)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
    mesh.create_mesh(MPI.COMM_WORLD, cells, element, coords, chosen)
    return over_ranks()


def code_aster(path):
    from code_aster import CA, Commands
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    CA.init()
    Commands.DEFI_FICHIER(UNITE=20, FICHIER=path, TYPE="LIBRE", ACCES="OLD")
    mesh = Commands.LIRE_MAILLAGE(UNITE=20, FORMAT="MED", PARTITIONNEUR="PTSCOTCH")
    if not mesh.isParallel():
        sys.exit("this code_aster did not partition the mesh; use its MPI build")
    peak = world.allreduce(peak_memory(), MPI.MAX)
    if world.rank == 0:
        print("\n" + json.dumps({"peak": peak}), flush=True)
    # At a normal end it would save its database, which is no part of reading.
    MPI.Finalize()
    os._exit(0)


def metis(path, *part_counts):
    import baseline

    return {"cuts": baseline.cuts(path, list(map(int, part_counts)))}


def started_gmsh():
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    return gmsh


def gmsh_open(path, parts=None):
    gmsh = started_gmsh()
    gmsh.open(path)
    if parts:
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
        gmsh.model.mesh.partition(int(parts))


def medpartitioner(path, parts):
    """Only the partitioning is timed."""
    import medcoupling as mc

    mesh, start = mc.MEDFileData(path), time.perf_counter()
    mc.MEDPartitioner(mesh, int(parts), "metis", False, True)
    return {"seconds": time.perf_counter() - start}


def save_view(path, output):
    """The seconds that parmesh and Gmsh take to save one vector field, which both hold already."""
    import numpy as np

    import parmesh

    mesh = parmesh.read(path, check=False)
    coords, start = mesh.nodes.coords, time.perf_counter()
    parmesh.write_post(output, parmesh.Field(mesh, "DEPL", np.sin(coords)))
    ours = time.perf_counter() - start
    os.remove(output)

    gmsh = started_gmsh()
    view = gmsh.view.add("DEPL")
    for kind, code in (("TRIA3", "VT"), ("TETRA4", "VS")):
        points = coords[mesh.cells.blocks[kind]]
        rows = [each.reshape(len(points), -1) for each in (points.swapaxes(1, 2), np.sin(points))]
        gmsh.view.addListData(view, code, len(points), np.hstack(rows).ravel())
    start = time.perf_counter()
    gmsh.view.write(view, output)
    theirs = time.perf_counter() - start
    os.remove(output)
    return {"parmesh": ours, "gmsh": theirs}


JOBS = {
    job.__name__: job
    for job in (
        floor, library, xdmf, dolfinx, code_aster, metis, gmsh_open, medpartitioner, save_view
    )
}  # fmt: skip

if __name__ == "__main__":
    facts = JOBS[sys.argv[1]](*sys.argv[2:]) or {}
    print(json.dumps({"peak": peak_memory()} | facts))
