"""Every analysis on a domain of several structures, from the config to the exported files."""

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from tests.analyses.pca.test_exports import wb
from tests.support.cifti import AXIS, NAMES, save_cifti
from tests.support.toy import read_scores, read_tsv
from tests.workflows.test_workflows import numbers, snakemake

pytestmark = pytest.mark.slow

PLANTED = NAMES == "thalamus_left"


def rows_of(path):
    image = nib.load(path)
    assert image.header.get_axis(1) == AXIS
    return image.get_fdata()


@pytest.fixture
def groups(toy):
    """Sixteen people's maps. Those of every second person are higher in the left thalamus."""
    toy.values = np.random.default_rng(0).normal(size=(16, len(AXIS)))
    toy.values[1::2, PLANTED] += 3
    for number, values in enumerate(toy.values):
        save_cifti(toy.data / f"sub-{number:02}.dscalar.nii", [values])
    rows = "".join(f"sub-{number:02}\t{'ab'[number % 2]}\n" for number in range(16))
    (toy.folder / "people.tsv").write_text("participant_id\tgroup\n" + rows)
    toy.config = {
        "mesh": {"template": "grayordinates"},
        "data": {"maps": "sub-*.dscalar.nii"},
        "fpca": {"components": 1, "smoothing": 10},
    }
    return toy


def test_compare_finds_the_structure_and_not_the_one_that_touches_it(groups, workbench, no_figures):
    groups.config["compare"] = {
        "table": "people.tsv",
        "groups": "group",
        "nodewise": True,
        "permutations": 200,
    }
    groups.run("compare")
    path = groups.out / "compare/maps/group.dscalar.nii"
    _, t, p_fwe = rows_of(path)
    expected = stats.ttest_ind(groups.values[1::2], groups.values[::2]).statistic
    np.testing.assert_allclose(t, expected, atol=1e-4)
    np.testing.assert_array_equal(p_fwe < 0.05, PLANTED)
    (cluster,) = read_tsv(groups.out / "compare/maps/clusters.tsv")
    assert (cluster["structure"], float(cluster["size"])) == ("thalamus_left", 80 * 8)
    assert "Number of Maps: 3" in wb(workbench, "-file-information", path)


def test_a_model_scores_its_own_units_again(groups):
    groups.run()
    groups.run("fit", "--set", f"fpca.model={groups.out}", out=groups.folder / "again")
    scores = [read_scores(out / "maps/scores.tsv") for out in (groups.out, groups.folder / "again")]
    np.testing.assert_allclose(*scores, rtol=1e-5)


def test_heavy_smoothing_leaves_each_structures_mean(groups, no_figures):
    groups.config |= {"data": {"maps": "sub-01.dscalar.nii"}, "smooth": {"smoothing": 1e7}}
    groups.run("smooth")
    field = rows_of(groups.out / "smooth/field.dscalar.nii")[0]
    for name in ("thalamus_left", "thalamus_right"):
        own = name == NAMES
        np.testing.assert_allclose(field[own], groups.values[1, own].mean(), atol=1e-3)


def test_fanova_finds_the_structure_that_responds(toy, no_figures):
    task = np.arange(120) // 10 % 2
    series = np.random.default_rng(0).normal(size=(120, len(AXIS))) + np.outer(2 * task, PLANTED)
    save_cifti(toy.data / "sub-01_task-a_bold.dtseries.nii", 100 + series)
    (toy.data / "sub-01_task-a_design.tsv").write_text("on\n" + "\n".join(map(str, task)))
    toy.config = {
        "mesh": {"template": "grayordinates"},
        "data": {"bold": "*.dtseries.nii"},
        "fanova": {"design": "*design.tsv", "strategy": "none"},
    }
    toy.run("fanova")
    np.testing.assert_array_equal(rows_of(toy.out / "fanova/p_fwe.dscalar.nii")[0] < 0.01, PLANTED)
    effect = rows_of(toy.out / "fanova/effects.dscalar.nii")[0]
    assert effect[PLANTED].mean() == pytest.approx(2, abs=0.1)


@pytest.mark.exhaustive
def test_snakemake_equals_run(groups):
    snakemake(groups, batches=2)
    assert "could not" not in groups.run("run")
    assert numbers(groups.folder / "flow") == numbers(groups.out)
