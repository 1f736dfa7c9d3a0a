"""The cost of the first and the last steps of a long series: mpiexec -n 2 series.py MESH OUTPUT

The last steps take turns with the first of a new series, so that both meet the same disk.
"""

import json
import os
import resource
import sys
import time
from pathlib import Path

STEPS, SAMPLE = 1000, 20


def series(bench, table, row):
    """The section of the benchmark."""
    path = bench.mesh_or_given("bracket-1M")
    launcher = Path(sys.executable).with_name("mpiexec"), "-n", 2, sys.executable
    columns = f"First {SAMPLE} steps", f"Last {SAMPLE}", "Ratio", "Ratio in CPU time"
    heading = f"A series of {STEPS:,} steps, a value at each node: {path.name}, 2 ranks"
    table(heading, "Format", *columns, "Growth of memory", "Bytes a step beyond its values")
    for ending in (".med", ".vtkhdf"):
        output = bench.folder / f"series{ending}"
        run = bench.run(*launcher, __file__, path, output, repeat=1)
        output.unlink()
        (first, last), (first_cpu, last_cpu) = run["wall"], run["cpu"]
        times = f"{first * 1e3:.1f} ms", f"{last * 1e3:.1f} ms", f"{last / first:.2f}"
        sizes = f"{run['growth'] / 1e6:.1f} MB", f"{run['overhead']:,.0f}"
        row(ending, *times, f"{last_cpu / first_cpu:.2f}", *sizes)


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def main(path, output):
    import numpy as np

    import parmesh

    mesh = parmesh.read(path, partitioner="ptscotch")
    field = parmesh.Field(mesh, "TEMP", mesh.nodes.coords[:, 0])
    young = Path(output).with_stem("young")

    def add(steps, step):
        field.values += 1
        wall, cpu = time.perf_counter(), time.process_time()
        steps.add(field, time=step / 10)
        return time.perf_counter() - wall, time.process_time() - cpu

    with parmesh.Series(output, mesh) as old, parmesh.Series(young, mesh) as new:
        size = os.path.getsize(output)
        for step in range(STEPS - SAMPLE):
            add(old, step)
            if step == SAMPLE:
                resident = resident_bytes()
        growth = max(mesh.comm.allgather(resident_bytes() - resident))
        times = [(add(new, step), add(old, STEPS - SAMPLE + step)) for step in range(SAMPLE)]
    wall, cpu = np.median(times, axis=0).T.tolist()
    overhead = (os.path.getsize(output) - size) / STEPS - 8 * mesh.nodes.total
    if mesh.comm.rank == 0:
        young.unlink()
        print(json.dumps({"wall": wall, "cpu": cpu, "growth": growth, "overhead": overhead}))


if __name__ == "__main__":
    main(*sys.argv[1:])
