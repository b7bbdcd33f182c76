"""What the main job will take of the disk, the memory and the user's time."""

from __future__ import annotations

import shutil
from collections.abc import Sequence

from fcpca import domains, machine
from fcpca.analyses.pca.settings import FpcaSettings
from fcpca.io.files import with_companions
from fcpca.models.fpca.cost import estimate_fit
from fcpca.stages.sample import Checked, is_kept
from fcpca.study.study import Study
from fcpca.study.units import expected_units, units_of

# From the benchmarks, on one recent processor core.
SECONDS_PER_PACKED_BYTE, SECONDS_PER_BYTE, SECONDS_PER_SAMPLE = 6e-9, 1.5e-9, 1.5e-8
PYTHON_BYTES = 2e8


def estimate(
    study: Study, settings: FpcaSettings, domain: domains.Domain, runs: Sequence[Checked]
) -> str:
    """A sentence on `fcpca run`. The study warns if the disk or the memory will not do."""
    config, nodes = study.config, len(domain.points)
    seeds, has_maps = len(config.seeds or [0]), config.data.maps is not None
    rows = sum(len(units_of(work.run, work.frames, config.data)) for work in runs)
    units = len(expected_units(((work.run, work.frames) for work in runs), config.data))
    due = [work for work in runs if work.cached is None]
    kept = [w for w in due if not has_maps and is_kept(w.run, nodes, config.cache.samples)]
    # Each map is cached by its run and in the stack, with its two halves, and is published once.
    copies = rows + 2 * units if has_maps else seeds * (3 * rows + 4 * units)
    disk = 4 * nodes * (copies + sum(work.frames for work in kept))

    chooses = isinstance(settings.smoothing, str)
    fit = estimate_fit(domain.mesh, units, settings.components, chooses)
    worker = PYTHON_BYTES + 4 * nodes * max((work.frames for work in runs), default=0)
    memory = max(PYTHON_BYTES + fit.bytes, worker * min(study.jobs, len(due)))
    seconds = sum(_seconds(work, nodes) for work in due) / study.jobs + seeds * fit.seconds

    place = next(folder for folder in (study.out, *study.out.parents) if folder.exists())
    for need, free, what in (
        (disk if due else 0, shutil.disk_usage(place).free, f"disk in {place}"),
        (memory, machine.available_memory(), "memory"),
    ):
        if need > free:
            study.warn(f"The job needs about {_size(need)} of {what}, and {_size(free)} are free.")
    return (
        f"For {units:,} maps on {nodes:,} nodes, with {len(due):,} of {len(runs):,} files yet to "
        f"be read, expect about {_size(disk)} of disk, {_size(memory)} of memory, and "
        f"{_duration(seconds)} up to the fit with --jobs {study.jobs}."
    )


def _seconds(work: Checked, nodes: int) -> float:
    files = [file for path in work.run.files for file in with_companions(path)]
    is_packed = files[-1].name.lower().endswith((".gz", ".mgz", ".gii"))
    rate = SECONDS_PER_PACKED_BYTE if is_packed else SECONDS_PER_BYTE
    return rate * sum(f.stat().st_size for f in files) + SECONDS_PER_SAMPLE * nodes * work.frames


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def _duration(seconds: float) -> str:
    if seconds >= 7200:
        return f"{seconds / 3600:.0f} hours"
    return f"{seconds / 60:.0f} minutes" if seconds >= 120 else f"{max(seconds, 1):.0f} s"
