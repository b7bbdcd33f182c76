import json
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from fcpca import InputError
from fcpca.analyses.base import described_analyses
from fcpca.analyses.compare.settings import CompareSettings
from fcpca.analyses.config import load_config, open_study
from fcpca.cli.main import main
from tests.support.toy import fcpca

ROOT = Path(__file__).parents[2]


@pytest.fixture
def load(tmp_path):
    def from_text(text, *overrides, encoding="utf-8"):
        (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "c.yaml", overrides)

    return from_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_scalars_mean_what_they_say(load, encoding):
    config = load(
        "# für\r\nData: {subject: [01, 08, 010], task: no, tr: 2}\r\n"
        "denoise:\r\n  Strategy: Simple\r\n  high_pass: 0,01\r\nfpca: {smoothing: 1e-3}\r\n",
        encoding=encoding,
    )
    assert (config.data.subject, config.data.task, config.data.tr) == (
        ["01", "08", "010"],
        ["no"],
        2,
    )
    assert (config.denoise.strategy, config.denoise.high_pass, config.fpca.smoothing) == (
        "simple",
        0.01,
        [0.001],
    )


def test_overrides_and_aliases(load, tmp_path):
    text = "denoise: none\nseeds:\n  a: &s {center: [0, 0, 0], radius: 8}\n"
    text += "  b: {<<: *s, radius: 4}\n  c: *s"
    config = load(
        text, "seeds.c.radius=6", "data.bold=*.nii", "mesh.file=m.msh", "denoise.high_pass=null"
    )
    assert [seed.radius for seed in config.seeds.values()] == [8, 4, 6]
    assert (config.data.bold, config.mesh.file, config.denoise.high_pass) == (
        ["*.nii"],
        [tmp_path / "m.msh"],
        None,
    )
    with pytest.raises(InputError, match=r"--set fpca\.component=2: .*Did you mean 'components'"):
        load(text, "fpca.component=2")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "fpca:\n  components: 2\n  smothing: cv",
            "line 3: fpca.smothing: unknown key. Did you mean 'smoothing'",
        ),
        ("fpca: {}\ndata: {}\nfpca: {}", "line 3: duplicate key 'fpca', first on line 1"),
        ("fpca:\n  components: 2.5", "line 2: fpca.components: .*integer"),
        ("fpca: {smoothing: [1, 2]}", "each of the 3 components"),
        ("fpca: {smoothing: -1}", "greater than 0"),
        ("fpca: {smoothing: aic}", "'cv' or 'gcv'"),
        ("data: {bold: {lefft: a}}", "data.bold.lefft: .*Did you mean 'left'"),
        ("data:\n  bold: *.nii", "line 2: .*quote"),
        ("data:\n\ttr: 2", "not tabs"),
        ("data: {tr: 2000}", "data.tr"),
        ("mesh: {template: mni152, file: a}", "exactly one"),
        ("mesh: {template: mni152, label: 4}", "mesh.label: it applies only with file"),
        ("seeds: {a: {center: [0, 0, 0]}}", "give radius"),
        ("seeds: {../up: {mask: a}}", "no slash"),
        ("seeds: {Work: {mask: a}}", "reserved"),
        ("seeds: {a: {mask: a}, A: {mask: a}}", "letter case"),
        ("seeds: {a: {mask: a}}\ndata: {maps: a}", "take no seeds"),
        ("mesh: !!python/object/apply:os.getcwd []", "tag"),
        ("a: " + "[" * 50 + "]" * 50, "limit of 20 levels"),
        ("a: " + "[" * 5000, "limit of 20 levels|nesting depth"),
        (
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
            "100,000 values",
        ),
        ("# " + "x" * 1_000_000, "limit of 1 MB"),
    ],
    ids=lambda value: value[:25],
)
def test_faults_are_named(load, text, words):
    with pytest.raises(InputError, match=rf"c\.yaml.*({words})"):
        load(text)


@settings(max_examples=200)
@given(
    st.lists(
        st.sampled_from(
            [*"{}[],:&*-?!\n 1a~'", ": ", "seeds", "data", "bold", "fpca", "<<", "denoise"]
        ),
        max_size=14,
    )
)
def test_any_text_gives_a_config_or_an_input_error(load, pieces):
    try:
        assert load("".join(pieces)).fpca.components >= 1
    except InputError as error:
        assert "c.yaml" in str(error)


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/**/*.yaml")), ids=lambda path: path.name)
def test_shipped_configs_fit_the_schema_and_survive_resolving(load, path, tmp_path):
    schema = json.loads((ROOT / "configs/schema.json").read_text())
    jsonschema.validate(yaml.safe_load(path.read_text()), schema)
    study = open_study(path, (), out=tmp_path, read_only=True)
    resolved = {}
    for job in described_analyses(study):
        resolved |= job.resolved_config()
    assert load(yaml.safe_dump(resolved)).model_dump() == study.config.model_dump()


def test_the_published_schema_is_current():
    published = json.loads((ROOT / "configs/schema.json").read_text())
    current = json.loads(fcpca("schema").stdout)
    assert {
        name: list(part["properties"])
        for name, part in published["$defs"].items()
        if "properties" in part
    } == {
        name: list(part["properties"])
        for name, part in current["$defs"].items()
        if "properties" in part
    }, "run: fcpca schema > configs/schema.json"
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"fpca": {"smothing": "cv"}}, published)


def test_every_key_is_documented():
    text = "".join(path.read_text() for path in ROOT.glob("docs/*.md"))
    sections = json.loads(fcpca("schema").stdout)["$defs"].values()
    keys = {key for section in sections for key in section.get("properties", [])}
    assert {key for key in keys if f"`{key}`" not in text} == set()


def test_help_imports_no_scientific_package():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fcpca", "--help"],
        capture_output=True,
        text=True,
    )
    assert "connect" in result.stdout
    assert not [name for name in ("numpy", "scipy", "nibabel", "pydantic") if name in result.stderr]


@pytest.mark.parametrize("command", main.commands)
def test_help_has_an_example_and_offers_unit_only_where_it_works(command):
    text = fcpca(command, "--help").stdout
    assert f"Example:\n    fcpca {command} " in text
    by_unit = ("sample", "connect", "scan", "fanova", "continuous")
    assert ("--unit ID" in text) == (command in by_unit)


def test_the_list_of_commands_cuts_no_summary_short():
    assert "..." not in fcpca("--help").stdout.partition("Commands:")[2]


def test_a_number_from_python_is_a_label_as_in_yaml():
    settings = CompareSettings(table="t.tsv", model="arm", baseline={"session": 1})
    assert settings.baseline == {"session": "1"}
