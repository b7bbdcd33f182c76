"""The processors and memory that this process may use, as a cluster or a container grants them."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fcpca.errors import InputError

# Control groups are how Slurm and containers cap a job.
OWN_GROUPS, GROUPS_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The files of a group's limit and usage, and the lines of memory.stat that count its file cache.
MEMORY_V2 = "memory.max", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")
MEMORY_V1 = (
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)


def cpu_count() -> int:
    """Processors in this process's affinity mask, within its job's share of them."""
    has_mask = hasattr(os, "sched_getaffinity")
    count = len(os.sched_getaffinity(0)) if has_mask else os.cpu_count() or 1
    return min([count, *_cpu_quotas(), *_number_in("SLURM_CPUS_PER_TASK")])


def thread_count() -> int:
    """Threads for numerical work. Workflow engines lower it through OMP_NUM_THREADS."""
    return min([cpu_count(), *_number_in("OMP_NUM_THREADS")])


def available_memory() -> int:
    """Bytes that can still be allocated, under the limits of the machine, job and process."""
    import psutil

    own = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available, *_room_in_groups(own.rss)]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        room.append(address_space - own.vms)
    return max(0, min(room))


def require_memory(needed: float, work: str, advice: str) -> None:
    """Refuse `work` that needs more bytes than are free. `advice` completes "…, or"."""
    if needed > (free := available_memory()):
        raise InputError(
            f"{work} needs about {needed / 1e9:.2g} GB of memory, and {free / 1e9:.2g} GB are "
            f"free. Ask for more memory, or {advice}."
        )


def _room_in_groups(own: int) -> Iterator[int]:
    """Each limit, less what all processes under it hold. The kernel gives up file cache at need."""
    for group in _groups("memory"):
        for limit_file, usage_file, cached in (MEMORY_V2, MEMORY_V1):
            try:
                limit = int((group / limit_file).read_text())
            except (OSError, ValueError):  # absent, or "max"
                continue
            held = own
            with suppress(OSError, ValueError):
                held = int((group / usage_file).read_text())
                counts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
                held -= sum(int(counts.get(name, 0)) for name in cached)
            yield limit - held


def _cpu_quotas() -> Iterator[int]:
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # absent, or "max"
                words = [word for name in names for word in (group / name).read_text().split()]
                quota, period = map(int, words)
                if quota > 0:
                    yield math.ceil(quota / period)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, in either version."""
    with suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (GROUPS_ROOT / controllers / level for level in (group, *group.parents))


def _number_in(variable: str) -> list[int]:
    text = os.environ.get(variable, "")
    return [int(text)] if text.isdecimal() and int(text) > 0 else []
