"""python -m benchmarks [CASE]...: every case by default."""

import sys
import time
import traceback
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

# A module offers its cases as CASES = {"name": function}.
CASES = {
    name: case
    for module in iter_modules([str(Path(__file__).parent)])
    if module.name != "__main__"
    for name, case in getattr(import_module(f"benchmarks.{module.name}"), "CASES", {}).items()
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - CASES.keys():
        sys.exit(f"No such case: {', '.join(unknown)}. Choose from: {', '.join(CASES)}.")
    failed = []
    for name in sys.argv[1:] or CASES:
        print(f"\n# {name}, from {time.strftime('%H:%M:%S')}", flush=True)
        try:
            CASES[name]()
        except Exception:  # a whole run is long, so the other cases go on
            traceback.print_exc()
            failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}." if failed else 0)
