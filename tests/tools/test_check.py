import re

import numpy as np
import pytest

from tests.support.toy import MESH, save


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
