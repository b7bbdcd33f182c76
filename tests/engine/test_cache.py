"""What is recomputed and what is not, and whose files are touched."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from fcpca.engine.cache import Cache
from fcpca.records import Record
from tests.support.toy import bold, fcpca, read_tsv, save, snapshot

STAGES = ("mesh", "sample", "connect", "fit", "export")


def test_only_what_changed_is_recomputed(toy):
    toy.run()
    before = {stage: toy.entries(stage) for stage in STAGES}
    written = {path: path.stat().st_mtime_ns for path in toy.out.glob("[!w.]*/*")}
    toy.runs[0].touch()
    toy.run()
    assert {stage: toy.entries(stage) for stage in STAGES} == before
    assert {path: path.stat().st_mtime_ns for path in written} == written

    toy.config["seeds"]["b"] = {"center": [11, 0, 0], "radius": 8}
    toy.run()
    assert toy.entries("sample") == before["sample"]
    assert len(toy.entries("fit").items() - before["fit"].items()) == 1
    connected = toy.entries("connect")
    save(toy.data / "run0/bold.nii", bold(0))
    toy.run()
    assert len(toy.entries("sample").items() - before["sample"].items()) == 1
    assert len(toy.entries("connect").items() - connected.items()) == 2


@pytest.mark.exhaustive
def test_a_run_with_nothing_to_do_loads_no_heavy_package_and_hashes_no_file(toy):
    toy.run("run")
    toy.run("run")
    watch = (
        "import sys; sys.addaudithook(lambda e, a: e == 'open' and print('open', a[0], "
        "file=sys.stderr))"
    )
    script = (
        f"{watch}; import hashlib; del hashlib.file_digest; from fcpca.cli.main import main; main()"
    )
    log = subprocess.run(
        [sys.executable, "-c", script, *map(str, toy.arguments("run"))],
        capture_output=True,
        text=True,
    ).stderr
    assert "report: cached" in log
    assert not [
        word for word in ("/scipy/", "/nibabel/", "/matplotlib/", "series.npy") if word in log
    ]


def test_an_input_replaced_with_the_same_size_and_date_is_noticed(toy):
    before = toy.maps()
    status = toy.runs[0].stat()
    toy.runs[0].write_bytes(toy.runs[1].read_bytes())
    os.utime(toy.runs[0], ns=(status.st_atime_ns, status.st_mtime_ns))
    np.testing.assert_array_equal(toy.maps()[0], before[1])


@pytest.mark.exhaustive
@pytest.mark.parametrize("damage", ["flip", "truncate", "delete"])
@pytest.mark.parametrize(
    "pattern",
    ["work/**/*.np?", "work/**/record.json", "work/digests/*", "a/*", "*.*", ".fcpca/*.json"],
)
def test_damage_is_noticed_and_mended(toy, pattern, damage):
    toy.run()
    clean, provenance = snapshot(toy.out), json.loads((toy.out / "provenance.json").read_text())
    for path in filter(os.path.isfile, toy.out.glob(pattern)):
        content = bytearray(path.read_bytes())
        content[-len(content) // 4] ^= 1
        path.unlink() if damage == "delete" else path.write_bytes(
            content if damage == "flip" else content[:20]
        )
    toy.run()
    assert snapshot(toy.out) == clean
    assert json.loads((toy.out / "provenance.json").read_text())["outputs"] == provenance["outputs"]


def test_outputs_of_an_older_config_go_and_other_peoples_files_stay(toy):
    toy.config["seeds"] |= {name: {"center": [11, 0, 0], "radius": 8} for name in "bc"}
    toy.run()
    (toy.out / "b/notes.txt").write_text("mine")
    whole = snapshot(toy.out)
    toy.run("mesh")
    assert snapshot(toy.out) == whole

    del toy.config["seeds"]["b"], toy.config["seeds"]["c"]
    toy.run("fit", "--set", "fpca.components=1")
    assert [path.name for path in (toy.out / "b").iterdir()] == ["notes.txt"]
    assert not (toy.out / "c").exists()
    assert not (toy.out / "a/components.vtu").exists()
    assert len(read_tsv(toy.out / "a/variance.tsv")) == 1


def test_bad_input_leaves_earlier_results_whole(toy):
    toy.run()
    before = snapshot(toy.out)
    assert "at least 6 units" in toy.refusal(
        "run", "--set", "fpca.components=5", "--set", "mesh.offset=[1, 0, 0]"
    )
    assert snapshot(toy.out) == before


@pytest.mark.parametrize("name", ["mesh.vtu", "a/scores.tsv", "work/nipype/result.txt"])
def test_files_that_are_not_ours_are_never_replaced(toy, name):
    (toy.out / name).parent.mkdir(parents=True)
    (toy.out / name).write_text("mine")
    assert "did not" in toy.refusal()
    fcpca("clean", "-o", toy.out, code=2 if name.startswith("work") else 0)
    assert (toy.out / name).read_text() == "mine"


def test_inputs_inside_the_output_folder_are_left_alone(toy):
    toy.arguments()
    config = (toy.folder / "study.yaml").rename(toy.folder / "config.yaml")
    text = config.read_text()
    fcpca("fit", toy.data, "-c", config, "-o", toy.folder, "-j", 1)
    assert config.read_text() == text
    assert "min_dof" in (toy.folder / "config.resolved.yaml").read_text()
    toy.config["mesh"] = {"file": "mesh.vtu", "offset": [1, 0, 0]}
    assert "it is an input" in toy.run("mesh", out=toy.folder, code=2)


def test_clean_deletes_the_cache_and_nothing_else(toy):
    toy.run()
    before = snapshot(toy.out)
    fcpca("clean", "-o", toy.out)
    assert not (toy.out / "work").exists()
    assert snapshot(toy.out) == before
    toy.run("export", "--set", "fpca.smoothing=5")
    assert snapshot(toy.out) != before


def test_numbers_do_not_depend_on_jobs_listing_or_location(toy):
    toy.config["fpca"]["smoothing"] = "cv"
    toy.run()
    moved = shutil.copytree(toy.data, toy.folder / "else where [1]")
    toy.config["data"]["bold"] = [f"run{n}/bold.nii" for n in (3, 5, 1, 4, 2)]
    toy.data = moved
    toy.run("export", "--jobs", 2, out=moved / "results")
    first, second = snapshot(toy.out), snapshot(moved / "results")
    assert first.pop("config.yaml") != second.pop("config.yaml")
    assert first == second


def test_the_resolved_config_and_a_moved_cache_reproduce_the_study(toy):
    toy.run()
    before, moved = snapshot(toy.out), toy.out.rename(toy.folder / "moved")
    log = fcpca("export", toy.data, "-c", moved / "config.yaml", "-o", moved).stderr
    assert "computing" not in log
    assert "0 of 5 runs to compute" in log
    assert snapshot(moved) == before
    provenance = json.loads((moved / "provenance.json").read_text())
    assert provenance["inputs"]["run1/bold.nii"] == snapshot(toy.data)["run1/bold.nii"]
    assert (provenance["format_version"], provenance["packages"]["numpy"]) == (1, np.__version__)


def test_check_lists_what_is_cached_and_writes_nothing(toy):
    def cached():
        return [
            line.split("\t")[3] for line in fcpca(*toy.arguments("check")).stdout.splitlines()[1:]
        ]

    assert cached() == ["nothing"] * 5
    assert not toy.out.exists()
    toy.run("sample", "--unit", "run2_bold")
    toy.run("connect", "--unit", "run3_bold")
    assert cached() == ["nothing", "sample", "connect", "nothing", "nothing"]
    assert snapshot(toy.out) == {}
    assert "Did you mean 'run3_bold'" in toy.refusal("connect", "--unit", "run3_blod")


def test_a_record_of_another_shape_is_computed_again(tmp_path):
    class Count(Record):
        frames: int

    class Name(Record):
        frames: list[str]

    cache = Cache(tmp_path / "work")
    cache.entry("stage", 1, Count).ensure(lambda folder: Count(frames=3))
    assert cache.entry("stage", 1, Count).load().record == Count(frames=3)
    assert cache.entry("stage", 1, Name).load() is None
    rebuilt = cache.entry("stage", 1, Name).ensure(lambda folder: Name(frames=["a"]))
    assert rebuilt.record.frames == ["a"]
