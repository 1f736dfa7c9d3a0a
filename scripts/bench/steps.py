"""Peak memory of the commands that carry results, for a few steps and for many.

steps.py make MESH OUTPUT STEPS    write a result with so many steps
steps.py ARGUMENT...               run the parmesh command, and print its time and peak memory
"""

import json
import resource
import shutil
import sys
import time
from pathlib import Path

STEPS = (10, 100)


def steps(bench, table, row):
    """The section of the benchmark."""
    mesh, folder = bench.options.mesh or bench.mesh("bracket-tiny"), bench.folder / "steps"
    launcher = Path(sys.executable).with_name("mpiexec"), "-n", 2, sys.executable, __file__
    result, parts, output = folder / "result.med", folder / "parts", folder / "output"
    commands = {
        "convert": ("convert", result, f"{output}.med"),
        "split": ("split", result, "-o", parts, "--parts", 4),
        "merge": ("merge", parts, "-o", f"{output}.med"),
        "post, to VTKHDF": ("post", result, "-o", f"{output}.vtkhdf"),
        "post, two Gmsh views": ("post", result, "-o", f"{output}.pos", "--components=DX"),
    }
    commands["post, two Gmsh views"] += ("--components=SIXX",)
    runs = {name: [] for name in commands}
    for count in STEPS:
        folder.mkdir(exist_ok=True)
        made = bench.run(*launcher, "make", mesh, result, count, repeat=1)
        for name, arguments in commands.items():
            runs[name].append(bench.run(*launcher, *arguments, repeat=1))
            for path in folder.glob("output.*"):
                path.unlink()
        shutil.rmtree(folder)
    about = f"{mesh.name}, {made['step'] / 1e6:.1f} MB a step, 2 ranks"
    columns = [f"{what}, {count} steps" for what in ("Peak", "CPU time") for count in STEPS]
    table(f"Displacements, and stresses at 4 Gauss points: {about}", "Command", *columns)
    for name, each in runs.items():
        peaks = (f"{run['peak'] / 1e6:,.0f} MB" for run in each)
        row(name, *peaks, *(f"{run['cpu']:.1f} s" for run in each))


def make(path, output, count):
    import numpy as np

    import parmesh

    mesh = parmesh.read(path, partitioner="ptscotch")
    xyz, corners = mesh.nodes.coords, np.eye(4, 3, -1)
    places = 0.1381966011250105 + 0.4472135954999579 * np.eye(4)
    rule = {"TETRA4": parmesh.Quadrature(places @ corners, [1 / 24] * 4, corners)}
    stress = np.tile(places @ xyz[mesh.cells.blocks["TETRA4"]], 2)
    names = [f"SI{axes}" for axes in ("XX", "YY", "ZZ", "XY", "XZ", "YZ")]
    about = {"location": "gauss", "components": names, "quadrature": rule}
    with parmesh.Series(output, mesh) as series:
        for step in range(1, count + 1):
            displacements = parmesh.Field(mesh, "DEPL", step * xyz)
            stresses = parmesh.Field(mesh, "SIEF_ELGA", {"TETRA4": step * stress}, **about)
            series.add([displacements, stresses], time=step)
    if mesh.comm.rank == 0:
        print(json.dumps({"step": 8 * (3 * mesh.nodes.total + 24 * mesh.cells.totals["TETRA4"])}))


def measure(arguments):
    from parmesh.cli import main

    if status := main(arguments):
        sys.exit(status)

    from mpi4py import MPI

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    peaks, seconds = zip(*MPI.COMM_WORLD.allgather((peak, time.process_time())), strict=True)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"peak": max(peaks), "cpu": max(seconds)}))


if __name__ == "__main__":
    if sys.argv[1] == "make":
        make(sys.argv[2], sys.argv[3], int(sys.argv[4]))
    else:
        measure(sys.argv[1:])
