"""Converting results to and from text, by the count of steps.

To make an input: text_results.py MESH STEPS OUTPUT, whose ending is .med or .unv.
"""

import json
import sys
from pathlib import Path

STEPS = (10, 100)


def text_results(bench, table, row):
    """The section of the benchmark."""
    path, folder = bench.mesh_or_given("bracket-1M"), bench.folder
    heading = f"Results in text, a vector at each node: {path.name}, 2 ranks"
    columns = [f"{what}, {count} steps" for what in ("Time", "Peak per process") for count in STEPS]
    table(heading, "Conversion", *columns)
    jobs = {
        "MED to MSH": ("med", "msh"),
        "MSH to MED": ("msh", "rmed"),
        "UNV to MED": ("unv", "rmed"),
    }
    runs = {name: [] for name in jobs}
    for count in STEPS:
        for ending in ("med", "unv"):
            bench.run(sys.executable, __file__, path, count, folder / f"steps.{ending}", repeat=1)
        for name, endings in jobs.items():
            files = (folder / f"steps.{ending}" for ending in endings)
            runs[name].append(bench.parmesh(2, "convert", *files, repeat=1))
    for ending in ("med", "msh", "unv", "rmed"):
        (folder / f"steps.{ending}").unlink()
    for name, some in runs.items():
        times = [f"{run['seconds']:.1f} s" for run in some]
        row(name, *times, *(f"{run['peak'] / 1e6:,.0f} MB" for run in some))


def write_universal(path, mesh, count):
    """The tetrahedra, and a dataset 2414 for each step."""
    import numpy as np

    from parmesh.formats.text.printing import lines

    labels, xyz = mesh.nodes.global_ids + 1, mesh.nodes.coords
    cells = mesh.cells.blocks["TETRA4"] + 1
    with open(path, "wb") as file:
        file.write(b"    -1\n  2411\n")
        file.writelines(lines([labels, b"1 1 11\n", xyz]))
        file.write(b"    -1\n    -1\n  2412\n")
        file.writelines(lines([np.arange(len(cells)) + 1, b"111 1 1 7 4\n", cells]))
        values = b"".join(lines([labels, b"\n", xyz / 3]))
        for step in range(1, count + 1):
            file.write(b"    -1\n    -1\n  2414\n1\nNONE\n1\n" + b"NONE\n" * 5 + b"1 4 2 8 4 3\n")
            file.write(b"0 0 0 0 1 0 %d 0\n0 0\n%d.0 0 0 0 0 0\n0 0 0 0 0 0\n" % (step, step))
            file.write(values)
        file.write(b"    -1\n")


def main(path, count, output):
    import parmesh

    mesh = parmesh.read(path, check=False)
    Path(output).unlink(missing_ok=True)
    if output.endswith(".unv"):
        write_universal(output, mesh, int(count))
    else:
        field = parmesh.Field(mesh, "DEPL", mesh.nodes.coords / 3)
        with parmesh.Series(output, mesh) as series:
            for step in range(int(count)):
                series.add(field, time=step)
    print(json.dumps({"bytes": Path(output).stat().st_size}))


if __name__ == "__main__":
    main(*sys.argv[1:])
