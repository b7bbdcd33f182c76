"""Each release's interface is all still there, and gives the numbers that it gave."""

import json
import shutil
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pytest
import yaml

import fcpca
from tests.release import describe
from tests.release.corrections import CORRECTED
from tests.release.studies import STUDIES, run_study, write_study
from tests.support.toy import fcpca as run
from tests.support.toy import read_scores

HERE = Path(__file__).parent
RELEASES = sorted(folder.name for folder in HERE.glob("v*"))


def recorded(name):
    return {release: json.loads((HERE / release / name).read_text()) for release in RELEASES}


INTERFACES, OUTPUTS = recorded("interface.json"), recorded("outputs.json")
CONFIGS = json.loads((HERE / "v2/configs.json").read_text())


def each(part):
    """A test's parameters: the release, the name and the record of each item of an interface."""
    return [
        pytest.param(release, name, then, id=f"{release}-{name}")
        for release, interface in INTERFACES.items()
        for name, then in interface[part].items()
    ]


def lost(then, now):
    """The names, and the items under a name, that are no longer there."""
    return [name for name in then if name not in now] + [
        (name, item) for name in then if name in now for item in then[name] if item not in now[name]
    ]


def agree(name, then, now):
    if not then or any(fnmatchcase(name, pattern) for pattern in CORRECTED):
        return True
    scale = max((abs(value) for value in then if isinstance(value, float)), default=0)
    margin = 1e-4 * scale + 1e-12
    return now == [pytest.approx(v, abs=margin) if isinstance(v, float) else v for v in then]


def assert_same_outputs(study, out, figures=False, releases=RELEASES):
    now = describe.folder(out)
    for release in (release for release in releases if study in OUTPUTS[release]):
        files = OUTPUTS[release][study]
        then = {n: v for n, v in files.items() if figures or not n.endswith((".png", ".svg"))}
        assert not lost(then, now)
        assert not {
            name: (values, now[file][column])
            for file, columns in then.items()
            for column, values in columns.items()
            if column not in describe.PROSE
            and not agree(name := f"{release}:{study}:{file}:{column}", values, now[file][column])
        }


def run_stored(commands, texts, folder):
    """Run the commands on the config.yaml files that a release left, taken together."""
    config = {}
    for text in texts:
        config |= yaml.safe_load(text.replace("/study", str(folder)))
    (folder / "study.yaml").write_text(yaml.safe_dump(config))
    for command in commands:
        run(command, "-c", folder / "study.yaml", "-o", folder / "out", "--jobs", 1)


@pytest.fixture(scope="module")
def results():
    return describe.results()


def member(results, name):
    owner, _, attribute = name.partition(".")
    return getattr(results[owner], attribute) if attribute else getattr(fcpca, owner)


@pytest.mark.parametrize(("release", "command", "options"), each("commands"))
def test_commands_take_their_options(release, command, options):
    """Also those that its help no longer offers. An unknown one fails before the help is shown."""
    for option in options:
        run(*command.split(), option, 1, "--help")
    run(*command.split(), "--no-such-option", 1, "--help", code=2)


@pytest.mark.parametrize("release", RELEASES)
def test_config_keys_with_their_words_and_defaults(release):
    assert not lost(INTERFACES[release]["config"], describe.config_keys())


@pytest.mark.parametrize(("release", "name", "then"), each("signatures"))
def test_calls_that_worked_still_do(results, release, name, then):
    now = describe.parameters(member(results, name))
    positional = [parameter[0] for parameter in then if "POSITIONAL" in parameter[1]]
    assert [p[0] for p in now if "POSITIONAL" in p[1]][: len(positional)] == positional
    old_defaults, new_defaults = ({p[0]: p[2:] for p in each} for each in (then, now))
    assert not lost(old_defaults, new_defaults)
    assert all(new_defaults[added] for added in new_defaults.keys() - old_defaults.keys())


@pytest.mark.parametrize(("release", "name", "then"), each("results"))
def test_results_keep_their_attributes_and_values(results, release, name, then):
    now = describe.sample(member(results, name))
    assert agree(f"{release}:{name}", then, now), (then, now)


def test_bad_input_is_a_value_error():
    assert issubclass(fcpca.InputError, ValueError)


@pytest.mark.exhaustive
@pytest.mark.parametrize("study", STUDIES)
def test_each_job_keeps_its_files_columns_and_numbers(study, tmp_path, no_figures):
    assert_same_outputs(study, run_study(study, tmp_path))


@pytest.mark.exhaustive
@pytest.mark.parametrize("study", STUDIES)
def test_each_job_keeps_its_figures(study, tmp_path):
    assert_same_outputs(study, run_study(study, tmp_path), figures=True)


@pytest.mark.exhaustive
@pytest.mark.parametrize("study", CONFIGS)
def test_a_stored_config_gives_the_same_results(study, tmp_path, no_figures):
    run_stored(write_study(study, tmp_path), CONFIGS[study].values(), tmp_path)
    assert_same_outputs(study, tmp_path / "out")


@pytest.mark.slow
@pytest.mark.parametrize("with_cache", [True, False])
@pytest.mark.parametrize(("release", "study"), [("v1", "volume"), ("v2", "fmriprep")])
def test_an_output_folder_opens(tmp_path, no_figures, release, study, with_cache):
    """Its own config.yaml runs in it, over the files and the cache that it holds."""
    out = tmp_path / "out"
    commands = write_study(study, tmp_path)
    shutil.unpack_archive(HERE / release / f"{study}_out.zip", out)
    if not with_cache:
        run("clean", "-o", out)
    texts = [(out / name).read_text() for name in ("config.yaml", "compare/config.yaml")]
    run_stored(commands, texts, tmp_path)
    assert_same_outputs(study, out)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "study"), [("v1", "volume"), ("v2", "fmriprep")])
def test_an_output_folder_serves_as_a_model(tmp_path, no_figures, release, study):
    write_study(study, tmp_path)
    shutil.unpack_archive(HERE / release / f"{study}_out.zip", tmp_path / "model")
    options = ("-o", tmp_path / "out", "--jobs", 1, "--set", "fpca.model=model")
    run("fit", "-c", tmp_path / "study.yaml", *options)
    then, now = (read_scores(tmp_path / name / "a/scores.tsv") for name in ("model", "out"))
    np.testing.assert_allclose(now, then, atol=1e-4 * np.abs(then).max())


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_a_basis_gives_its_subjects_their_scores(tmp_path, no_figures, release):
    write_study("continuous", tmp_path)
    basis = HERE / release / "basis.npz"
    config = {"data": {"streamlines": "sub-*"}, "continuous": {"basis": str(basis)}}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(config))
    run("continuous", "-c", tmp_path / "study.yaml", "-o", tmp_path / "out", "--jobs", 1)
    then = OUTPUTS[release]["continuous"]["continuous/scores.tsv"]
    scores = read_scores(tmp_path / "out/continuous/scores.tsv")
    np.testing.assert_allclose(scores.T, [then["pc1"], then["pc2"]], rtol=1e-5, atol=1e-8)
