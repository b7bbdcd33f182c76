"""python -m benchmarks [CASE]...: every case by default."""

import os
import subprocess
import sys
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from fcpca import machine

MODULES = [
    import_module(f"benchmarks.{module.name}")
    for module in iter_modules([str(Path(__file__).parent)])
    if module.name != "__main__"
]
# A module offers its cases by name. Those that are TIMED need the machine to themselves.
TIMED, UNTIMED = (
    {name: case for module in MODULES for name, case in getattr(module, kind, {}).items()}
    for kind in ("TIMED", "UNTIMED")
)
CASES = TIMED | UNTIMED


def run_here(name):
    """Whether the case ran to its end. A whole run is long, so a failure does not stop it."""
    print(f"\n# {name}, from {time.strftime('%H:%M:%S')}", flush=True)
    try:
        CASES[name]()
    except Exception:
        traceback.print_exc()
        return False
    return True


def run_on_one_core(name):
    alone = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    call = [sys.executable, "-m", "benchmarks", name]
    done = subprocess.run(call, env=alone, capture_output=True, text=True)
    print(done.stdout + done.stderr, end="", flush=True)
    return not done.returncode


if __name__ == "__main__":
    names = sys.argv[1:] or list(CASES)
    if unknown := set(names) - CASES.keys():
        sys.exit(f"No such case: {', '.join(unknown)}. Choose from: {', '.join(CASES)}.")
    shared = [name for name in names if name in UNTIMED and len(names) > 1]
    ended = {name: run_here(name) for name in names if name not in shared}
    with ThreadPoolExecutor(machine.thread_count()) as pool:
        ended |= zip(shared, pool.map(run_on_one_core, shared), strict=True)
    if failed := [name for name, is_whole in ended.items() if not is_whole]:
        sys.exit(f"Failed: {', '.join(failed)}.")
