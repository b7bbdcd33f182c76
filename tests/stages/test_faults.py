"""Real signals, deaths and full disks, through the command."""

import errno
import os
import pty
import resource
import signal
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import psutil
import pytest

from tests.support.toy import AFFINE, bold, save, snapshot, start

# Dies outright just before its nth change to what a user sees in the output folder.
DIE_WHILE_PUBLISHING = """
import os, sys
from fcpca.cli.main import main
left = int(sys.argv.pop(1))
def count(event, arguments):
    global left
    if event in ("os.rename", "os.remove") and "/work/" not in str(arguments[0]):
        left -= 1
        if left < 0:
            os.kill(os.getpid(), 9)
sys.addaudithook(count)
main()
"""


@pytest.fixture
def long_study(toy):
    for number in range(6, 15):
        save(toy.data / f"run{number}/bold.nii", bold(number))
    toy.run(out=toy.folder / "clean")
    return toy, snapshot(toy.folder / "clean")


def wait_for(process, words):
    assert any(words in line for line in process.stderr)


@pytest.mark.exhaustive
@pytest.mark.parametrize("how", ["kill -9", "Ctrl-C", "a worker dies"])
def test_an_interrupted_run_resumes(long_study, how):
    toy, clean = long_study
    process = start(*toy.arguments("export", "--jobs", 2), start_new_session=True)
    wait_for(process, "2/14")
    workers = [
        child
        for child in psutil.Process(process.pid).children()
        if "spawn_main" in str(child.cmdline())
    ]
    if how == "Ctrl-C":
        os.killpg(process.pid, signal.SIGINT)
    else:
        (process if how == "kill -9" else workers[0]).kill()
    log = process.communicate(timeout=60)[1]  # the pipe closes only when every worker has gone too
    code, words = {
        "kill -9": (-9, ""),
        "Ctrl-C": (130, "interrupted"),
        "a worker dies": (1, "worker process died"),
    }[how]
    assert (process.returncode, words in log, "Traceback" in log) == (code, True, False)

    finished = {key: time for key, time in toy.entries("connect").items() if "partial" not in key}
    assert len(finished) >= 2
    assert snapshot(toy.out) == {}
    toy.run()
    assert snapshot(toy.out) == clean
    assert finished.items() <= toy.entries("connect").items()
    assert not list(toy.out.rglob("*.partial"))


@pytest.mark.parametrize("step", [0, 2, 6])
def test_a_kill_while_publishing_leaves_only_whole_files(toy, step):
    toy.run("export", "--set", "fpca.smoothing=9")
    new = snapshot(toy.out)
    toy.run()
    old = snapshot(toy.out)
    arguments = map(str, toy.arguments("export", "--set", "fpca.smoothing=9"))
    assert (
        subprocess.run(
            [sys.executable, "-c", DIE_WHILE_PUBLISHING, str(step), *arguments]
        ).returncode
        == -9
    )
    mixed = snapshot(toy.out)
    assert all(digest in (old[name], new[name]) for name, digest in mixed.items())
    assert mixed == old or not (toy.out / "provenance.json").exists()
    toy.run("export", "--set", "fpca.smoothing=9")
    assert snapshot(toy.out) == new


def test_a_full_disk_costs_no_result(toy):
    toy.run()
    before = snapshot(toy.out)
    save(toy.runs[0], bold(99))
    toy.config["exclude"] = {"bad_runs": True}  # a full disk must not pass for a bad run
    process = start(
        *toy.arguments(), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
    )
    assert "no space is left" in process.communicate()[1]
    assert process.returncode == 2
    assert snapshot(toy.out) == before
    toy.run()
    toy.run(out=toy.folder / "clean")
    assert snapshot(toy.out) == snapshot(toy.folder / "clean")


@pytest.mark.exhaustive
def test_several_processes_share_one_folder(long_study):
    toy, clean = long_study
    calls = [("connect", "--unit", f"run{n}_bold") for n in (1, 1, 2)] + [("export",)] * 2
    for process in [start(*toy.arguments(*call)) for call in calls]:
        log = process.communicate()[1]
        assert process.returncode == 0, log
    assert snapshot(toy.out) == clean


@pytest.mark.parametrize("fault", ["unreadable", "misplaced"])
def test_one_bad_run_among_many(toy, fault):
    if fault == "unreadable":
        toy.runs[1].write_bytes(b"not an image")
    else:
        save(toy.runs[1], bold(2), AFFINE + 200 * np.eye(4, k=3))
    message = toy.refusal()
    assert "run2/bold.nii: " in message
    assert "exclude.bad_runs" in message
    finished = toy.entries("connect")
    assert len(finished) == 4
    assert "warning: run2_bold: excluded" in toy.run("export", "--set", "exclude.bad_runs=true")
    assert [row["included"] for row in toy.units()] == ["true", "false", "true", "true", "true"]
    assert toy.entries("connect") == finished
    toy.run("export", "--set", "exclude.units=run2_bold")
    assert toy.units()[1]["reason"] == "listed in exclude.units"


def test_a_terminal_gets_a_bar_and_a_log_gets_lines(toy):
    assert "sample: 5/5 run5_bold done" in toy.run("sample", out=toy.folder / "logged")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "fcpca", *map(str, toy.arguments("sample"))]
    subprocess.run(
        command,
        stderr=theirs,
        env=os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"},
        check=True,
    )
    shown = os.read(ours, 10_000).decode()
    assert "0%|" in shown
    assert "run5_bold done" not in shown
    assert toy.run("sample", "-q") == ""


def test_our_own_fault_exits_1_with_a_traceback_only_on_request(toy, monkeypatch):
    monkeypatch.setattr("fcpca.analyses.pca.job.mesh_stage", lambda study: 1 / 0)
    assert "a fault in fcpca" in toy.run(code=1)
    assert "Traceback" in toy.run("export", "-v", code=1)


@pytest.mark.parametrize(
    ("error", "is_full"),
    [
        (OSError("4096 requested and 12 written"), True),
        (OSError(errno.ENOSPC, "No space left on device"), True),
        (PermissionError(errno.EACCES, "Permission denied", "/data/handwritten/a.nii"), False),
    ],
)
def test_only_a_full_disk_is_reported_as_one(toy, monkeypatch, error, is_full):
    monkeypatch.setattr("fcpca.analyses.pca.job.mesh_stage", Mock(side_effect=error))
    assert ("no space is left" in toy.refusal()) == is_full
