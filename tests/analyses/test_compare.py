"""`fcpca compare`."""

import json

import meshio
import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from benchmarks.continuous import bundled_endpoints
from fcpca import compare, io
from tests.support.toy import SHAPE, VOXELS, read_scores, read_tsv, save
from tests.support.tracts import as_endpoint_study

RNG = np.random.default_rng(0)
TRAIT, GROUP = RNG.normal(size=20).round(3), np.array(["none", "drug"] * 10)
SCORES = (np.c_[TRAIT, RNG.normal(size=20)].repeat(2, axis=0) + RNG.normal(0, 0.05, (40, 2))).round(
    6
)


@pytest.fixture
def scored(toy, no_figures):
    """Twenty people with two sessions each."""
    labels = [(f"{n // 2:02}", n % 2 + 1) for n in range(40)]
    rows = [
        {"unit": f"sub-{s}_ses-{t}", "subject": s, "session": t, "pc1": a, "pc2": b}
        for (s, t), (a, b) in zip(labels, SCORES, strict=True)
    ]
    io.write_table(toy.folder / "scores.tsv", rows)
    lines = [
        f"sub-{n:02};{GROUP[n]};{TRAIT[n]};1;{'ab'[n == 3]}".replace(".", ",")
        for n in range(19, 0, -1)
    ]
    (toy.folder / "people.tsv").write_text(
        "\n".join(["participant_id;arm;iq;same;lone", *lines, "sub-77;drug;0;1;a"])
    )
    toy.config = {
        "compare": {
            "scores": "scores.tsv",
            "table": "people.tsv",
            "groups": "arm",
            "traits": "iq",
            "splits": 3,
        }
    }
    return toy


def test_rows_join_by_id_and_a_persons_sessions_count_once(scored):
    scored.run("check")
    log = scored.run("compare")
    assert "left out: 00" in log
    assert "have no scores: 77" in log
    means = SCORES.reshape(20, 2, 2).mean(axis=1)[1:]
    expected = compare(means, GROUP[1:]), compare(means, trait=TRAIT[1:])
    tests = read_tsv(scored.out / "compare/tests.tsv")
    assert [float(row["statistic"]) for row in tests] == pytest.approx(
        [e.statistic for e in expected]
    )
    p_values, q_values = ([float(row[name]) for row in tests] for name in ("p_value", "q_value"))
    assert q_values == pytest.approx(stats.false_discovery_control(p_values))
    assert [
        float(row["p_holm"]) < 0.01 for row in read_tsv(scored.out / "compare/components.tsv")
    ] == [False, False, True, False]
    assert float(read_tsv(scored.out / "compare/prediction.tsv")[0]["r2"]) > 0.9
    assert float(read_tsv(scored.out / "compare/identification.tsv")[0]["accuracy"]) > 0.7


def test_one_subjects_sessions_table(scored):
    rows = [
        {"unit": n, "subject": "01", "session": f"{n:03}", "pc1": value}
        for n, value in enumerate(TRAIT)
    ]
    io.write_table(scored.folder / "scores.tsv", rows)
    io.write_table(
        scored.folder / "sub-01_sessions.tsv",
        [{"session_id": f"ses-{n:03}", "mood": TRAIT[n]} for n in RNG.permutation(20)],
    )
    scored.config["compare"] = {
        "scores": "scores.tsv",
        "table": "sub-01_sessions.tsv",
        "traits": "mood",
    }
    scored.run("compare")
    assert float(read_tsv(scored.out / "compare/components.tsv")[0]["r2"]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("traits=same", "column 'same': The trait is constant"),
        ("groups=lone", "column 'lone': A group of one"),
        ("traits=arm", "'drug' is not a number"),
        ("traits=IQs", "Did you mean 'iq'"),
        ("nodewise=true", "Remove compare.scores"),
        ("by_row_order=true", "20 rows for 40 units"),
    ],
)
def test_bad_input_is_named(scored, setting, words):
    assert words in scored.refusal("compare", "--set", f"compare.{setting}")


@pytest.mark.exhaustive
def test_the_cover_lies_where_the_groups_differ(toy, monkeypatch):
    monkeypatch.setattr("fcpca.analyses.continuous.page.MOST_MAPS", 1)
    as_endpoint_study(toy, 16)
    io.write_table(
        toy.folder / "people.tsv",
        [{"participant_id": f"sub-{n:02}", "arm": n % 2} for n in range(16)],
    )
    toy.config["continuous"] |= {"n_basis": 60, "sparsity": "auto"}
    toy.config["compare"] = {"table": "people.tsv", "groups": "arm"}
    assert "could not" not in toy.run("compare")
    cover = meshio.read(toy.out / "compare/cover.vtu").point_data["arm"].reshape(2, -1)
    sides, places = bundled_endpoints(RNG, 500, [1, 0, 0, 0])
    for side, place in zip(sides[0], places.mean(axis=0), strict=True):
        assert (
            cover[
                side,
                np.argmax(io.templates.fsaverage5("sphere", ("left", "right")[side])[0] @ place),
            ]
            > 0
        )
    assert np.mean(cover > 0) < 0.5
    assert "so it is a share" in (toy.out / "compare/report.html").read_text(encoding="utf-8")


