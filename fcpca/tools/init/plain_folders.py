"""The like files in a folder from no tool that we know, for `fcpca init`."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fcpca import io
from fcpca.errors import InputError
from fcpca.io.files import hemisphere_in_name, require_fetched, split_name
from fcpca.io.layouts import naming
from fcpca.tools.init import patterns
from fcpca.tools.init.alternatives import alternatives
from fcpca.tools.init.dataset import Dataset, Request, one_or_list

IMAGES = (".nii", ".hdr", ".head", ".mgz", ".mgh")
SCANS = (*IMAGES, ".func.gii", ".shape.gii", ".dtseries.nii", ".dscalar.nii")
TRACTOGRAMS = (".trk", ".tck", ".trx")
NOT_MAPS = re.compile(
    r"mask|brain|gr[ae]y|probseg|dseg|T1w|T2w|atlas|boldref|sbref|^ResMS|^RPV", re.I
)
NOT_RUNS = re.compile(r"dwi|dti|fod|(?<![a-z])(phase|fieldmap|epi\.nii)", re.IGNORECASE)
NAMED_MAPS = re.compile(
    r"\.dscalar\.|dr_stage[23]|melodic_IC|cope|[ztf]stat|statmap|beta|maps?(?![a-z])|^all_", re.I
)
NAMED_RUNS = re.compile(r"bold|rest|func|fmri|run|task|epi|series", re.IGNORECASE)
NORMALISED = re.compile(r"mni|standard|commonspace|tlrc|(^|/)w[a-z]*[^/]*$", re.IGNORECASE)
MAPS, TRACTS, TABLES, RUNS = range(4)
FEWEST_FRAMES = 30  # in a folder or a file that is taken for a run without its name saying so


def plain_dataset(request: Request, names: list[str], tables: list[list[str]]) -> Dataset | None:
    """Among these relative paths, and these sets of tables. It asks if several are as good.

    Runs go before tractograms, and those before maps.
    """
    root, sets = request.root, patterns.like_names(names)
    datasets = list(_datasets(root, sets))
    if not any("bold" in one.data or len(one.runs) > 1 for one in datasets):
        datasets += _datasets(root, patterns.same_kind(names))  # named after people, perhaps
    datasets += [_by_glob(root, "bold", own) for own in tables]
    # A lone file is a stray beside a set of its kind, such as a mean or a template.
    kinds = {_kind(one) for one in datasets if len(one.runs) > 1}
    datasets = [
        one for one in datasets if len(one.runs) > 1 or _kind(one) not in kinds or _is_stack(one)
    ]
    if not datasets:
        return None
    merit = max(map(_merit, datasets))
    best, *rivals = {repr(one.data): one for one in datasets if _merit(one) == merit}.values()
    if rivals:
        doubt = "it holds several sets of runs or maps, such as versions, seeds or contrasts"
        raise request.question(doubt, [one.data for one in (best, *rivals)])
    key = next(iter(best.data))
    taken = {path for run in best.runs for path in run.files}
    others = [one for one in datasets if key in one.data and taken.isdisjoint(one.runs[0].files)]
    comments = {}
    if others:
        has_more = len(others) > 1 or len(others[0].runs) > 1
        comments[key] = f"not taken: {others[0].runs[0].source}{' and others' if has_more else ''}"
    if _is_stack(best) and len(best.runs) > 1:
        comments[key] = (
            f"all {best.scan.n_frames} maps of each file are pooled; if they are different "
            "networks or contrasts, split the files first"
        )
    return replace(Dataset.of(root, best.data | request.data), comments=comments)


def _datasets(root: Path, sets: list[list[str]]) -> Iterator[Dataset]:
    for names in sets:
        if len(names) > 1 and not NOT_MAPS.search(Path(names[0]).name):
            require_fetched(root / names[0])
        with suppress(InputError):
            yield from _readings(root, names, sets)


def _readings(root: Path, names: list[str], sets: list[list[str]]) -> Iterator[Dataset]:
    """What one set of like files could be."""
    first = root / names[0]
    if split_name(first)[1] in TRACTOGRAMS:
        yield _by_glob(root, "streamlines", names)
        return
    scan = io.open_scan([first], headers_only=True)
    if scan.n_frames > 1 and NOT_RUNS.search(first.name):
        return
    if scan.n_frames > 1 and not NAMED_MAPS.search(first.name):
        yield from (_by_side(root, "bold", own, sets) for own in alternatives(names, are_runs=True))
        if NAMED_RUNS.search(names[0]) or scan.n_frames >= FEWEST_FRAMES:
            return
    if len(names) * scan.n_frames < 2 or NOT_MAPS.search(first.name):
        return
    if isinstance(scan, io.VolumeScan) and (frames := _folders_of_frames(root, names)):
        yield frames
        return
    # A stack of several people's maps is a study of its own.
    is_stack = scan.n_frames > 1 and isinstance(scan, io.VolumeScan)
    owners = {naming.path_entities(Path(n), n).get("sub") or Path(n).parent for n in names}
    is_each_alone = is_stack and len(owners) == 1
    for own in [[name] for name in names] if is_each_alone else alternatives(names, are_runs=False):
        yield _by_side(root, "maps", own, sets)


def _by_side(root: Path, key: str, names: list[str], sets: list[list[str]]) -> Dataset:
    """With the other hemisphere's files, if these are one's and those are there."""
    side, bare = hemisphere_in_name(Path(names[0])), {naming.SIDE_IN_NAME.sub("", n) for n in names}
    for other in sets if side else []:
        partners = [n for n in other if naming.SIDE_IN_NAME.sub("", n) in bare and n not in names]
        if partners and not isinstance(
            io.open_scan([root / names[0]], headers_only=True), io.VolumeScan
        ):
            left, right = (names, partners) if side == "left" else (partners, names)
            sides = {"left": left, "right": right}
            return Dataset.of(
                root,
                {key: {s: one_or_list(patterns.globs_for(root, own)) for s, own in sides.items()}},
            )
    return _by_glob(root, key, names)


def _folders_of_frames(root: Path, names: list[str]) -> Dataset | None:
    """SPM keeps a run as a folder of 3D images, with the motion parameters among them."""
    counts = Counter(Path(name).parent.as_posix() for name in names)
    has_motion = all(any((root / folder).glob("rp_*.txt")) for folder in counts)
    if min(counts.values()) < FEWEST_FRAMES or not has_motion or "." in counts:
        return None
    folders = one_or_list(patterns.globs_for(root, list(counts)))
    frames = patterns.common_glob([Path(name).name for name in names])
    return Dataset.of(root, {"bold": folders, "frames": frames})


def _by_glob(root: Path, key: str, names: list[str]) -> Dataset:
    return Dataset.of(root, {key: one_or_list(patterns.globs_for(root, names))})


def _kind(dataset: Dataset) -> int:
    """Higher for what is more likely to be wanted. A short, nameless run may as well be maps."""
    first = dataset.runs[0]
    if "streamlines" in dataset.data:
        return TRACTS
    if io.is_parcellated(first.files[0]):
        return TABLES
    is_clear = dataset.scan.n_frames >= FEWEST_FRAMES or NAMED_RUNS.search(first.source)
    return RUNS if "bold" in dataset.data and is_clear else MAPS


def _is_stack(dataset: Dataset) -> bool:
    scan = dataset.scan if "maps" in dataset.data else None
    return isinstance(scan, io.VolumeScan) and scan.n_frames > 1


def _merit(dataset: Dataset) -> tuple[int, ...]:
    """What decides without asking: the kind, and then how well a domain suits the files."""
    first, kind = dataset.runs[0], _kind(dataset)
    if kind in (TRACTS, TABLES):
        return (kind,)
    scan = dataset.scan
    is_cifti, is_surface = isinstance(scan, io.CiftiScan), isinstance(scan, io.SurfaceScan)
    if isinstance(scan, io.VolumeScan):
        is_whole = min(scan.grid.shape) > 1
    else:
        is_whole = is_cifti or len(scan.counts) == 2
    return kind, is_whole, is_cifti, is_surface, bool(NORMALISED.search(first.source))
