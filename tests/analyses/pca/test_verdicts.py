"""Reliability, influence and verdicts, from files on disk."""

import json
from itertools import product

import numpy as np
import pytest
import yaml

from tests.support.cifti import AXIS, NAMES, POINTS, save_cifti
from tests.support.toy import SHAPE, VOXELS, bold, fcpca, read_scores, read_tsv, save


def results(toy, seed="a"):
    printed = toy.run()
    verdicts = json.loads((toy.out / seed / "components.json").read_text())["Verdicts"]
    return read_tsv(toy.out / seed / "variance.tsv"), verdicts, printed


def same_for_all(seed, frames=60):
    """Two networks that never differ, so that the maps vary by smooth sampling error alone."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=frames) + VOXELS[..., :1] / 10 * rng.normal(size=frames)
    return 500 + 10 * (shared + rng.normal(size=(*SHAPE, frames)))


def test_half_runs_tell_real_differences_from_sampling_error(toy):
    for n in range(1, 17):
        save(toy.data / f"run{n}/bold.nii", same_for_all(n))
    (first, _), verdicts, printed = results(toy)
    assert float(first["p_value"]) > 0.05
    assert verdicts[0] == "not distinguishable from noise"
    assert "Component 1 is not distinguishable from noise" in printed

    for n in range(1, 17):
        save(toy.data / f"run{n}/bold.nii", bold(n))
    (first, _), _, _ = results(toy)
    assert float(first["p_value"]) < 0.01
    assert float(first["reliability"]) > 0.7
    assert first["retest"] == "n/a"


def test_only_disjoint_windows_are_tested(toy):
    toy.config["data"] |= {"bold": "run1/bold.nii", "window": {"length": 30, "step": 2}}
    toy.config["exclude"] = {"min_frames": 10, "min_dof": 5}
    (first, _), _, _ = results(toy)
    assert first["p_value"] == first["reliability"] == "n/a"
    assert (
        "share no frame and are long enough to halve (2;"
        in (toy.out / "a/components.json").read_text()
    )


def write_maps(toy, names, scores):
    rng = np.random.default_rng(0)
    for name, score in zip(names, scores, strict=True):
        save(toy.data / f"{name}.nii", 3 + score * VOXELS[..., 0] / 10 + rng.normal(size=SHAPE))
    toy.config = {
        "mesh": toy.config["mesh"],
        "data": {"maps": "sub-*.nii"},
        "fpca": {"components": 1, "smoothing": 1.0},
    }


def test_ready_made_maps_are_tested_on_repeats(toy):
    names = [f"sub-{person}_ses-{session}" for person in range(12) for session in (1, 2)]
    write_maps(toy, names, np.repeat(np.linspace(-1, 1, 12), 2))
    (row,), verdicts, _ = results(toy, "maps")
    assert verdicts == ["reliable"]
    assert float(row["retest"]) == pytest.approx(float(row["reliability"]))


def test_other_tasks_are_no_repeats_and_an_outlier_is_named(toy):
    names = [f"sub-{person}_task-{task}" for person in range(6) for task in "ab"]
    write_maps(toy, names, [0.1, -0.1, 0.2] * 3 + [3, 0, 0])
    (row,), verdicts, printed = results(toy, "maps")
    assert row["p_value"] == "n/a"
    assert verdicts == ["carried by one unit"]
    assert "sub-4_task-b gives" in printed
    assert "no test of pc1 against noise: ready-made maps can be tested only on repeats" in printed
    scores = read_scores(toy.out / "maps/scores.tsv")
    shares = read_scores(toy.out / "maps/influence.tsv")
    np.testing.assert_allclose(shares, scores**2 / np.sum(scores**2), atol=1e-6)


def write_conditions(toy, files):
    """Each file is a list of (condition, half). Conditions differ along y, by their number."""
    rng, rows = np.random.default_rng(0), NAMES == "thalamus_left"
    pattern = POINTS[rows, 1] - POINTS[rows, 1].mean()
    for person in range(8):
        noise = rng.normal(size=(3, 2, len(pattern)))
        for ending, maps in files.items():
            values = [9 + 0.2 * number * pattern + noise[number, half] for number, half in maps]
            names = [f"<task{number}>-half{half + 1}" for number, half in maps]
            path = toy.data / f"sub-{person}_{ending}.dscalar.nii"
            save_cifti(path, values, AXIS[rows], names=names)


def test_repeats_in_one_file_equal_repeats_in_two(toy):
    halves = [[(number, half) for number in range(3)] for half in range(2)]
    together = {"lists": halves[0] + halves[1], "mixed": sorted(halves[0] + halves[1])}
    write_conditions(toy, {"run-1": halves[0], "run-2": halves[1]} | together)
    found = []
    for data in [{"maps": "sub*run*"}, *({"maps": f"*{own}*", "repeats": 2} for own in together)]:
        fpca = {"components": 1, "smoothing": 1.0}
        toy.config = {"mesh": {"template": "grayordinates"}, "data": data, "fpca": fpca}
        (row,), verdicts, _ = results(toy, "maps")
        assert verdicts == ["reliable"]
        found.append([float(row["reliability"]), float(row["p_value"])])
    # The test's random Krylov space depends a little on the order of the units.
    np.testing.assert_allclose(found, [found[0]] * 3, rtol=1e-3)
    shown = [(row["name"], row["repeat"]) for row in toy.units()[:3]]
    assert shown == [("<task0>", "1"), ("<task0>", "2"), ("<task1>", "1")]


def test_init_finds_the_repeats_and_the_report_names_the_conditions(toy, tmp_path):
    toy.data = tmp_path / "maps"
    write_conditions(toy, {"all": [(number, half) for half in range(2) for number in range(3)]})
    toy.config = yaml.safe_load(fcpca("init", toy.data).stdout)
    assert toy.config["data"]["repeats"] == 2
    toy.config["fpca"] = {"components": 1, "smoothing": 1.0}
    toy.run("run")
    scores = read_scores(toy.out / "maps/scores.tsv").reshape(-1, 3).mean(axis=0)
    ends = f"&lt;task{scores.argmax()}&gt;. Those that score lowest: &lt;task{scores.argmin()}&gt;"
    assert ends in (toy.out / "report.html").read_text()

    toy.config["data"]["repeats"] = 4
    for command in ("check", "fit"):
        assert "sub-0_all.dscalar.nii: its 6 maps cannot be 4 repeats" in toy.refusal(command)


@pytest.mark.parametrize("odd", [[(1, 0), (0, 0), (2, 0)], [(0, 0), (2, 0)]])
def test_a_file_with_another_list_of_maps_draws_a_warning(toy, odd):
    write_conditions(toy, {"a": [(0, 0), (1, 0), (2, 0)], "b": odd})
    maps = ["sub-*_a.*", "sub-3_b.*"]
    toy.config = {"mesh": {"template": "grayordinates"}, "data": {"maps": maps}}
    assert "the maps of sub-3_b.dscalar.nii are in another order" in toy.run("connect")


def test_repeats_in_volumes_whose_names_tell_no_person(toy):
    rng = np.random.default_rng(0)
    for number, score in enumerate(np.linspace(-1, 1, 12)):
        values = 3 + score * VOXELS[..., :1] / 10 + rng.normal(size=(*SHAPE, 2))
        save(toy.data / f"pair{number}.nii", values)
    write_maps(toy, [], [])
    toy.config["data"] = {"maps": "pair*.nii", "repeats": 2}
    assert results(toy, "maps")[1] == ["reliable"]


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("occasions", "words"),
    [
        (("ses-1", "ses-2"), "between sessions"),
        (("run-1", "run-2"), "between a person's runs"),
        (("dir-AP", "dir-PA"), "between a person's runs"),
    ],
)
def test_a_trait_and_a_state(toy, occasions, words):
    rng = np.random.default_rng(0)
    draws = np.linalg.qr(rng.normal(size=(24, 3)))[0] * np.sqrt(24)
    for person, (trait, mean, change) in enumerate(draws):
        for occasion, state in zip(occasions, (mean + change, mean - change), strict=True):
            coupling = 1 + VOXELS[..., 1:] @ [trait, state / 2] / 25
            series = coupling[..., None] * rng.normal(size=60) + rng.normal(size=(*SHAPE, 60))
            save(toy.data / f"sub-{person:02}_{occasion}_bold.nii", 500 + 10 * series)
    toy.config["data"]["bold"] = "sub-*_bold.nii"
    toy.config["fpca"]["smoothing"] = "shared"
    rows, _, printed = results(toy)
    assert [row["nature"] for row in rows] == ["trait", "state"]
    assert f"halves of a run; a state, which does not last {words}" in printed
    for row, name in product(rows, ("reliability", "retest")):
        assert float(row[f"{name}_low"]) <= float(row[name]) < float(row[f"{name}_high"])


@pytest.mark.exhaustive
def test_shared_on_windows_is_shown_with_its_band_and_named_in_the_methods(toy):
    save(toy.runs[0], bold(1, 240))
    toy.config["data"] |= {"bold": "run1/bold.nii", "window": {"length": 30, "step": 15}}
    toy.config["fpca"]["smoothing"] = "Shared"
    assert "is not set" not in toy.run("run")
    assert (toy.out / "a/figures/smoothing.png").exists()
    page = (toy.out / "report.html").read_text()
    assert "of the best held-out variance, in 5-fold cross-validation across maps (λ = " in page


def test_smoothing_in_millimetres_and_the_advice_without_any(toy):
    toy.config["fpca"]["smoothing"] = "12,5mm"
    rows, _, printed = results(toy)
    assert float(rows[1]["length_scale"]) * 4 * np.log(2) == pytest.approx(12.5)
    assert "smoothed by about 12.5 mm FWHM" in printed
    written = yaml.safe_load((toy.out / "config.yaml").read_text())
    assert written["fpca"]["smoothing"] == ["12.5 mm"]
    toy.config["fpca"]["smoothing"] = "12 cm"
    assert "fpca.smoothing" in (refusal := toy.refusal())
    assert "such as 8 mm, not 12 cm" in refusal
    del toy.config["fpca"]["smoothing"]
    assert toy.run().count("set it to shared") == 1
