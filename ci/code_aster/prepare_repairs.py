"""Spoil the box of `prepare.py` in several ways, and have `parmesh repair` mend each: FOLDER

For each fault there is `<fault>.faulty.med`, and `<fault>.repaired.med` beside it.
"""

import subprocess
import sys
from pathlib import Path

from prepare import CUBES, box

import parmesh

# The order of nodes that mirrors a cell, by its number of nodes.
MIRRORS = {6: [0, 2, 1, 5, 4, 3], 10: [1, 0, 2, 3, 4, 6, 5, 8, 7, 9]}


def rewritten(text, start, change):
    """The text, in which `change` gives the lines for each cell whose name has this start."""
    lines = []
    for line in text.splitlines():
        name, *nodes = line.split()
        chosen = nodes and name.startswith(start)
        lines += map(" ".join, change(name, nodes)) if chosen else [line]
    return "\n".join(lines)


def mirror_some(name, nodes):
    return [[name, *([nodes[at] for at in MIRRORS[len(nodes)]] if name[-1] in "036" else nodes)]]


def double_some(name, nodes):
    return [[name, *nodes]] + [[f"T{name}", *nodes]] * name.endswith("00")


def cut_in_two(text):
    """The cells beyond the plane x = 6 get their own copies of its nodes."""

    def detach(name, nodes):
        beyond = any(int(node[1:].split("_")[0]) > 6 for node in nodes)
        return [[name, *(node.replace("N6_", "M6_") if beyond else node for node in nodes)]]

    copies = [
        f"M6_{y}_{z} 6 {y} {z}" for y in range(2 * CUBES[1] + 1) for z in range(2 * CUBES[2] + 1)
    ]
    text = rewritten(text, ("SOLID", "Y0", "Z0"), detach)
    return text.replace("COOR_3D", "\n".join(["COOR_3D", *copies]))


def main():
    folder, (sound, _) = Path(sys.argv[1]), box(quadratic=True)
    mixed = rewritten(rewritten(sound, "SOLID", mirror_some), "PULLED", mirror_some)
    faults = {
        "mirrored": (mixed, []),
        "doubled": (rewritten(sound, "SOLID", double_some), []),
        "unjoined": (cut_in_two(sound), ["--merge-nodes", "1e-6"]),
    }
    for name, (text, flags) in faults.items():
        source, faulty, output = (
            folder / f"{name}.{end}" for end in ("mail", "faulty.med", "repaired.med")
        )
        source.write_text(text)
        parmesh.write(faulty, parmesh.read(source, check=False))
        command = [sys.executable, "-m", "parmesh", "repair", faulty, "-o", output, "--strict"]
        subprocess.run([*command, *flags], check=True)


if __name__ == "__main__":
    main()
