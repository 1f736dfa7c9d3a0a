"""Run inside code_aster: pull each faulty mesh of `prepare_repairs.py`, and then its repair.

code_aster must refuse the faulty mesh or get it wrong, and must get the repaired one exactly.
"""

import os
import sys
from pathlib import Path

from code_aster import CA
from solve import error_under_tension, load

# The faults that code_aster does not notice.
SILENT = ("doubled",)


def main():
    for path in map(Path, sys.argv[1:]):
        fault = path.name.partition(".")[0]
        mesh = load(path.with_name(f"{fault}.faulty.med"))
        try:
            before = error_under_tension(mesh)
        except CA.AsterError as refusal:
            outcome = f"refused with {refusal.id_message}"
        else:
            assert fault in SILENT and before > 1e-4, f"{fault}: solved to {before} unrepaired"
            outcome = f"off by {before:.0e}"
        error = error_under_tension(load(path))
        assert error < 1e-9, f"{path.name}: the displacement is off by {error}"
        print(f"\nsolved {path.name}: error {error:.0e}; unrepaired, {outcome}", flush=True)


if __name__ == "__main__":
    CA.init(ERREUR={"ERREUR_F": "EXCEPTION"})
    main()
    # At a normal exit code_aster would save its whole database.
    os._exit(0)
