"""The largest set of like files in a folder from no tool that we know, for `fcpca init`."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fcpca import io
from fcpca.errors import InputError
from fcpca.io.files import hemisphere_in_name, split_name
from fcpca.io.layouts import globs, naming
from fcpca.tools.init import patterns
from fcpca.tools.init.dataset import Dataset

IMAGES = (".nii", ".hdr", ".head", ".mgz", ".mgh")
SCANS = (*IMAGES, ".func.gii", ".shape.gii", ".dtseries.nii", ".dscalar.nii")
TRACTOGRAMS = (".trk", ".tck", ".trx")
NOT_MAPS = re.compile(r"mask|brain|gr[ae]y|probseg|dseg|T1w|T2w|atlas|boldref|sbref", re.IGNORECASE)
NOT_RUNS = re.compile(r"dwi|dti|fod|(?<![a-z])(phase|fieldmap|epi\.nii)|\.dscalar\.", re.IGNORECASE)
NORMALISED = re.compile(r"mni|standard|commonspace|tlrc|(^|/)w[a-z]*[^/]*$", re.IGNORECASE)
FEWEST_FRAMES = 30  # in a folder that is taken for a run


def largest_dataset(root: Path, names: list[str]) -> Dataset | None:
    """Among these relative paths. Runs go before tractograms, and those before maps."""
    sets = patterns.like_names(names)
    datasets = list(_datasets(root, sets))
    if not any("bold" in one.data or len(one.runs) > 1 for one in datasets):
        datasets += _datasets(root, patterns.same_kind(names))  # named after people, perhaps
    datasets.sort(key=_merit, reverse=True)
    if not datasets:
        return None
    best, key = datasets[0], next(iter(datasets[0].data))
    taken = {path for run in best.runs for path in run.files}
    others = [one for one in datasets if key in one.data and taken.isdisjoint(one.runs[0].files)]
    if others:
        comment = f"not taken: {others[0].runs[0].source}"
        if len(others) > 1 or len(others[0].runs) > 1:
            comment += " and others"
        return replace(best, comments={key: comment})
    return best


def _datasets(root: Path, sets: list[list[str]]) -> Iterator[Dataset]:
    for names in sets:
        with suppress(InputError):
            if dataset := _dataset_of(root, names, sets):
                yield dataset


def _dataset_of(root: Path, names: list[str], sets: list[list[str]]) -> Dataset | None:
    first = root / names[0]
    if split_name(first)[1] in TRACTOGRAMS:
        return _by_glob(root, "streamlines", names)
    scan = io.open_scan([first], headers_only=True)
    key = "bold" if scan.n_frames > 1 and not NOT_RUNS.search(first.name) else "maps"
    is_other_4d = scan.n_frames > 1 and ".dscalar." not in first.name
    if key == "maps" and (
        len(names) * scan.n_frames < 2 or is_other_4d or NOT_MAPS.search(first.name)
    ):
        return None
    if isinstance(scan, io.VolumeScan):
        return (key == "maps" and _folders_of_frames(root, names)) or _by_glob(root, key, names)
    if hemisphere_in_name(first) == "left":
        bare = naming.SIDE_IN_NAME.sub("", names[0])
        for other in sets:
            if other != names and naming.SIDE_IN_NAME.sub("", other[0]) == bare:
                sides = {
                    "left": patterns.globs_for(root, names),
                    "right": patterns.globs_for(root, other),
                }
                shown = {side: _plain(own) for side, own in sides.items()}
                return Dataset({key: shown}, globs.find_by_pattern(root, key, sides, {}))
    return _by_glob(root, key, names)


def _folders_of_frames(root: Path, names: list[str]) -> Dataset | None:
    """SPM keeps a run as a folder of 3D images, with the motion parameters among them."""
    counts = Counter(Path(name).parent.as_posix() for name in names)
    has_motion = all(any((root / folder).glob("rp_*.txt")) for folder in counts)
    if min(counts.values()) < FEWEST_FRAMES or not has_motion or "." in counts:
        return None
    folders, frames = (
        patterns.globs_for(root, list(counts)),
        patterns.common_glob([Path(n).name for n in names]),
    )
    runs = globs.find_by_pattern(root, "bold", folders, {}, frames)
    return Dataset({"bold": _plain(folders), "frames": frames}, runs)


def _by_glob(root: Path, key: str, names: list[str]) -> Dataset:
    own = patterns.globs_for(root, names)
    return Dataset({key: _plain(own)}, globs.find_by_pattern(root, key, own, {}))


def _plain(own: list[str]) -> str | list[str]:
    return own[0] if len(own) == 1 else own


def _merit(dataset: Dataset) -> tuple:
    first = dataset.runs[0]
    if "streamlines" in dataset.data:
        return False, True, True, len(dataset.runs), first.files[0].stat().st_size
    scan = dataset.scan
    is_cifti = isinstance(scan, io.CiftiScan)
    is_whole = (
        min(scan.grid.shape) > 1
        if isinstance(scan, io.VolumeScan)
        else is_cifti or len(scan.counts) == 2
    )
    is_surface, is_normalised = (
        isinstance(scan, io.SurfaceScan),
        bool(NORMALISED.search(first.source)),
    )
    return (
        "bold" in dataset.data,
        False,
        is_whole,
        len(dataset.runs),
        is_cifti,
        is_surface,
        is_normalised,
    )
