"""`compare`: tests at every node beside nilearn's, and a cohort of 10,000 people."""

import tempfile
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols

from benchmarks.datasets import grey_matter
from benchmarks.harness import apart, command, show, timed
from fcpca import io
from fcpca.models.clusters import neighbours
from fcpca.models.groups.design import Nesting, find_design
from fcpca.models.groups.linear import LinearModel
from fcpca.models.groups.nodewise import nodewise
from fcpca.models.groups.permutation import Draws

MAPS, PERMUTATIONS, NILEARN_TFCE_PERMUTATIONS = 100, 5000, 50


def at_every_node():
    """Two groups of 50 on the 45,000-node mesh, with one worker each.

    We draw as many sign flips again as permutations. nilearn's TFCE takes the same nodes as
    voxels, and is timed on fewer permutations and scaled.
    """
    theirs = apart(_nilearn, PERMUTATIONS, tfce=False)
    show("nilearn's permuted_ols, max-t", theirs, theirs.seconds, "× nilearn")
    ours = apart(_ours, PERMUTATIONS, tfce=False)
    show("nodewise, max-t", ours, theirs.seconds, "× nilearn", limit=1, memory=2)
    theirs = apart(_nilearn, NILEARN_TFCE_PERMUTATIONS, tfce=True)
    # It also enhances the data themselves.
    theirs = replace(
        theirs, seconds=theirs.seconds * PERMUTATIONS / (NILEARN_TFCE_PERMUTATIONS + 1)
    )
    title = f"nilearn's TFCE, scaled from {NILEARN_TFCE_PERMUTATIONS} permutations"
    show(title, theirs, theirs.seconds, "× nilearn")
    ours = apart(_ours, PERMUTATIONS, tfce=True)
    show("nodewise, TFCE", ours, theirs.seconds, "× nilearn", limit=0.2, memory=2)


def cohort():
    """The whole command, for a group and a trait with age and 21 sites as covariates.

    Then the test at each of 45,000 nodes, whose memory includes the maps.
    """
    costs = {}
    for people in (1000, 10_000):
        with tempfile.TemporaryDirectory() as name:
            config = write_cohort(Path(name), people)
            costs[people] = command("compare", "-c", config, "-o", Path(name) / "out", "--jobs", 1)
        show(f"compare, {people:,} people", costs[people], costs[1000].seconds, "× 1,000 people")
    for people in costs:
        costs[people] = apart(_ours, 100, tfce=True, people=people)
        title = f"nodewise, {people:,} people, 100 permutations"
        show(title, costs[people], costs[1000].seconds, "× 1,000 people")


def write_cohort(folder, people):
    """Simulated scores of 10 components, their table, and the config, whose path is returned."""
    rng, ids = np.random.default_rng(0), [f"sub-{n:05}" for n in range(people)]
    scores, site = rng.normal(size=(people, 10)), rng.integers(21, size=people)
    rows = [{f"pc{k}": value for k, value in enumerate(row, 1)} for row in scores]
    io.write_table(folder / "scores.tsv", [{"unit": ids[n]} | row for n, row in enumerate(rows)])
    columns = {"participant_id": ids, "site": site, "age": rng.uniform(9, 11, people)}
    columns |= {"arm": rng.integers(2, size=people), "iq": scores[:, 0] + rng.normal(0, 9, people)}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    io.write_table(folder / "people.tsv", rows)
    (folder / "study.yaml").write_text(
        "compare: {scores: scores.tsv, table: people.tsv, groups: arm, traits: iq, "
        "covariates: [age, site]}"
    )
    return folder / "study.yaml"


def _study(people=MAPS):
    mesh, rng = grey_matter(), np.random.default_rng(0)
    links, maps = neighbours(mesh), rng.standard_normal((people, len(mesh.points)), np.float32)
    for values in maps:
        values += links @ values
    return mesh, maps


def _ours(count, tfce, people=MAPS):
    (mesh, maps), each = _study(people), np.arange(people)
    model = LinearModel(find_design(each % 2, False, np.empty((people, 0)), Nesting(each)))
    return replace(timed(nodewise, mesh, model, maps, Draws(count, 0), tfce=tfce), value=None)


def _nilearn(count, tfce):
    mesh, maps = _study()
    options = {"n_perm": count, "random_state": 0, "tfce": tfce}
    if tfce:  # the nodes lie on a lattice
        voxels = np.array(
            [np.unique(axis.round(2), return_inverse=True)[1] for axis in mesh.points.T]
        )
        mask = np.zeros(voxels.max(axis=1) + 1, dtype=np.uint8)
        mask[tuple(voxels)] = 1
        assert mask.sum() == len(mesh.points) > mask.size / 10
        options["masker"] = NiftiMasker(nib.Nifti1Image(mask, np.eye(4))).fit()
        maps = maps[:, np.lexsort(voxels[::-1])]
    groups = (np.arange(MAPS) % 2.0)[:, None]
    return replace(timed(permuted_ols, groups, maps, **options), value=None)


TIMED = {"nodewise": at_every_node, "compare-cohort": cohort}
