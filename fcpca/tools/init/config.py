"""`fcpca init`: a commented config that suits a folder of data."""

import json
import os
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from fcpca import domains, io
from fcpca.analyses.compare.columns import family_column
from fcpca.analyses.fanova.design import table_of
from fcpca.analyses.fanova.settings import FanovaSettings
from fcpca.denoising.nuisance import read_nuisance, with_tables
from fcpca.denoising.settings import DenoiseSettings
from fcpca.denoising.strategies import STRATEGIES
from fcpca.errors import InputError, about, collecting_warnings, listing
from fcpca.io.layouts import globs
from fcpca.io.layouts.bids import Run
from fcpca.io.layouts.tools import TOOLS
from fcpca.study.conditions import repeats_in
from fcpca.study.config.mesh import TEMPLATES
from fcpca.study.timing import repetition_time
from fcpca.tools.init import regions
from fcpca.tools.init.dataset import Dataset, Mesh, Request
from fcpca.tools.init.discovery import find_dataset
from fcpca.tools.init.domain_choice import MeshAndSeeds, choose_domain, region_seed

ENOUGH_UNITS = 5
SHORTEST_WINDOW = 12
LEAST_FREEDOM = 8  # frames per unit that the confounds must leave
MOTION_TABLES = (
    *(tool.confounds for tool in TOOLS if tool.confounds),
    *("rp_*.txt", "*.par", "dfile*.1D", "*moest*.txt", "*motion*.t??", "*confounds*.t??"),
)
COMMENTS = {
    "mesh.template": " | ".join(TEMPLATES) + "; or give a mesh file, or an image to mesh",
    "mesh.image": "the mesh is built where this image is above 0.5",
    "mesh.spacing": "mm between nodes",
    "mesh.segmentation": "adds the subcortex and the cerebellum",
    "mesh.transform": "carries the anatomy into the runs' space",
    "data.window": "too few runs to compare, so each window of frames is a unit",
    "data.maps": "ready-made maps; each map is one observation",
    "data.repeats": "by the maps' names; remove this unless the repeats have independent noise",
    "data.streamlines": "one file a person; without continuous.white, they must be in MNI space",
    "denoise": "the runs are denoised already",
    "denoise.strategy": " | ".join(STRATEGIES),
    "denoise.confounds": "a table beside each run, all of whose columns are regressed out",
    "denoise.high_pass": "Hz, or null; a filter needs the TR (data.tr)",
    "seeds.pcc": "the posterior cingulate; a seed is a sphere in mm, a mask, or a region",
    "seeds.middle": "a placeholder near the middle of the brain: put your own seed here",
    "fpca.smoothing": "shared | a FWHM such as 8 mm | cv | gcv | λ",
    "fanova.bids": "the raw dataset, which holds the events",
    "fanova.hrf": "the runs have events, so 'fcpca fanova' can test them; add contrasts to say how",
    "scan": "'fcpca scan' takes every region as a seed, and 'fcpca compare' then tests them all",
    "continuous.white": "from each tractogram's folder",
}

Config = dict[str, Any]


def suggest_config(request: Request) -> str:
    """The text of a config that runs on the data as it is. Raises, to ask, if it has a doubt."""
    root = request.root
    with collecting_warnings():  # running the config will give them
        dataset = find_dataset(request)
        comments = COMMENTS | {f"data.{key}": text for key, text in dataset.comments.items()}
        if "streamlines" in dataset.data:
            command, config = "continuous", _for_tractograms(dataset)
        elif dataset.atlas:
            command, config = "run", _for_tables(dataset, dataset.atlas)
            comments["mesh"] = "the data are series of regions, and this atlas fits them"
            if not dataset.runs[0].is_denoised:
                comments["denoise"] = (
                    "tables are taken as denoised already; if not, give a strategy"
                )
        else:
            config, comments["mesh"] = _for_images(root, dataset, request.atlas)
            command = "run" if "fpca" in config else "fanova"

    lines = [
        f"# Written by 'fcpca init' for {len(dataset.runs)} files. Run it with:",
        f"#   fcpca {command} DATA_DIR -c THIS_FILE -o OUT",
    ]
    for section, content in config.items():
        if not isinstance(content, dict):
            lines.append(_line(f"{section}: {content}", comments[section]))
            continue
        lines.append(_line(f"{section}:", comments["mesh"] if section == "mesh" else None))
        for key, value in content.items():
            lines.append(_line(f"  {key}: {_inline(value)}", comments.get(f"{section}.{key}")))
        if section == "data" and "seeds" in config and _has_repeats(dataset.runs):
            lines.append("  # join: subject  # one map a person, in place of one a run")
    return "\n".join([*lines, *_compare_hint(root / "participants.tsv")]) + "\n"


def _compare_hint(path: Path) -> list[str]:
    """A compare section to uncomment, if the participants' table is there."""
    try:
        with collecting_warnings():
            table = io.read_table(path, has_header=True)
    except InputError:
        return []
    columns = listing((name for name in table.header or [] if name.lower() != "participant_id"), 30)
    family = family_column(table)
    return [
        "# To relate the scores to groups or traits, fill this in and run 'fcpca compare'.",
        "# compare:",
        _line(f"#   table: {_inline(str(path))}", f"its columns: {columns}"),
        "#   groups: COLUMN  # or traits: [COLUMN, COLUMN]; for a change, model: COLUMN * session",
        *([f"#   blocks: {_inline(family)}  # relatives are not independent"] if family else []),
    ]


