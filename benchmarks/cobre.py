"""A whole study of 98 real maps, beside the script that a user of nilearn would write."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from benchmarks.datasets import SHARED
from benchmarks.harness import command, show, timed

COBRE, MAPS = SHARED / "data/cobre", "sub-*_seed-dmn_r.nii.gz"
SCRIPT = """
import sys
from glob import glob
from nilearn import maskers, plotting
from sklearn.decomposition import PCA

masker = maskers.NiftiMasker(smoothing_fwhm=8)
pca = PCA(3).fit(masker.fit_transform(sorted(glob(sys.argv[1]))))
for number, values in enumerate(pca.components_, 1):
    plotting.plot_stat_map(masker.inverse_transform(values), output_file=f"pc{number}.png")
"""


def whole_study():
    """With the config that `fcpca init` writes, and then with a test at every node."""
    with tempfile.TemporaryDirectory() as name:
        config, out = Path(name, "study.yaml"), Path(name, "out")
        call = [sys.executable, "-c", SCRIPT, str(COBRE / MAPS)]
        command("init", COBRE, "--data", f"maps={MAPS}", "-o", config)
        scripts, runs = [], []
        for _ in range(3):  # in turn, and the best of each, since a machine's speed drifts
            scripts.append(timed(subprocess.run, call, cwd=name, check=True, capture_output=True))
            shutil.rmtree(out, ignore_errors=True)
            runs.append(command("run", COBRE, "-c", config, "-o", out))
        script, cost = (min(own, key=lambda cost: cost.seconds) for own in (scripts, runs))
        show("nilearn: smooth, decompose and plot", script, script.seconds, "× the script")
        show("fcpca run, with the report", cost, script.seconds, "× the script", limit=2.5)
        asked = {"table": str(COBRE / "participants.tsv"), "groups": "diagnosis", "nodewise": True}
        config.write_text(yaml.safe_dump(yaml.safe_load(config.read_text()) | {"compare": asked}))
        show("fcpca compare, nodewise", command("compare", COBRE, "-c", config, "-o", out), limit=2)


TIMED = {"cobre": whole_study}
