"""What `fanova` takes from the `denoise` section, and what it does not."""

import pytest

from tests.support.derivatives import Derivatives, head_motion, write_columns
from tests.support.toy import fcpca, read_tsv

pytestmark = pytest.mark.slow
RUN = "sub-1_task-a"
EVENTS = {"onset": [10, 50, 90], "duration": [12] * 3, "trial_type": ["go"] * 3}


@pytest.fixture
def fmriprep(tmp_path, no_figures):
    study = Derivatives(tmp_path)
    study.add(RUN, 1, frames=120)
    write_columns(study.path(RUN, "events.tsv"), EVENTS)
    study.config = {"mesh": study.config["mesh"], "fanova": {}}
    return study


@pytest.fixture
def plain(toy, no_figures):
    """One run, with a table of six columns that only the denoise section names."""
    write_columns(toy.runs[0].with_name("events.tsv"), EVENTS)
    columns = dict(zip("abcdef", head_motion(0)[0].T, strict=True))
    write_columns(toy.runs[0].with_name("moved.tsv"), columns)
    toy.config |= {"data": {"bold": "run1/bold.nii"}, "denoise": {"confounds": "moved.tsv"}}
    return toy


def n_confounds(study):
    return sum("confound" in name for name in read_tsv(study.out / "fanova/design.tsv")[0])


@pytest.mark.parametrize("section", ["denoise", "fanova"])
def test_aroma_chooses_the_runs_from_either_section_and_the_stored_config_shows_it(
    fmriprep, section
):
    cleaned = fmriprep.add(RUN, 2, frames=120, desc="smoothAROMAnonaggr")
    fmriprep.config[section] = {"strategy": "aroma"}
    assert cleaned.name in fcpca(*fmriprep.arguments("check")).stdout
    fmriprep.run("fanova")
    again = fmriprep.folder / "again"
    fcpca("fanova", fmriprep.data, "-c", fmriprep.out / "fanova/config.yaml", "-o", again)
    for out in (fmriprep.out, again):
        assert cleaned.name in (out / "fanova/provenance.json").read_text()


def test_its_own_strategy_chooses_the_runs_before_that_of_connectivity(fmriprep):
    cleaned = fmriprep.add(RUN, 2, frames=120, desc="smoothAROMAnonaggr")
    fmriprep.config |= {"denoise": {"strategy": "aroma"}, "fanova": {"strategy": "simple"}}
    fmriprep.run("fanova")
    assert cleaned.name not in (fmriprep.out / "fanova/provenance.json").read_text()


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ([], 6),
        (["--set", "denoise.columns=[a, b]"], 2),
        (["--set", "fanova.columns=c"], 1),
        (["--set", "fanova.strategy=none"], 0),
    ],
)
def test_runs_without_a_table_of_their_own_take_the_one_that_denoise_names(plain, options, count):
    assert "No confounds table" not in plain.run("fanova", *options)
    assert n_confounds(plain) == count


def test_other_keys_of_denoise_change_nothing_and_the_user_hears_of_it(fmriprep):
    fmriprep.run("fanova")
    before = n_confounds(fmriprep)
    fmriprep.config["denoise"] = {"strategy": "simple", "global_signal": True}
    assert "fanova does not follow denoise.global_signal. Set" in fmriprep.run("fanova")
    assert n_confounds(fmriprep) == before
    assert "not follow" not in fmriprep.run("fanova", "--set", "fanova.global_signal=false")


@pytest.mark.parametrize("command", ["fanova", "check"])
@pytest.mark.parametrize(
    ("given", "named"),
    [
        ("fanova.columns=nothing", "fanova.columns"),
        ("fanova.strategy=compcor", "fanova.strategy"),
        ("fanova.confounds=nothing.tsv", "fanova.confounds"),
        ("denoise.confounds=nothing.tsv", "denoise.confounds"),
    ],
)
def test_an_error_names_the_key_that_is_at_fault(plain, command, given, named):
    plain.config |= {"fanova": {}, "seeds": None}
    assert named in plain.refusal(command, "--set", given)
