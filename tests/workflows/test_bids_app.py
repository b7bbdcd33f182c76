"""`fcpca-bids`, and its Boutiques descriptor."""

import json
import subprocess

import pytest

import fcpca
from fcpca.cli.bids_app import main
from tests.support.derivatives import Derivatives
from tests.support.toy import read_tsv
from tests.workflows.test_workflows import ENVIRONMENT, WORKFLOWS, numbers, shell


@pytest.fixture
def study(tmp_path):
    found = Derivatives(tmp_path)
    for number in range(1, 6):
        found.add(f"sub-0{number}_task-rest", number)
    found.arguments()
    return found


def words(study, level, *options):
    config = study.folder / "study.yaml"
    return list(map(str, [study.data, study.out, level, "-c", config, "--n_cpus", 1, *options]))


@pytest.mark.exhaustive
def test_participants_at_once_and_then_the_group_equal_run(study, no_figures):
    labels = ["--participant-label", "01", "sub-02"], ["--participant_label", "03", "04", "05"]
    jobs = [
        subprocess.Popen(["fcpca-bids", *words(study, "participant", *own)], env=ENVIRONMENT)
        for own in labels
    ]
    assert [job.wait() for job in jobs] == [0, 0]
    cached = study.entries("connect")
    assert len(cached) == 5 and not (study.out / "units.tsv").exists()
    main(words(study, "group", "--skip_bids_validator"))
    assert study.entries("connect") == cached
    study.run("run", out=study.folder / "direct")
    assert numbers(study.out) == numbers(study.folder / "direct")


def test_the_group_level_takes_the_people_named_and_runs_compare(study, no_figures):
    (study.folder / "people.tsv").write_text("participant_id\tage\n1\t20\n2\t31\n3\t25\n4\t50\n")
    study.config["compare"] = {"table": "people.tsv", "traits": "age", "splits": 0, "extremes": 2}
    study.arguments()
    main(words(study, "group", "--participant-label", "sub-01", "02", "03", "04"))
    assert [unit["subject"] for unit in study.units()] == ["01", "02", "03", "04"]
    assert read_tsv(study.out / "compare/tests.tsv")[0]["variable"] == "age"
    assert 'href="compare/report.html"' in (study.out / "report.html").read_text()
    assert 'href="../report.html"' in (study.out / "compare/report.html").read_text()


def test_an_absent_participant_is_an_error(study, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(words(study, "participant", "--participant-label", "07"))
    assert "no run is of '07'" in capsys.readouterr().err


def test_bosh_validates_and_launches_the_descriptor(study, monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "HOME", str(study.folder))  # bosh keeps a cache there
    descriptor = WORKFLOWS / "boutiques.json"
    assert json.loads(descriptor.read_text())["tool-version"] == fcpca.__version__
    invocation = {"bids_dir": str(study.data), "output_dir": "out", "config": "study.yaml"}
    invocation |= {"analysis_level": "participant", "participant_label": ["01", "03"], "n_cpus": 1}
    (study.folder / "call.json").write_text(json.dumps(invocation))
    assert "OK" in shell(["bosh", "validate", descriptor], study.folder)
    shell(
        ["bosh", "exec", "launch", "--skip-data-collection", descriptor, "call.json"], study.folder
    )
    assert len(study.entries("connect")) == 2
