"""The processors and memory that this process may use, as a cluster grants them."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def cpu_count() -> int:
    """Processors in this process's affinity mask."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """Threads for numerical work. Workflow engines lower it through OMP_NUM_THREADS."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cpu_count(), int(asked)) if asked.isdigit() and int(asked) > 0 else cpu_count()


def available_memory() -> int:
    """Bytes that can still be allocated, under the limits of the machine, job and process."""
    import psutil

    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available, *(limit - used.rss for limit in _cgroup_limits())]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        room.append(address_space - used.vms)
    return max(0, min(room))


def _cgroup_limits() -> Iterator[int]:
    """Memory limits of this process's control groups: how Slurm and containers cap a job."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controller else "memory.max"
            relative = Path(group.lstrip("/"))
            for level in (relative, *relative.parents):
                with suppress(OSError, ValueError):  # absent, or "max"
                    yield int(Path("/sys/fs/cgroup", controller, level, name).read_text())
