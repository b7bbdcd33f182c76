"""`compare.nodewise`: one seed's maps against each variable, at every node."""

import logging
import re
import sys
import warnings
from pathlib import Path

import numpy as np
from tqdm import tqdm

from fcpca import domains, machine
from fcpca.analyses.clusters import list_clusters, write_clusters
from fcpca.analyses.compare.questions import read_questions
from fcpca.analyses.compare.records import ANY_DIFFERENCE, NODE_MAPS, SLOPE, NodeRecord, NodeTest
from fcpca.analyses.compare.scores import read_scores
from fcpca.analyses.compare.settings import CompareSettings
from fcpca.errors import InputWarning, about, warn
from fcpca.models.groups.nodewise import nodewise
from fcpca.models.groups.permutation import Draws, schemes
from fcpca.stages.connect import MAPS
from fcpca.stages.maps import SeedMaps

CLUSTER_COLUMNS = "variable contrast nodes size peak x y z structure p_fwe peak_effect"
MOST_UNTESTED = 0.1  # of the nodes that the first unit has
WORKING_BYTES = 1e9

log = logging.getLogger(__name__)


def write_node_tests(
    domain: domains.Domain,
    seed: SeedMaps,
    scores: Path,
    settings: CompareSettings,
    regions: np.ndarray | None,
    out: Path,
) -> NodeRecord:
    """Write each variable's maps, and clusters.tsv, into the seed's folder within `out`.

    `regions` are the (nodes,) names of an atlas, if there is one.
    """
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # given with the scores
        questions = read_questions(read_scores(scores), settings).asked
    maps = np.load(seed.maps / MAPS, mmap_mode="r")
    count, nodes = max(len(question.model.design) for question in questions), maps.shape[1]
    work = f"nodewise, for {count:,} maps of {nodes:,} nodes,"
    machine.require_memory(4 * count * nodes + WORKING_BYTES, work, "turn it off")
    (folder := out / seed.name).mkdir()
    writer = domains.FieldWriter(domain, folder, seed.sample.grid)
    draws = Draws(settings.permutations, settings.random_state)
    has_bar = sys.stderr.isatty() and log.isEnabledFor(logging.INFO)

    tests: list[NodeTest] = []
    shown = []
    for question in questions:
        name, design = question.name, question.model.design
        drawn = () if design.withheld else schemes(design)
        bar = tqdm(desc=name, total=len(drawn) * draws.count, leave=False, disable=not has_bar)
        with bar, about(f"{seed.name}, {name}"):
            threads = machine.thread_count()
            found = nodewise(
                domain.mesh, question.model, maps, draws, threads=threads, progress=bar.update
            )
        tested, seen = int(np.isfinite(found.t).sum()), np.isfinite(maps[0]).sum()
        if tested < (1 - MOST_UNTESTED) * seen:
            warn(
                f"{name}: only the {tested:,} nodes that every unit has are tested, though one "
                f"has {seen:,}. To test more, exclude the units of low coverage in units.tsv."
            )
        stem = _file_stem(name, [test.stem for test in tests])
        writer.write(stem, vars(found), name)
        writer.write_volumes(stem, np.array([found.effect, found.t, found.p_fwe]))
        named = {"variable": name, "contrast": _contrast(design.labels)}
        fields = {"statistic": found.t, "p_fwe": found.p_fwe, "effect": found.effect}
        clusters = list_clusters(domain, named, fields, settings.alpha, regions)
        tests.append(NodeTest(**named, stem=stem, nodes=tested, schemes=drawn, clusters=clusters))
        shown.append([found.effect, found.t, found.p_fwe])
    np.save(out / NODE_MAPS, shown)
    write_clusters(folder, [test.clusters for test in tests], CLUSTER_COLUMNS)
    return NodeRecord(seed=seed.name, tests=tests)


def _contrast(labels: tuple[str, ...]) -> str:
    if len(labels) == 2:
        return f"{labels[1]} − {labels[0]}"
    return ANY_DIFFERENCE if labels else SLOPE


def _file_stem(name: str, taken: list[str]) -> str:
    """A column's name as that of a file, which no other has in any letter case."""
    stem = re.sub(r"[^\w-]+", "_", name).strip("_-")[:60] or "variable"
    while stem.casefold() in map(str.casefold, taken):
        stem += "_"
    return stem
