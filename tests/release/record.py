"""Record the installed fcpca, for later releases to be tested against.

`python -m tests.release.record FOLDER` wrote v1/ with commit c77b74e installed, and v2/ with
d4d4dfb. A new release gets a folder of its own, and the earlier ones stay as they are.
"""

import inspect
import json
import re
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import fcpca
from tests.release import describe
from tests.release.studies import STUDIES, run_study

# What docs/python.md and help() promise of each result.
FIT = (
    "field field_se fitted smoothing time_smoothing gcv sigma2 edf beta beta_se beta_p_values "
    "beta_interval beta_dof wald_test predict predict_interval predict_covariance"
)
MEMBERS = {
    "Mesh": "points cells dimension",
    "SmoothPCA": "mean_ components_ scores_ smoothing_ edf_ explained_variance_ "
    "explained_variance_ratio_ n_features_in_ fit transform inverse_transform "
    "get_feature_names_out",
    "smooth": FIT,
    "smooth_time": "field fitted smoothing time_smoothing times predict",
    "fanova": "autocorrelation beta contrast_maps explained f length_scales p_value p_values "
    "p_fwe remainder_autocorrelation sse ssr sst statistics z",
    "ContinuousPCA": "scores_ explained_variance_ explained_variance_ratio_ bandwidth_ roughness_ "
    "spline_variance_ratio_ fit transform evaluate",
    "compare": "p_value statistic component_p_values component_r2 n",
}


def record(target):
    target.mkdir()
    results = describe.results()
    members = {
        f"{name}.{member}": getattr(results[name], member)
        for name, names in MEMBERS.items()
        for member in names.split()
    }
    functions = {name: getattr(fcpca, name) for name in fcpca.__all__ if name[0] != "_"}
    del functions["InputError"]
    functions |= {name: value for name, value in members.items() if inspect.ismethod(value)}
    interface = {
        "commands": describe.commands(),
        "config": describe.config_keys(),
        "signatures": {name: describe.parameters(value) for name, value in functions.items()},
        "results": {n: describe.sample(v) for n, v in members.items() if n not in functions},
    }
    _write_json(target / "interface.json", interface)
    with tempfile.TemporaryDirectory() as scratch:
        outs = {name: run_study(name, Path(scratch, name)) for name in STUDIES}
        _write_json(target / "outputs.json", {n: describe.folder(out) for n, out in outs.items()})
        shutil.copyfile(outs["continuous"] / "continuous/basis.npz", target / "basis.npz")
        _write_json(target / "configs.json", {n: _configs(out) for n, out in outs.items()})
        _archive(outs["fmriprep"], target / "fmriprep_out.zip")


def _configs(out):
    """The text of each config.yaml that the commands left, as if the study lay in /study."""
    return {
        path.relative_to(out).as_posix(): path.read_text().replace(str(out.parent), "/study")
        for path in sorted([*out.glob("config.yaml"), *out.glob("*/config.yaml")])
    }


def _archive(out, path):
    """The folder with its cache, less the pictures, which are large, and the place where it lay."""
    left_out = re.compile(r"work/(digests|provenance|report)/|\.(html|png|svg|lock)$")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(out.rglob("*")):
            name = file.relative_to(out).as_posix()
            if file.is_file() and not left_out.search(name):
                archive.writestr(name, file.read_bytes().replace(bytes(out.parent), b"/study"))


def _write_json(path, content):
    path.write_text(_as_json(content) + "\n")


def _as_json(content, indent=""):
    """A line for each key, so that a change shows in a diff."""
    if not isinstance(content, dict) or not content:
        return json.dumps(content)
    lines = [f"{indent} {json.dumps(k)}: {_as_json(v, indent + ' ')}" for k, v in content.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    record(Path(sys.argv[1]))
