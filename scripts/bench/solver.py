"""What a solver does with a mesh: mpiexec -n 2 solver.py facets|assembly MESH ORDER

Each time is the CPU time of the slowest rank.
"""

import json
import math
import sys
import time
from pathlib import Path

ORDERS = ("file", "locality")
STEPS = (
    "read",
    "vector assembly",
    "matrix assembly",
    "matrix-vector product",
    "the same with 3 values a node",
)
CHUNK, PRODUCTS = 1 << 13, 20


def launch(bench, *job):
    launcher = Path(sys.executable).with_name("mpiexec"), "-n", 2, sys.executable
    return bench.run(*launcher, __file__, *job)


def facets(bench, table, row):
    """The section of the benchmark that times `mesh.facets()` beside the main job."""
    path = bench.mesh_or_given("bracket-5M")
    columns = "Facets", "read", "facets()", "Ratio", "Peak of read", "Added to the peak"
    table(f"Facets: {path.name}, 2 ranks", "Order", *columns)
    for order in ORDERS:
        run = launch(bench, "facets", path, order)
        times = (f"{run[step]:.2f} s" for step in ("read", "facets"))
        peaks = (f"{run[peak] / 1e6:,.0f} MB" for peak in ("peak", "added"))
        row(order, f"{run['count']:,}", *times, f"{run['facets'] / run['read']:.2f}", *peaks)


def locality(bench, table, row):
    """The section of the benchmark that times a solver's work in both local orders."""
    path = bench.mesh_or_given("bracket-5M")
    runs = [launch(bench, "assembly", path, order) for order in ORDERS]
    if not math.isclose(*(run["energy"] for run in runs), rel_tol=1e-8):
        sys.exit(f"the two orders give different matrices: {runs}")
    table(f"Local order: {path.name}, 2 ranks", "Step", *ORDERS, "Speed-up")
    for step in STEPS:
        before, after = (run[step] for run in runs)
        row(step, *(f"{1e3 * each:,.1f} ms" for each in (before, after)), f"{before / after:.2f}")


def timed(work, *arguments, **options):
    """The result of a call, and its time."""
    from mpi4py import MPI

    MPI.COMM_WORLD.Barrier()
    start = time.process_time()
    result = work(*arguments, **options)
    return result, MPI.COMM_WORLD.allreduce(time.process_time() - start, MPI.MAX)


def best(work, *arguments):
    """The same for the fastest of three calls: a solver repeats its steps."""
    seconds = [timed(work, *arguments)[1] for _ in range(2)]
    result, last = timed(work, *arguments)
    return result, min(last, *seconds)


def time_facets(mesh):
    from peers import peak_memory

    before = max(mesh.comm.allgather(peak_memory()))
    found, seconds = timed(mesh.facets)
    added = max(mesh.comm.allgather(peak_memory())) - before
    return {"facets": seconds, "count": found.total, "peak": before, "added": added}


def gradients(coords, tetrahedra):
    """For each chunk of cells: its rows, the gradients of the corners times 6 V, and 6 V."""
    import numpy as np

    for start in range(0, len(tetrahedra), CHUNK):
        rows = slice(start, start + CHUNK)
        first, *others = coords.take(tetrahedra[rows].T, axis=0)
        a, b, c = (corner - first for corner in others)
        slopes = [np.cross(b, c), np.cross(c, a), np.cross(a, b)]
        yield rows, [-sum(slopes), *slopes], np.einsum("cd,cd->c", a, slopes[0])


def lumped_mass(nodes, tetrahedra):
    import numpy as np

    mass = np.zeros(len(nodes))
    for rows, _, sixfold in gradients(nodes.coords, tetrahedra):
        np.add.at(mass, tetrahedra[rows].ravel(), np.repeat(sixfold / 24, 4))
    nodes.halo.accumulate(mass)
    return mass


def stiffness(nodes, tetrahedra):
    """The Laplacian of these cells, as a CSR matrix on the local nodes."""
    import numpy as np
    from scipy import sparse

    entries = np.empty((len(tetrahedra), 4, 4))
    for rows, slopes, sixfold in gradients(nodes.coords, tetrahedra):
        slopes = np.stack(slopes, axis=1)
        entries[rows] = slopes @ slopes.transpose(0, 2, 1) / (6 * sixfold[:, None, None])
    places = np.repeat(tetrahedra, 4), np.tile(tetrahedra, 4).ravel()
    return sparse.csr_array((entries.ravel(), places), shape=(len(nodes), len(nodes)))


def time_assembly(mesh):
    import scipy.sparse  # noqa: F401  (not to be timed)

    nodes, cells = mesh.nodes, mesh.cells
    tetrahedra = cells.blocks["TETRA4"][cells.owned[cells.slices["TETRA4"]]]
    _, of_vector = best(lumped_mass, nodes, tetrahedra)
    matrix, of_matrix = best(stiffness, nodes, tetrahedra)
    facts = {"vector assembly": of_vector, "matrix assembly": of_matrix}

    def products(vector):
        for _ in range(PRODUCTS):
            nodes.halo.update(vector)
            image = matrix @ vector
            nodes.halo.accumulate(image)
        return image

    squares = nodes.coords**2
    for step, vector in zip(STEPS[-2:], (squares.sum(axis=1), squares), strict=True):
        image, seconds = best(products, vector)
        facts[step] = seconds / PRODUCTS
    return facts | {"energy": mesh.comm.allreduce((vector * image)[nodes.owned].sum())}


def main(job, path, order):
    from parmesh import read

    mesh, seconds = timed(read, path, partitioner="ptscotch", order=order)
    facts = {"read": seconds} | {"facets": time_facets, "assembly": time_assembly}[job](mesh)
    if mesh.comm.rank == 0:
        print(json.dumps(facts))


if __name__ == "__main__":
    main(*sys.argv[1:])