def _for_tables(dataset: Dataset, atlas: Mesh) -> Config:
    parcels = regions.parcels_of(atlas)
    with about(table := dataset.runs[0].files[0]):
        frames = domains.region_columns.match_regions(io.read_region_table(table), parcels).n_frames
    config: Config = {"mesh": atlas, "data": dataset.data}
    if "maps" in dataset.data:
        return config | {"fpca": _fpca(len(dataset.runs) * frames)}
    config |= {"denoise": "none", "seeds": region_seed(parcels)}
    return config | {"fpca": _fpca(len(dataset.runs)), "scan": "{}"}


def _fpca(n_units: int) -> Config:
    return {"components": max(1, min(3, n_units - 2)), "smoothing": "shared"}


def _for_images(root: Path, dataset: Dataset, atlas: Mesh | None) -> tuple[Config, str]:
    """The config, and why it has that mesh."""
    if atlas:
        seeds = region_seed(regions.parcels_of(atlas))
        choice = MeshAndSeeds(atlas, "the data are averaged within each region", seeds)
    else:
        choice = choose_domain(root, dataset)
    config: Config = {"mesh": choice.mesh, "data": dict(dataset.data)}
    n_units, n_frames = len(dataset.runs), dataset.scan.n_frames
    task: Config = {}
    if "maps" in dataset.data:
        n_units *= n_frames
        if (repeats := repeats_in(io.map_names(dataset.scan))) > 1:
            config["data"]["repeats"] = repeats
    else:
        task = _task_model(root, dataset)
        if task and n_units < ENOUGH_UNITS:  # windows would cut through the task
            return config | task, choice.reason
        if n_units < ENOUGH_UNITS:
            length = min(max(n_frames * n_units // 12, SHORTEST_WINDOW), n_frames // 2)
            config["data"]["window"] = {"length": length, "step": length}
            n_units *= n_frames // max(length, 1)
        config["denoise"] = _denoising(dataset, n_units // len(dataset.runs))
        config["seeds"] = choice.seeds
    return config | {"fpca": _fpca(n_units)} | task, choice.reason


def _task_model(root: Path, dataset: Dataset) -> Config:
    """A fanova section, if every run has events beside it or in the raw dataset."""
    raw = [root / "sourcedata/raw", root / "sourcedata", *list(root.parents)[:2]]
    folders = [folder for folder in raw if os.path.lexists(folder / "dataset_description.json")]
    for folder in (None, *folders):
        settings = FanovaSettings().model_copy(update={"bids": folder})
        with suppress(InputError):
            if all(len(io.read_events(table_of(run, settings)).onset) for run in dataset.runs):
                section: Config = {"bids": str(folder)} if folder else {}
                if not dataset.runs[0].confounds and (pattern := _motion_table(dataset)):
                    section["confounds"] = pattern
                return {"fanova": section | {"hrf": settings.hrf}}
    return {}


def _for_tractograms(dataset: Dataset) -> Config:
    settings: Config = {}
    for folder in (".", "surf", "*", "*/surf", "../surf", "../*/surf"):
        names = {"white": "white", "sphere": "sphere.reg"}
        found = {
            key: [os.path.normpath(f"{folder}/{s}h.{name}") for s in "lr"]
            for key, name in names.items()
        }
        if all(_own_files(dataset.runs, pattern) for pair in found.values() for pattern in pair):
            settings = found
            break
    components = max(1, min(10, len(dataset.runs) - 1))
    return {"data": dataset.data, "continuous": settings | {"components": components}}


def _denoising(dataset: Dataset, windows_per_run: int) -> Config | str:
    first, n_frames = dataset.runs[0], dataset.scan.n_frames
    has_tables = all(run.confounds for run in dataset.runs)
    had_ica = first.history.stage == "ica"
    if first.is_denoised or (had_ica and not has_tables):
        return "none"
    high_pass: float | None = DenoiseSettings().high_pass
    try:
        repetition_time(None, first, dataset.scan.tr)
    except InputError:
        high_pass = None
    settings = {"detrend": True, "high_pass": high_pass, "low_pass": None}
    chosen = {"strategy": "aroma" if had_ica else "simple"}
    if not has_tables and (pattern := _motion_table(dataset)):
        chosen["confounds"] = pattern
    with suppress(InputError):
        denoise = DenoiseSettings.model_validate(chosen)
        runs = [with_tables(run, denoise) for run in dataset.runs]
        regressors = read_nuisance(runs[0], denoise, n_frames).regressors.shape[1]
        if n_frames - regressors > LEAST_FREEDOM * max(windows_per_run, 1):
            return chosen | settings
    return {"strategy": "none"} | settings


def _motion_table(dataset: Dataset) -> str | None:
    """A pattern for a table that lies beside every run, with a row for each frame."""
    for pattern in MOTION_TABLES:
        if tables := _own_files(dataset.runs, pattern):
            with suppress(InputError):
                io.read_confounds(tables[0], dataset.scan.n_frames)
                return pattern
    return None


def _own_files(runs: list[Run], pattern: str) -> list[Path]:
    """The pattern's match beside each run, if every run has one of its own."""
    with suppress(InputError):
        paths = [globs.table_beside(run, pattern, "") for run in runs]
        if len(set(map(os.path.normpath, paths))) == len(paths):
            return paths
    return []


def _has_repeats(runs: list[Run]) -> bool:
    counts = Counter(run.entities.get("subject") for run in runs)
    return None not in counts and ENOUGH_UNITS <= len(counts) < len(runs)


def _line(text: str, comment: str | None) -> str:
    return f"{text}  # {' '.join(comment.split())}" if comment else text


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_inline(item)}" for key, item in value.items()) + "}"
    is_word = (
        isinstance(value, str) and re.fullmatch(r"[A-Za-z]\w*", value) and value.lower() != "null"
    )
    return value if is_word else json.dumps(value, ensure_ascii=False)
