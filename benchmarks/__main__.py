"""python -m benchmarks [CASE]...: every case by default."""

import sys

from benchmarks import fitting, meshes, runs

CASES = {
    "accuracy": fitting.accuracy,
    "fit": fitting.paper_size,
    "units": fitting.many_units,
    "cortex": fitting.cortex,
    "fine": fitting.fine_mesh,
    "meshing": meshes.meshing,
    "head": meshes.whole_head,
    "run": runs.one_run,
    "study": runs.whole_study,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - CASES.keys():
        sys.exit(f"No such case: {', '.join(unknown)}. Choose from: {', '.join(CASES)}.")
    for name in sys.argv[1:] or CASES:
        CASES[name]()
