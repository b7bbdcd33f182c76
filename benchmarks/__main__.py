"""python -m benchmarks [CASE]...: every case by default."""

import sys

from benchmarks import anova, continuous, fitting, meshes, regression, runs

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
    "smooth": regression.speed,
    "smooth-accuracy": regression.accuracy,
    "fanova": anova.speed,
    "fanova-paper": anova.papers_simulation,
    "fanova-level": anova.level,
    "fanova-haxby": anova.haxby,
    "continuous": continuous.speed,
    "continuous-error": continuous.reconstruction,
    "continuous-covers": continuous.covers,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - CASES.keys():
        sys.exit(f"No such case: {', '.join(unknown)}. Choose from: {', '.join(CASES)}.")
    for name in sys.argv[1:] or CASES:
        CASES[name]()
