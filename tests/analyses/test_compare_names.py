"""`fcpca compare` follows the reference group that is given, and names its clusters' regions."""

import meshio
import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fcpca import InputError, domains, io
from fcpca.analyses.clusters import list_clusters
from fcpca.study.config.report import ReportSettings
from tests.analyses.test_compare_tables import EACH, IDS, SCORES, N, related
from tests.support.toy import AFFINE, SHAPE, VOXELS, read_tsv, save


def p_values(found):
    return [found.tests[0].p_value, *(row.p_holm for row in found.components)]


@pytest.mark.parametrize(
    ("labels", "given", "order"),
    [("0 1", "1.0", "1 0"), ("No Yes", "yes", "Yes No"), ("AA Aa aa", "aa", "aa AA Aa")],
)
def test_effects_are_against_the_reference_and_p_values_stay(tmp_path, labels, given, order):
    arm, (first, *others) = np.resize(labels.split(), N), order.split()
    found, text = related(tmp_path, {"arm": arm}, reference={"ARM": given})
    assert found.details[0].plot.labels == [first, *others]
    assert f"For arm, the reference was {first}." in text
    for row, label in zip(found.effects[1:], others, strict=False):
        welch = stats.ttest_ind(SCORES[arm == label, 0], SCORES[arm == first, 0], equal_var=False)
        assert (row.group, row.reference) == (label, first)
        assert_allclose([row.effect_low, row.effect_high], welch.confidence_interval(), rtol=1e-6)
    assert_allclose(p_values(found), p_values(related(tmp_path, {"arm": arm})[0]))


def test_the_reference_of_repeated_measures(tmp_path):
    people, visits = np.repeat(IDS[: N // 2], 2), np.array(["pre", "post"])[EACH % 2]
    units = [f"{person}_ses-{visit}" for person, visit in zip(people, visits, strict=True)]
    columns = {"participant_id": people, "session_id": visits, "arm": visits}
    found = related(tmp_path, columns, units, reference={"arm": "pre"})[0]
    paired, row = stats.ttest_rel(SCORES[1::2, 0], SCORES[::2, 0]), found.effects[1]
    assert_allclose([row.effect_low, row.effect_high], paired.confidence_interval(), rtol=1e-6)
    assert_allclose(p_values(found), p_values(related(tmp_path, columns, units)[0]))


def test_an_unknown_reference_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"compare.reference names 'x'.*from: low dose, placebo"):
        related(tmp_path, reference={"arm": "x"})
    with pytest.raises(ValueError, match=r"'iq' is not in groups. Choose from: arm"):
        related(tmp_path, traits="iq", reference={"iq": "100"})


def test_each_hemisphere_has_its_annotation_and_shares_are_of_area(tmp_path):
    points, cells = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [3, 3, 0.0]]), [[0, 1, 2], [1, 3, 2]]
    fields = {"points": points, "cells": np.array(cells), "source_index": np.arange(4)}
    sides = [domains.Surface(name=side, side=side, **fields) for side in ("left", "right")]
    files, colours = [tmp_path / "rh.x.annot", tmp_path / "lh.x.annot"], 9 * np.eye(3, 4, dtype=int)
    for path, values in zip(files, ([2, 2, 2, 0], [1, 0, 2, 2]), strict=True):
        nib.freesurfer.write_annot(path, np.array(values), colours, ["unknown", "a", "b"])
    regions = ReportSettings(atlas=files).regions(domains.Domain(sides))
    assert regions.tolist() == ["a", "", "b", "b", "b", "b", "b", ""]
    # The triangles' areas are 1/2 and 5/2, and each corner has a third.
    maps = {"statistic": np.array([1, 5, 1, 1]), "p_fwe": np.zeros(4)}
    left = domains.Domain(sides[:1])
    [row] = list_clusters(left, {}, maps, 0.05, regions).rows
    assert (row["peak_region"], row["regions"]) == (None, "b (61%); a (6%)")
    with pytest.raises(InputError, match=r"report.atlas.*lh\. or rh\."):
        ReportSettings(atlas=files[0].rename(tmp_path / "x.annot")).regions(domains.Domain(sides))


@pytest.mark.slow
def test_maps_follow_the_reference_and_clusters_the_atlas(toy, monkeypatch):
    drawn = {}
    monkeypatch.setattr(
        "fcpca.report.page.Page.figure",
        lambda _, draw, __, file=None, width=None: drawn.update({file: draw}),
    )
    rng = np.random.default_rng(0)
    for n in range(16):
        values = rng.normal(size=SHAPE) + 3 * (n % 2) * (VOXELS[..., 0] > 8)
        save(toy.data / f"sub-{n:02}_map.nii", values)
    rows = [{"participant_id": n, "ill": ("no", "yes")[n % 2]} for n in range(16)]
    io.write_table(toy.folder / "people.tsv", rows)
    atlas = 1.0 + (VOXELS[..., 1] > 4)
    save(toy.folder / "atlas.nii", atlas)
    (toy.folder / "names.tsv").write_text("index\tname\n1\t=1+1\n2\t<b>front</b>\n")
    settings = {"table": "people.tsv", "groups": "ill", "nodewise": True, "permutations": 99}
    settings |= {"reference": {"ill": "yes"}}
    toy.config["report"] = {"atlas": "atlas.nii", "labels": "names.tsv"}
    toy.config |= {"data": {"maps": "*_map.nii"}, "compare": settings}
    del toy.config["seeds"], toy.config["denoise"]
    assert "for no − yes" in toy.run("compare")

    maps = np.load(toy.out / "maps/maps.npy").astype(float)
    found = meshio.read(toy.out / "compare/maps/ill.vtu").point_data
    assert_allclose(found["t"], stats.ttest_ind(maps[::2], maps[1::2]).statistic, atol=1e-4)
    effect, label = drawn["figures/maps_ill_effect.png"].args
    assert_allclose([effect, found["effect"]], [np.mean(maps[::2] - maps[1::2], 0)] * 2, atol=1e-5)
    [cluster] = read_tsv(toy.out / "compare/maps/clusters.tsv")
    assert cluster["contrast"] == label == "no − yes"
    voxel = nib.affines.apply_affine(np.linalg.inv(AFFINE), [float(cluster[x]) for x in "xyz"])
    value = atlas[tuple(np.rint(voxel).astype(int))]
    assert cluster["peak_region"] == {1: "'=1+1", 2: "<b>front</b>"}[value]
    assert cluster["regions"].startswith("'=1+1 (")
    parts = read_tsv(toy.out / "compare/maps/regions.tsv")
    assert [row["region"] for row in parts] == ["'=1+1", "<b>front</b>"]
    assert sum(float(row["size"]) for row in parts) == pytest.approx(float(cluster["size"]))
    html = (toy.out / "compare/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;front" in html and "<b>front" not in html
    assert "can&#39;t tell" in html and "fit maps: Component 2 is unstable" in html
    assert "atlas.nii" in (toy.out / "compare/provenance.json").read_text()
    toy.run("run")
    assert "&lt;b&gt;front" in (toy.out / "report.html").read_text(encoding="utf-8")

    save(toy.folder / "atlas.nii", 0 * atlas)
    assert "no node of the mesh lies in a region" in toy.refusal("compare")
