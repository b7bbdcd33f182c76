"""The config.yaml in an analysis's folder is enough to make that folder again."""

import pytest

from tests.release.studies import write_study
from tests.support.toy import VOXELS, fcpca, save, snapshot


def assert_repeatable(command, data, out):
    again = out.with_name("again")
    fcpca(command, data, "-c", out / command / "config.yaml", "-o", again, "--jobs", 1)
    assert snapshot(again / command) == snapshot(out / command)


@pytest.mark.exhaustive
@pytest.mark.parametrize("study", ["windows", "smooth", "task_with_confounds", "continuous"])
def test_each_analysis_runs_again_from_its_own(tmp_path, no_figures, study):
    command = write_study(study, tmp_path)[-1]
    fcpca(command, "-c", tmp_path / "study.yaml", "-o", tmp_path / "out", "--jobs", 1)
    assert_repeatable(command, tmp_path, tmp_path / "out")


def test_smooths_holds_the_maps_that_were_excluded(toy, no_figures):
    for axis in (0, 1):
        save(toy.data / f"map{axis}.nii", 50 + VOXELS[..., axis])
    toy.config = {"mesh": toy.config["mesh"], "data": {"maps": "map?.nii"}}
    toy.config |= {"exclude": {"units": "map0"}, "smooth": {"smoothing": 1}}
    toy.run("smooth")
    assert_repeatable("smooth", toy.data, toy.out)
