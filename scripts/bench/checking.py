"""`parmesh check` and `parmesh repair` beside the main job."""


def check(bench, table, row):
    """The section of the benchmark. The check may take 3 times the time, and 1.5 the memory."""
    path, output = bench.mesh_or_given("bracket-5M"), bench.folder / "repaired.med"
    runs = {
        "Main job": bench.read(2, path),
        # A failure would end the benchmark, and a given mesh often has inward faces.
        "check": bench.parmesh(2, "check", path, "--accept", "inward_faces"),
        "repair": bench.parmesh(2, "repair", path, "-o", output, repeat=1),
    }
    output.unlink()
    columns = "Time", "Peak per process", "Time / main job", "Peak / main job"
    table(f"Check and repair: {path.name}, 2 ranks", "Job", *columns)
    for name, run in runs.items():
        ratios = (f"{run[key] / runs['Main job'][key]:.2f}" for key in ("seconds", "peak"))
        row(name, f"{run['seconds']:.2f} s", f"{run['peak'] / 1e6:,.0f} MB", *ratios)
    stages = runs["check"]["timings"].items()
    print("\nStages of check: " + ", ".join(f"{name} {seconds:.2f} s" for name, seconds in stages))
