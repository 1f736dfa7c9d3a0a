"""Halo exchanges beside persistent requests on prepared buffers: mpiexec -n 2 halos.py MESH

Both sides pack and unpack. They take turns in short rounds, and each one's best round counts.
"""

import json
import sys
import time
from functools import partial
from pathlib import Path

ROUNDS = 60


def halos(bench, table, row):
    """The section of the benchmark."""
    path = bench.mesh_or_given("bracket-5M")
    launcher = Path(sys.executable).with_name("mpiexec"), "-n", 2, sys.executable
    columns = "Values a node", "Ghost nodes", "parmesh", "Persistent requests", "Ratio"
    table(f"Halos: {path.name}, 2 ranks", "Call", *columns)
    for *about, ours, bare in bench.run(*launcher, __file__, path, repeat=1)["rows"]:
        row(*about, f"{ours * 1e6:.1f} µs", f"{bare * 1e6:.1f} µs", f"{ours / bare:.2f}")


def bare_exchange(comm, nodes, values, adding):
    """What a solver's author would write by hand."""
    import numpy as np
    from mpi4py import MPI

    ranks, order = range(comm.size), np.argsort(nodes.global_ids)
    ghosts = [np.flatnonzero(~nodes.owned & (nodes.owners == rank)) for rank in ranks]
    asked = comm.alltoall([nodes.global_ids[each] for each in ghosts])
    lent = [order[np.searchsorted(nodes.global_ids, ids, sorter=order)] for ids in asked]
    out, into = (
        {rank: (at, values[at]) for rank, at in enumerate(lists) if len(at)}
        for lists in ((ghosts, lent) if adding else (lent, ghosts))
    )
    requests = [comm.Recv_init(rows, rank) for rank, (_, rows) in into.items()]
    requests += [comm.Send_init(rows, rank) for rank, (_, rows) in out.items()]
    out, into = list(out.values()), list(into.values())
    start, wait = MPI.Prequest.Startall, MPI.Request.Waitall

    def exchange(values):
        for at, rows in out:
            values.take(at, 0, rows, "clip")
        start(requests)
        wait(requests)
        for at, rows in into:
            if adding:
                values[at] += rows
            else:
                values[at] = rows

    return exchange, requests


def seconds(comm, call, values, count):
    comm.Barrier()
    call(values)
    start = time.perf_counter()
    for _ in range(count):
        call(values)
    return (time.perf_counter() - start) / count


def main(path):
    import numpy as np

    import parmesh

    mesh = parmesh.read(path, partitioner="ptscotch")
    comm, nodes, rows = mesh.comm, mesh.nodes, []
    ghosts = max(comm.allgather(int(np.count_nonzero(~nodes.owned))))
    for name in ("update", "accumulate"):
        for shape in ((), (3,)):
            ours = getattr(nodes.halo, name)
            values = np.random.default_rng(comm.rank).random((len(nodes), *shape))
            bare, requests = bare_exchange(comm, nodes, values, name == "accumulate")
            ours(expected := values.copy())
            bare(values)
            assert np.allclose(values, expected)
            timed = partial(seconds, comm, values=values, count=max(5, 20_000 // (ghosts + 100)))
            best = np.min([(timed(ours), timed(bare)) for _ in range(ROUNDS)], axis=0)
            rows.append([name, values[0].size, ghosts, *np.max(comm.allgather(best), axis=0)])
            for request in requests:
                request.Free()
    if comm.rank == 0:
        print(json.dumps({"rows": rows}))


if __name__ == "__main__":
    main(sys.argv[1])
