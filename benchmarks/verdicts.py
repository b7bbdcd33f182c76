"""The verdicts on the components of three real data sets."""

import json
import tempfile
from pathlib import Path

import yaml

from benchmarks.datasets import BRAINSPACE, SHARED
from benchmarks.harness import command


def verdicts():
    run = {side: f"*.fsa5.{side[0]}h.mgz" for side in ("left", "right")}
    for length, step in [(80, 40), (40, 40)]:
        config = {
            "mesh": {"template": "fsaverage5"},
            "data": {"bold": run, "window": {"length": length, "step": step}},
            "denoise": "none",
            "seeds": {"pcc": {"center": [-6, -52, 26], "radius": 10}},
        }
        title = f"resting-state run, windows of {length} frames every {step}"
        _show(title, BRAINSPACE / "preprocessing", config)
    config = {"mesh": {"template": "mni152"}, "data": {"maps": "con_*.img"}}
    _show("emotion-maps", SHARED / "data/emotion-maps", config)
    data = {"maps": "sub-*.dscalar.nii", "repeats": 2}
    config = {"mesh": {"template": "grayordinates"}, "data": data}
    _show("mdtb-cerebellum", SHARED / "data/mdtb-cerebellum", config)


def _show(title, data, config):
    with tempfile.TemporaryDirectory() as name:
        path, out = Path(name, "study.yaml"), Path(name, "out")
        path.write_text(yaml.safe_dump(config | {"fpca": {"smoothing": "shared"}}))
        command("export", data, "-c", path, "-o", out)
        (table,) = out.glob("*/variance.tsv")
        described = json.loads(table.with_name("components.json").read_text())
        print(f"{title}\n{table.read_text()}", end="")
    for kind, reason in zip(described["Verdicts"], described["VerdictReasons"], strict=True):
        print(f"  {kind}: {reason}", flush=True)


UNTIMED = {"verdicts": verdicts}
