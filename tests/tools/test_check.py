import re

import numpy as np
import pytest

from tests.release.studies import STUDIES, write_study
from tests.support.derivatives import write_columns
from tests.support.toy import MESH, fcpca, save


@pytest.mark.slow
@pytest.mark.parametrize("keep", [True, False])
def test_the_estimate_of_the_disk_is_what_the_maps_and_samples_take(toy, keep, monkeypatch):
    monkeypatch.setattr("fcpca.analyses.pca.estimate._size", lambda count: f"{count:.0f} B")
    toy.config["data"]["window"] = {"length": 20, "step": 10}
    toy.config |= {"cache": {"samples": keep}, "denoise": "none"}
    said = toy.run("check")
    assert f"For 25 maps on {len(MESH.points)} nodes, with 5 of 5 files" in said
    toy.run("connect")
    arrays = [np.load(path) for path in toy.out.rglob("*.npy") if path.parent.parent.name != "seed"]
    assert int(re.search(r"(\d+) B of disk", said)[1]) == sum(array.nbytes for array in arrays)
    assert "with 0 of 5 files" in toy.run("check")


def test_a_fit_that_cannot_fit_in_memory_is_refused_before_any_run_is_read(toy, monkeypatch):
    monkeypatch.setattr("fcpca.machine.available_memory", lambda: 500_000)
    assert re.search(r"needs about \d+ MB of memory", toy.run("check"))
    assert "Fitting 2 components to 5 maps" in toy.refusal("run")
    assert not toy.entries("sample") and not toy.entries("connect")


def test_a_cached_run_is_checked_again_when_it_changes(toy):
    toy.run("connect")
    save(toy.runs[1], np.ones((12, 11, 10)))
    assert "it holds one frame" in toy.refusal("check")


@pytest.mark.parametrize(
    ("columns", "problem"),
    [
        ({"who": range(5), "iq": range(5)}, "no id column"),
        ({"unit": ["x", "y"], "iq": [1, 2]}, "none of its ids"),
        ({"unit": [f"run{n}_bold" for n in range(1, 6)], "iq": [1, 2, "high", 4, 5]}, "high"),
    ],
)
def test_a_table_that_compare_refuses_is_refused_before_any_work(toy, columns, problem):
    write_columns(toy.folder / "people.tsv", columns)
    toy.config["compare"] = {"table": "people.tsv", "traits": "iq"}
    assert problem in toy.refusal("check")
    assert not toy.out.exists()
    assert problem in toy.refusal("compare")


def test_a_limit_on_motion_that_is_unknown_is_refused_before_any_work(toy):
    assert "is unknown" in toy.refusal("check", "--set", "exclude.max_mean_fd=0.5")


@pytest.mark.exhaustive
@pytest.mark.parametrize("study", STUDIES)
def test_a_study_that_its_commands_take_is_accepted(tmp_path, study):
    write_study(study, tmp_path)
    assert "in order" in fcpca("check", "-c", tmp_path / "study.yaml").stderr
