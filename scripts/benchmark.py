"""Time parmesh beside its peers, as whole processes, and print tables in Markdown.

Run it with the Python of `scripts/test.sh --set-up`, on an idle Linux machine. Meshes are made once
and kept; so are DOLFINx and code_aster, which micromamba installs from conda-forge. For a short
run, name sections, a mesh and no peers: benchmark.py main split --mesh a.med --repeat 1 --peers
"""

import argparse
import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from bench import checking, halos, installs, polyhedra, series, solver, steps, text_results

HERE = Path(__file__).resolve().parent
BIN = Path(sys.executable).parent
PEERS = ("dolfinx", "code_aster", "metis", "gmsh", "medpartitioner")
FIGURES = ("Cut over METIS's", "Imbalance", "Pieces")
# With more ranks than cores, a rank that waits must not spin.
THROTTLE = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "64",
}


class Bench:
    def __init__(self, options):
        self.options, self.folder, self.parts = options, options.folder, options.folder / "parts"

    def mesh_or_given(self, name):
        return self.options.mesh or self.mesh(name)

    def mesh(self, name, ending=".med"):
        path = self.folder / (name + ending)
        if not path.exists():
            print(f"Making {path}", file=sys.stderr)
            unfinished = path.with_name("unfinished" + ending)
            command = [sys.executable, HERE / "bench" / "meshes.py", name, unfinished]
            subprocess.run(command, check=True)
            unfinished.rename(path)
        return path

    def run(self, *command, repeat=None, env=None):
        """The JSON object that the run of median length printed, with its `seconds`."""
        runs = []
        for _ in range(repeat or self.options.repeat):
            start = time.perf_counter()
            done = subprocess.run(
                list(map(str, command)),
                capture_output=True,
                text=True,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | (env or {}),
            )
            seconds = time.perf_counter() - start
            # code_aster prints much else, and its exit status does not tell how far it got.
            objects = [line for line in done.stdout.splitlines() if line.startswith('{"')]
            if done.returncode or not objects:
                sys.exit(f"{done.args} failed:\n{done.stdout[-2000:]}\n{done.stderr}")
            runs.append({"seconds": seconds} | json.loads(objects[-1]))
        return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]

    def parmesh(self, ranks, *arguments, repeat=None):
        launcher = [BIN / "mpiexec", "-n", ranks] * (ranks > 1)
        env = THROTTLE if ranks > len(os.sched_getaffinity(0)) else None
        facts = self.run(*launcher, BIN / "parmesh", *arguments, "--json", repeat=repeat, env=env)
        peaks = [rank["peak_memory_bytes"] for rank in facts["partition"].get("ranks", [])]
        return facts | ({"peak": max(peaks), "mean peak": statistics.mean(peaks)} if peaks else {})

    def read(self, ranks, path, repeat=None):
        return self.parmesh(ranks, "read", path, "--partitioner", "ptscotch", repeat=repeat)

    def split(self, path, count, *flags, repeat=None):
        shutil.rmtree(self.parts, ignore_errors=True)
        arguments = path, "-o", self.parts, "--parts", count, *flags
        return self.parmesh(2, "split", *arguments, repeat=repeat)

    def metis_cuts(self, path, *counts):
        wanted = "metis" in self.options.peers
        return self.peer("metis", path, *counts, repeat=1)["cuts"] if wanted else {}

    def peer(self, *job, launcher=(sys.executable,), repeat=None):
        return self.run(*launcher, HERE / "bench" / "peers.py", *job, repeat=repeat)