def test_nodewise_finds_a_planted_difference_and_a_new_sidecar_is_noticed(toy):
    planted, name = VOXELS[..., 0] > 8, "../arm: $a$"
    for n in range(16):
        save(toy.data / f"sub-{n:02}_map.nii", RNG.normal(size=SHAPE) + 3 * (n % 2) * planted)
    rows = [{"participant_id": n, name: "ab"[n % 2], "iq": TRAIT[n]} for n in range(16)]
    io.write_table(toy.folder / "people.tsv", rows)
    settings = {"table": "people.tsv", "groups": name, "nodewise": True, "permutations": 199}
    toy.config |= {"data": {"maps": "*_map.nii"}, "compare": settings}
    del toy.config["seeds"], toy.config["denoise"]
    assert "could not" not in toy.run("compare")
    found = meshio.read(toy.out / "compare/maps/arm_a.vtu")
    x, is_found = found.points[:, 0], found.point_data["p_fwe"] <= 0.05
    assert is_found[x > 10].all()
    assert not is_found[x < 0].any()
    assert nib.load(toy.out / "compare/maps/arm_a.nii.gz").shape == (*SHAPE, 3)
    [cluster] = read_tsv(toy.out / "compare/maps/clusters.tsv")
    assert int(cluster["nodes"]) == is_found.sum()
    assert float(cluster["peak"]) == pytest.approx(found.point_data["t"].max())

    (toy.folder / "people.json").write_text(json.dumps({name: {"Levels": {"b": "unknown"}}}))
    assert "only one group" in toy.refusal("compare")


@pytest.mark.exhaustive
def test_on_the_ageing_maps_t_is_scipys_and_the_old_differ(data, toy, no_figures):
    toy.data, people = data / "ageing", read_tsv(data / "ageing/participants.tsv")
    ages = np.array([float(row["age"]) for row in people])
    rows = [row | {"old": age > 50} for row, age in zip(people, ages, strict=True)]
    io.write_table(toy.folder / "people.tsv", rows)
    tested = {"groups": "old", "traits": "age", "nodewise": True, "permutations": 99, "splits": 0}
    toy.config = {
        "mesh": {"file": str(data / "meshes/gm_10k.npz")},
        "data": {"maps": "sub*.nii.gz"},
        "fpca": {"smoothing": 100},
        "compare": {"table": "people.tsv", **tested},
    }
    toy.run("compare")
    maps = np.load(toy.out / "maps/maps.npy").astype(float)
    old, age = (meshio.read(toy.out / f"compare/maps/{n}.vtu").point_data for n in ("old", "age"))
    expected = stats.ttest_ind(maps[ages > 50], maps[ages < 50]).statistic
    np.testing.assert_allclose(old["t"], expected, atol=1e-5)
    line = stats.linregress(ages, maps[:, peak := np.nanargmax(np.abs(expected))])
    assert age["t"][peak] == pytest.approx(line.slope / line.stderr, rel=1e-5)
    assert np.nanmin(old["p_fwe"]) <= 0.05


def test_the_emotion_maps_and_their_traits(data, toy, no_figures):
    toy.data, traits = data / "emotion-maps", ["X_RVLPFC", "Y_Reappraisal_Success"]
    toy.config = {
        "mesh": {"file": str(data / "meshes/gm_10k.npz")},
        "data": {"maps": "con_*"},
        "fpca": {"smoothing": 100},
        "compare": {"table": str(toy.data / "X_Y_data.txt"), "traits": traits, "splits": 3},
    }
    assert "compare.by_row_order" in toy.refusal("compare")
    toy.run("compare", "--set", "compare.by_row_order=true")
    both = np.c_[
        np.loadtxt(toy.data / "X_Y_data.txt", skiprows=1), read_scores(toy.out / "maps/scores.tsv")
    ]
    rows = read_tsv(toy.out / "compare/components.tsv")
    np.testing.assert_allclose(
        [float(row["r2"]) for row in rows], np.corrcoef(both.T)[:2, 2:].ravel() ** 2, rtol=1e-6
    )
    assert float(rows[0]["p_holm"]) < 0.05  # the first trait is itself a region's mean