def table(heading, *columns):
    print(f"\n### {heading}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def cost(run):
    return f"{run['seconds']:.2f} s", f"{run['peak'] / 1e6:,.0f} MB"


def ratios(run, base):
    return f"{run['seconds'] / base['seconds']:.2f}", f"{run['peak'] / base['peak']:.2f}"


def stages(run):
    return ", ".join(f"{stage} {seconds:.2f} s" for stage, seconds in run["timings"].items())


def main_job(bench):
    path, options = bench.mesh_or_given("bracket-5M"), bench.options
    ours, launcher = bench.read(2, path), [BIN / "mpiexec", "-n", 2, sys.executable]
    floor = bench.peer("floor", path, launcher=launcher)
    columns = "Time", "Peak per process", "Time / ours", "Peak / ours", "Time / floor"
    table(f"Main job: {path.name}", "Program", *columns)

    def show(name, run):
        row(name, *cost(run), *ratios(run, ours), ratios(run, floor)[0])

    show("Floor, 2 ranks", floor)
    show("parmesh, the command, 2 ranks", ours)
    show("parmesh, the library, 2 ranks", bench.peer("library", path, launcher=launcher))
    if "dolfinx" in options.peers:
        launcher = installs.dolfinx(options.dolfinx or bench.folder / "dolfinx", 2)
        bench.peer("xdmf", path, xdmf := bench.folder / "main.xdmf", repeat=1)
        for name, word in (("PT-Scotch", "scotch"), ("ParMETIS", "parmetis")):
            run = bench.peer("dolfinx", xdmf, word, launcher=launcher, repeat=1)
            show(f"DOLFINx with {name}, 2 ranks", run)
    if "code_aster" in options.peers:
        launcher = installs.code_aster(options.code_aster or bench.folder / "code_aster", 2)
        show("code_aster, 2 ranks", bench.peer("code_aster", path, launcher=launcher, repeat=1))
    if "metis" in options.peers:
        show("METIS on rank 0", bench.peer("metis", path, 2, repeat=1))
    if "gmsh" in options.peers:
        show("Gmsh", bench.peer("gmsh_open", path, 2, repeat=1))
    print(f"\nStages: {stages(ours)}")


def memory(bench):
    path, counts = bench.mesh_or_given("bracket-5M"), sorted({2, *bench.options.ranks})
    runs = {ranks: bench.read(ranks, path, repeat=1) for ranks in counts}
    table("Memory", "Ranks", "Peak per rank", "Over that of 2 ranks", "Largest over mean")
    for ranks, run in runs.items():
        row(ranks, cost(run)[1], ratios(run, runs[2])[1], f"{run['peak'] / run['mean peak']:.2f}")


def growth(bench):
    runs = [bench.read(2, bench.mesh(f"bracket-{size}")) for size in ("tiny", "0.5M", "1M", "5M")]
    table("Growth", "Cells", "Time", "Peak per rank", "Time / 0.5 M", "Peak / 0.5 M")
    for run in runs:
        row(f"{sum(run['cells'].values()):,}", *cost(run), *ratios(run, runs[1]))


def cut(run, metis):
    found = run["partition"]
    theirs = metis.get(str(found["parts"]))
    return f"{found['edge_cut'] / theirs:.2f}" if theirs else f"{found['edge_cut']:,} edges"


def figures(run, metis):
    return cut(run, metis), f"{run['partition']['imbalance']:.3f}", run["partition"]["pieces"]


def quality(bench):
    names = ("bracket-5M", "bracket-1M", "hexahedra", "shell", "slits")
    paths, counts = dict.fromkeys(map(bench.mesh_or_given, names)), (2, 3, 8, 16)
    table("Cut over METIS's", "Mesh", "Cells", *(f"{n} ranks" for n in counts), "Worst imbalance")
    for path in paths:
        metis = bench.metis_cuts(path, *counts)
        runs = [bench.read(ranks, path, repeat=1) for ranks in counts]
        worst = max(run["partition"]["imbalance"] for run in runs)
        cells = sum(runs[0]["cells"].values())
        row(path.stem, f"{cells:,}", *(cut(run, metis) for run in runs), f"{worst:.3f}")


def effort(bench):
    path = bench.mesh_or_given("bracket-1M")
    metis = bench.metis_cuts(path, 8, 64)
    table(f"Effort: {path.name}", "Parts", "Effort", "Time", "Time / normal", *FIGURES)
    for count in (8, 64):
        runs = {e: bench.split(path, count, "--effort", e, repeat=1) for e in ("normal", "high")}
        for name, run in runs.items():
            row(count, name, cost(run)[0], ratios(run, runs["normal"])[0], *figures(run, metis))


def split(bench):
    path = bench.mesh_or_given("bracket-5M")
    metis = bench.metis_cuts(path, 64, 1024)
    runs = {count: bench.split(path, count, repeat=1) for count in (64, 1024)}
    table(f"Split: {path.name}", "Parts", "Time", "Peak", "Time / 64", *FIGURES, "Stages")
    for count, run in runs.items():
        row(f"{count:,}", *cost(run), ratios(run, runs[64])[0], *figures(run, metis), stages(run))


def text(bench):
    msh, unv = bench.mesh("bracket-1M", ".msh"), bench.mesh("bracket-1M", ".unv")
    bench.parmesh(1, "convert", msh, mail := msh.with_suffix(".mail"), repeat=1)
    table("Text formats", "File", "parmesh", "Peak", "Gmsh", "Peak")
    for path in (msh, unv, mail):
        theirs = ("", "") if path == mail else cost(bench.peer("gmsh_open", path))
        row(f"{path.suffix}, {path.stat().st_size >> 20} MiB", *cost(bench.read(1, path)), *theirs)


def parts(bench):
    small, large = map(bench.mesh_or_given, ("bracket-1M", "bracket-5M"))
    table("Parts", "Job", "Time", "Peak per process", "Remarks")
    ours = bench.split(small, 2)
    row(f"Split {small.stem} into 2", *cost(ours), "")
    if "medpartitioner" in bench.options.peers:
        theirs = bench.peer("medpartitioner", small, 2, repeat=1)
        row("MEDPartitioner, the same", *cost(theirs), f"{ratios(theirs, ours)[0]} times as long")
    row(f"Split {large.stem} into 2", *cost(bench.split(large, 2, repeat=1)), "")
    anew, loaded = bench.read(2, large), bench.read(2, bench.parts)
    inside = sum(loaded["timings"].values()) / sum(anew["timings"].values())
    remarks = (
        f"{ratios(loaded, anew)[0]} of reading and partitioning; {inside:.2f} without start-up"
    )
    row("Load those 2 parts", *cost(loaded), remarks)


def post(bench):
    path = bench.mesh_or_given("bracket-1M")
    run = bench.peer("save_view", path, bench.folder / "view.pos", repeat=1)
    table(f"One vector field on {path.name}", "parmesh", "Gmsh")
    row(f"{run['parmesh']:.2f} s", f"{run['gmsh']:.2f} s")


def scale(bench):
    jobs = [(8, bench.mesh("block-50M")), (64, bench.mesh("bracket-tiny"))]
    table("Scale", "Cells", "Ranks", "Time", "Peak per rank", "Imbalance", "Stages")
    for ranks, path in jobs:
        run = bench.read(ranks, path, repeat=1)
        imbalance = f"{run['partition']['imbalance']:.3f}"
        row(f"{sum(run['cells'].values()):,}", ranks, *cost(run), imbalance, stages(run))


SECTIONS = {"main": main_job} | {
    job.__name__: job for job in (memory, growth, quality, effort, split, text, parts, post, scale)
}
SECTIONS |= {
    job.__name__: partial(job, table=table, row=row)
    for job in (
        checking.check,
        solver.facets,
        solver.locality,
        halos.halos,
        series.series,
        steps.steps,
        polyhedra.polyhedra,
        text_results.text_results,
    )
}


def resolved(path):
    return Path(path).resolve()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)} (default: all)")
    add(
        "--folder", type=resolved, default=HERE.parent / "build" / "benchmark", help="for its files"
    )
    add("--mesh", type=resolved, help="a MED file in place of ours, but for growth, text and scale")
    add("--repeat", type=int, default=3, help="runs of which the median is taken (default: 3)")
    add("--ranks", type=int, nargs="+", default=[4, 8, 16], help="for memory, besides 2")
    add("--peers", nargs="*", default=PEERS[:3], choices=PEERS, help="default: the first three")
    for peer in ("dolfinx", "code-aster"):
        add(f"--{peer}", type=resolved, metavar="PREFIX", help="where it is, or is to be installed")
    arguments = parser.parse_args()
    for unknown in set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown}")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    # As an install does.
    compileall.compile_dir(HERE.parent / "parmesh", quiet=1)
    bench = Bench(arguments)
    for name in arguments.sections or SECTIONS:
        SECTIONS[name](bench)
    shutil.rmtree(bench.parts, ignore_errors=True)


if __name__ == "__main__":
    main()
